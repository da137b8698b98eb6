//! When each command is due at a fixed rate, and the thread that sends it then.
//!
//! A command is sent on time whether or not earlier ones have been answered, and its latency counts from
//! when it was due. A server that stalls therefore cannot hide the stall by slowing its clients down.

use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::script::Script;

const RETRY_DELAY: Duration = Duration::from_millis(1);

/// The players take turns, evenly spaced.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub start: Instant,
    pub seconds: f64,
    pub players: usize,
    pub rate: f64,
}

impl Schedule {
    /// None once the run is over.
    pub fn due(&self, player: usize, turn: u64) -> Option<Instant> {
        let offset = (turn as f64 * self.players as f64 + player as f64) / self.rate;
        (offset < self.seconds).then(|| self.start + Duration::from_secs_f64(offset))
    }

    /// Sends every command, or as many as the server will take before `deadline`. It has a thread to itself
    /// because the runtime's timers are a millisecond coarse, which would be added to every latency.
    pub fn play(&self, script: &Script, mut writers: Vec<TcpStream>, deadline: Instant) {
        for turn in 0.. {
            for (player, writer) in writers.iter_mut().enumerate() {
                let Some(due) = self.due(player, turn).filter(|_| Instant::now() < deadline) else { return };
                let command = script.command(player, turn);
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                write_until(writer, &command, deadline);
            }
        }
    }
}

/// A closed connection is reported by its reader.
fn write_until(writer: &mut TcpStream, mut bytes: &[u8], deadline: Instant) {
    while !bytes.is_empty() && Instant::now() < deadline {
        match writer.write(bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                std::thread::sleep(RETRY_DELAY)
            }
            Err(_) => return,
        }
    }
}
