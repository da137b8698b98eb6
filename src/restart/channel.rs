//! What a server and its replacement say to each other, over a socket that is the replacement's standard input.
//!
//! ```text
//! old: Greeting                    new: Prepared    play goes on meanwhile
//! old: the state, with descriptors new: Ready       play is paused, and the old one can still go back
//! old: Go                          new: Playing
//! ```
//!
//! The new one may say `Failed` in place of any answer. The two are different binaries, so the framing, the
//! greeting's `version` and the reports must stay as they are in every release. A release reads the state of all
//! versions up to its own.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::SendFlags;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::net::descriptors::{self, Incoming, MOST_AT_ONCE, Outgoing};

pub const VERSION: u32 = 1;

/// Set for a process that is to take a server's place.
pub const VARIABLE: &str = "STAMPEDE_RESTART";

/// Its one descriptor is the server's standard error.
#[derive(Serialize, Deserialize)]
pub struct Greeting {
    pub version: u32,
    /// Where the binary is installed.
    pub program: OsString,
    pub resident_bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    Prepared { process: i32, release: String },
    Ready,
    Playing,
    Failed(String),
}

#[derive(Serialize, Deserialize)]
pub struct Go;

/// A message is the length of its JSON and the number of its descriptors, each in eight bytes with the lowest
/// first, then the JSON, then a byte for each batch of descriptors.
pub struct Channel(pub UnixStream);

impl Channel {
    /// How long any one read or write may take.
    pub fn set_timeout(&self, timeout: Duration) -> io::Result<()> {
        self.0.set_read_timeout(Some(timeout))?;
        self.0.set_write_timeout(Some(timeout))
    }

    /// Whether a message, or the end, has begun to arrive.
    pub fn has_news(&self) -> bool {
        poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&Timespec::default())) == Ok(1)
    }

    pub fn say(&self, message: &impl Serialize) -> io::Result<()> {
        self.send(message, &Outgoing::default())
    }

    pub fn send(&self, message: &impl Serialize, descriptors: &Outgoing) -> io::Result<()> {
        let json = serde_json::to_vec(message)?;
        let heading = [json.len(), descriptors.0.len()].map(|count| (count as u64).to_le_bytes());
        for mut rest in [heading.as_flattened(), &json] {
            while !rest.is_empty() {
                let sent =
                    rustix::io::retry_on_intr(|| rustix::net::send(&self.0, rest, SendFlags::NOSIGNAL))?;
                rest = &rest[sent..];
            }
        }
        descriptors.0.chunks(MOST_AT_ONCE).try_for_each(|batch| descriptors::send(&self.0, &[0], batch))
    }

    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<(T, Incoming)> {
        let mut heading = [[0; 8]; 2];
        (&self.0).read_exact(heading.as_flattened_mut())?;
        let [length, count] = heading.map(u64::from_le_bytes);
        let mut json = Vec::new();
        (&self.0).take(length).read_to_end(&mut json)?;
        let mut arrived = Incoming::default();
        while (arrived.count() as u64) < count {
            if descriptors::receive(&self.0, &mut [0], &mut arrived)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok((serde_json::from_slice(&json)?, arrived))
    }
}
