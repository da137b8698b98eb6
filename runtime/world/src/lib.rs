//! MOO objects, properties, verbs and permissions.
