//! Recordings of what players typed: the file format, and how it is read. `docs/recording.md` specifies it.

pub mod format;
mod lines;
pub mod login_line;
mod plain;
mod reader;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use reader::Reader;

/// The word that stands for each masked password. The usual cores accept it as a password.
pub const STAND_IN: &str = "Masked_pw7";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// Its line in the file, from 1.
    pub line: u64,
    /// The time since the recording began. It never decreases.
    pub at: Duration,
    pub connection: u64,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Open,
    Login(Login),
    /// A line, without its ending.
    Input(Vec<u8>),
    /// A whole line that was not stored.
    Withheld,
    Close,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Login {
    /// Empty if it is not known.
    pub name: Vec<u8>,
    /// Known under `--record`, and not to the relay.
    pub player: Option<i64>,
    /// The login created the player.
    pub is_new: bool,
    pub has_password: bool,
}
