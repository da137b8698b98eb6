//! MOO objects, properties, verbs and permissions.
//!
//! A [`World`] keeps the hierarchies consistent and checks permissions on property access. Every other
//! permission check belongs to the built-in that needs it. Methods that take an [`ObjectKey`] expect a
//! valid object, which [`World::key_of`] and [`World::valid`] establish.

#[path = "properties/access.rs"]
mod access;
#[path = "properties/builtin.rs"]
mod builtin_properties;
#[path = "state/change_log.rs"]
mod changes;
#[path = "collector/finalization.rs"]
mod collector;
#[path = "properties/defining.rs"]
mod definitions;
#[path = "objects/effort.rs"]
mod effort;
#[path = "objects/hierarchy.rs"]
mod hierarchy;
#[path = "properties/layout.rs"]
mod layout;
mod lifecycle;
#[path = "loading/builder.rs"]
mod loading;
#[path = "state/names.rs"]
mod names;
#[path = "offsets.rs"]
mod native;
#[path = "state/object.rs"]
mod object;
#[path = "state/prepositions.rs"]
mod prepositions;
#[path = "state/program.rs"]
mod program;
#[path = "state/slots.rs"]
mod slots;
#[path = "loading/validation.rs"]
mod validation;
#[path = "state/values.rs"]
mod values;
#[path = "verbs/lookup.rs"]
mod verb_lookup;
#[path = "state/verb.rs"]
mod verbs;
#[path = "waifs/classes.rs"]
mod waifs;
#[path = "state/world.rs"]
mod world;

pub use access::PropSite;
pub use changes::{Changes, Part};
pub use collector::CollectorStats;
pub use definitions::{Property, SavedProperty};
pub use loading::{LoadError, ObjectRecord, PackedProperties, PropertyBuffer, WorldBuilder};
pub use native::{ArrayLayout, NativeLayout, PropertyRoute};
pub use object::{Flag, Object, ObjectKey, Parents};
pub use prepositions::Preposition;
pub use program::VerbProgram;
pub use slots::PropertyFlags;
pub use verb_lookup::{FoundVerb, VerbCacheStats};
pub use verbs::{ArgSpec, Verb, VerbArgs, VerbFlags, verb_name_matches};
pub use waifs::SavedWaif;
pub use world::World;
