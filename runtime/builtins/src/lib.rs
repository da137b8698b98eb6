//! MOO's built-in functions: one module for each family, and one [`table`] of them all.

mod ansi;
mod binary;
mod checks;
mod clock;
mod compiler;
mod connections;
mod control;
mod declare;
mod directories;
mod exec;
mod files;
mod handles;
mod hashes;
mod jobs;
mod json;
mod listing;
mod lists;
mod maps;
mod noise;
mod number_text;
mod numbers;
mod objects;
mod parameters;
mod passwords;
mod pattern;
mod pcre;
mod ports;
mod profiling;
mod random;
mod reference;
mod server;
mod sorting;
mod spelling;
mod sqlite;
mod strings;
mod table;
mod tasks;
mod timers;
pub mod tls;
mod values;
mod web;

pub use directories::Directories;
pub use passwords::unix_crypt::hash as unix_crypt;
pub use reference::reference_page;
pub use table::table;

/// What a family of built-ins imports.
mod prelude {
    pub(crate) use stampede_value::{Error, List, Map, Str, Type, Value};
    pub(crate) use stampede_vm::{Stop, Vm};

    pub(crate) use crate::checks::*;
    pub(crate) use crate::declare::builtins;
    pub(crate) use crate::parameters::*;
}
