//! Samples added up, and every output that is made of them.

pub(crate) mod comparison;
mod flame;
pub(crate) mod names;
mod protobuf;
pub(crate) mod report;
pub(crate) mod source;
pub(crate) mod stacks;
pub(crate) mod tally;
pub(crate) mod text;
