//! Operations on objects that need neither their properties nor their verbs looked up.

mod attributes;
mod changes;
pub(crate) mod effort;
pub(crate) mod hierarchy;
pub(crate) mod links;
