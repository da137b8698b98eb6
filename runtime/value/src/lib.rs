//! MOO values, errors and literals.
