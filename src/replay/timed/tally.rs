//! What is counted during one run.

use std::time::Instant;

use super::link::Request;
use super::script::LOGIN_KIND;
use crate::rig::Latencies;

#[derive(Default)]
pub struct Tally {
    /// Logins are left out. They all come at the start of a multiplied run, as they would not in real play.
    pub commands: Latencies,
    pub by_kind: Vec<Latencies>,
    pub answered_commands: u64,
    /// Lines that were due.
    pub lines: u64,
    pub unanswered: u64,
    pub players: u64,
    pub most_players: u64,
    /// Connections that the server would not take.
    pub refused: u64,
    /// Connections that it closed while their players had more to type.
    pub closed: u64,
    pub failed_logins: u64,
}

impl Tally {
    fn record(&mut self, request: Request, now: Instant) {
        let wait = now.saturating_duration_since(request.due);
        if self.by_kind.len() <= request.kind {
            self.by_kind.resize_with(request.kind + 1, Latencies::default);
        }
        self.by_kind[request.kind].record(wait);
        if request.kind != LOGIN_KIND {
            self.commands.record(wait);
        }
    }

    pub fn answer(&mut self, request: Request, now: Instant) {
        self.record(request, now);
        self.answered_commands += u64::from(request.kind != LOGIN_KIND);
    }

    /// Leaving it out would flatter the server, so it counts as having taken as long as it was waited for.
    pub fn give_up(&mut self, request: Request, now: Instant) {
        self.record(request, now);
        self.unanswered += 1;
    }
}
