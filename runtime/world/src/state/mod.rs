//! The data of a world: the `World` struct and everything that it holds.
//!
//! Nothing here imports from the rest of the crate. Operations that span objects are in the other folders.

pub(crate) mod candidates;
pub(crate) mod change_log;
pub(crate) mod collection;
pub(crate) mod collector;
pub(crate) mod definitions;
pub(crate) mod events;
pub(crate) mod finalization_queue;
pub(crate) mod free_numbers;
pub(crate) mod kin_cache;
pub(crate) mod layout_caches;
pub(crate) mod names;
pub(crate) mod notices;
pub(crate) mod object;
pub(crate) mod paged;
pub(crate) mod players;
pub(crate) mod prepositions;
pub(crate) mod program;
pub(crate) mod slots;
pub(crate) mod values;
pub(crate) mod verb;
pub(crate) mod verb_cache;
pub(crate) mod verb_index;
pub(crate) mod waif_tables;
pub(crate) mod world;
