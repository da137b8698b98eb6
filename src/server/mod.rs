//! A server's life: start-up, the main loop, and shutdown.

mod checkpoints;
mod crashes;
mod directory;
mod emergency;
mod frontend;
mod main_loop;
mod options;
mod panics;
mod persistence;
mod ports;
mod recovery;
mod scripts;
mod signals;
mod start;
mod state;

pub use directory::serve;
pub use options::{ClassicFiles, EXAMPLES, Serve, ServerOptions};
pub use start::run_classic;
