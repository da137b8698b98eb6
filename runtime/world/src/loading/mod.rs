//! From saved objects to a world: their records, the checks on them, and the builder.

pub(crate) mod builder;
pub(crate) mod keyed;
pub(crate) mod records;
mod validation;
