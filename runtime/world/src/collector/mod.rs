//! Finds the anonymous objects and waifs that are due to be finalised.

pub(crate) mod finalization;
mod graph;
