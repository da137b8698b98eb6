//! MOO's built-in functions: a folder for each family, and one [`table`] of them all.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod checks;
mod connections;
mod declare;
mod objects;
mod old_names;
mod outside;
mod parameters;
mod prelude;
mod reference;
mod server;
mod table;
mod tasks;
mod text;
mod values;

pub use objects::sizes::{record_bytes, verb_bytes};
pub use outside::{handover, tls};
pub use reference::reference_page;
pub use table::table;
pub use text::passwords::unix_crypt::hash as unix_crypt;
pub use values::conversions::{ANONYMOUS_BYTES, EMPTY_WAIF_BYTES};
