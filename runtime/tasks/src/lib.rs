//! The scheduler: waiting tasks, connections, login and the command parser.

mod frontend;

pub use frontend::*;
