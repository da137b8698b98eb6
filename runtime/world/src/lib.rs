//! MOO objects, properties, verbs and permissions.
//!
//! A [`World`] keeps the hierarchies consistent and checks permissions on property access. Every other
//! permission check belongs to the built-in that needs it. Methods that take an [`ObjectKey`] expect a
//! valid object, which [`World::key_of`] and [`World::valid`] establish.

mod access;
mod builtin_properties;
mod changes;
mod collector;
mod definitions;
mod effort;
mod hierarchy;
mod layout;
mod lifecycle;
mod loading;
mod names;
mod native;
mod object;
mod prepositions;
mod program;
mod slots;
mod validation;
mod values;
mod verb_lookup;
mod verbs;
mod waifs;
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
