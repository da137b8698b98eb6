//! Defining properties, laying them out in slots, and reading and writing them.

pub(crate) mod access;
pub(crate) mod builtin;
pub(crate) mod defining;
mod layout;
pub(crate) mod saving;
mod server_options;
mod waif_access;
