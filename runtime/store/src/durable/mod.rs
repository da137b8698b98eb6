//! Keeps a running world, and its history, in SQLite.
//!
//! Between tasks, the VM's thread encodes what has changed into [`rows`], and another thread commits them to the
//! [`log`] as one transaction. So the file always holds the world at a boundary between tasks.

pub mod backups;
mod directory;
pub mod history;
mod loading;
mod log;
mod opening;
mod pace;
mod rows;
mod saving;
mod store;
mod version_1;

pub use self::directory::Directory;
pub use self::log::gauges::Gauges;
pub use self::log::retention::Retention;
pub use self::opening::Opened;
pub use self::store::{Mark, Store};
