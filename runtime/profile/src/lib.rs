//! Sampling and reports for MOO verbs.
