//! MOO's built-in functions.
