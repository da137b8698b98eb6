//! A server's life: start-up, the main loop, and a shutdown or a restart.

mod checkpoints;
mod command_line;
mod crashes;
mod directory;
mod emergency;
mod frontend;
mod handing_over;
mod handover;
mod listening;
mod main_loop;
mod operator;
mod options;
mod panics;
mod persistence;
mod ports;
mod readiness;
mod recovery;
mod retirement;
mod scripts;
mod signals;
mod start;
mod state;
mod taking_over;

pub use directory::serve;
pub use options::{ClassicFiles, EXAMPLES, Serve, ServerOptions, with_outbound_spelled_out};
pub use start::run_classic;
