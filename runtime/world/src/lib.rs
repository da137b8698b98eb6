//! MOO objects, properties, verbs and permissions.
//!
//! A [`World`] keeps the hierarchies consistent and checks permissions on property access. Every other
//! permission check belongs to the built-in that needs it. Methods that take an [`ObjectKey`] expect a
//! valid object, which [`World::key_of`] and [`World::valid`] establish.
//!
//! `state` holds the data. The operations on it are in `objects`, `verbs`, `waifs`, `offsets`,
//! `properties`, `lifecycle`, `collector` and `loading`, and each of those uses only the ones before it.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod collector;
mod lifecycle;
mod loading;
mod objects;
mod offsets;
mod properties;
mod state;
mod verbs;
mod waifs;

pub use collector::finalization::CollectorStats;
pub use loading::builder::{BuildError, WorldBuilder};
pub use loading::keyed::KeyedBuffer;
pub use loading::records::{ObjectRecord, PackedProperties, PropertyBuffer};
pub use objects::links::whole_seconds;
pub use offsets::{ArrayLayout, PropertyRoute, SlotRoute, WorldLayout};
pub use properties::access::PropSite;
pub use properties::defining::{Property, SavedProperty};
pub use properties::saving::OwnPermissions;
pub use state::change_log::{Change, ChangeLog, LARGE_VALUE, Part};
pub use state::events::{Action, Author, Event, EventLog, VerbChange};
pub use state::finalization_queue::{LAST_GENERATION, generation};
pub use state::kin_cache::Kin;
pub use state::notices::Notices;
pub use state::object::{Flag, Object, ObjectKey, Parents};
pub use state::prepositions::Preposition;
pub use state::program::{Attachment, VerbProgram};
pub use state::slots::{PropertyFlags, last_identity, reserve_identities};
pub use state::verb::{ArgSpec, Verb, VerbArgs, VerbFlags, verb_name_matches};
pub use state::verb_cache::VerbCacheStats;
pub use state::verb_index::is_plain_name;
pub use state::world::World;
pub use verbs::lookup::FoundVerb;
pub use waifs::classes::SavedWaif;
