//! The world as rows: what goes under which key, and in which bytes.

pub mod decoder;
mod differences;
pub mod encoder;
pub mod events;
pub mod fields;
pub mod large_reading;
pub mod large_values;
mod large_writing;
pub mod layout;
pub mod ledger;
pub mod objects;
mod scopes;
pub mod tasks;
