//! Changing verbs, and finding them.

mod editing;
pub(crate) mod lookup;
