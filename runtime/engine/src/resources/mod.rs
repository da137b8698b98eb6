//! What the world holds open outside the server: files, databases and a dictionary.

mod dictionary;
mod directories;
mod handles;
mod open_database;
mod open_file;

pub use dictionary::Dictionary;
pub use directories::{ConfinedEntry, ConfinedPath, Confinement, Directories};
pub use handles::Handles;
pub use open_database::{OpenDatabase, SharedDatabase, ShouldStop};
pub use open_file::{FileContents, FileMode, OpenFile};
