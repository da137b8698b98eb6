//! One recording in progress, and the connections in it.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use regex::bytes::Regex;
use serde::{Deserialize, Serialize};
use stampede_connections::{Activity, ConnectionId, Connections};
use stampede_value::binary;
use stampede_world::World;

use super::transcript::{Rules, Secrets, Transcript};
use super::writer::{Claim, Writer};
use crate::net::descriptors::{Incoming, Outgoing};
use crate::recording::{Action, Login};

const PATIENCE_AT_END: Duration = Duration::from_secs(10);
const PATIENCE_AT_RESTART: Duration = Duration::from_secs(1);

pub struct Recorder {
    writer: Writer,
    rules: Rules,
    /// Empty once the recording has ended. A connection that is not here is not recorded.
    connections: BTreeMap<ConnectionId, Recorded>,
    last_number: u64,
    counts: Counts,
}

struct Recorded {
    /// In the file.
    number: u64,
    transcript: Transcript,
}

#[derive(Default)]
struct Counts {
    connections: u64,
    logins: u64,
    lines: u64,
}

/// A recording as one server hands it to the next. It is part of the hand-over's format.
#[derive(Serialize, Deserialize)]
pub struct RecorderRecord {
    file: usize,
    time: Duration,
    last_number: u64,
    connections: BTreeMap<ConnectionId, (u64, Secrets)>,
}

impl Recorder {
    /// `login_messages` is for the relay, and None in a server.
    pub fn begin(claim: Claim, masks: &[Regex], login_messages: Option<Vec<String>>) -> anyhow::Result<Self> {
        let (writer, last_number) = claim.begin()?;
        Ok(Self::new(writer, Rules { masks: masks.into(), login_messages }, last_number))
    }

    fn new(writer: Writer, rules: Rules, last_number: u64) -> Self {
        Self { writer, rules, connections: BTreeMap::new(), last_number, counts: Counts::default() }
    }

    pub fn open(&mut self, id: ConnectionId) {
        self.open_with(id, Secrets::default());
    }

    fn open_with(&mut self, id: ConnectionId, secrets: Secrets) {
        self.last_number = self.last_number.wrapping_add(1);
        if self.writer.append(self.last_number, &[Action::Open]) {
            let transcript = Transcript::new(secrets, false);
            self.connections.insert(id, Recorded { number: self.last_number, transcript });
            self.counts.connections += 1;
        }
    }

    pub fn hear_input(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.update(id, |transcript, rules| transcript.hear_bytes(bytes, rules));
    }

    pub fn hear_output(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.update(id, |transcript, rules| transcript.hear_output(bytes, rules));
    }

    /// The connection's output has paused.
    pub fn settle(&mut self, id: ConnectionId) {
        self.update(id, Transcript::settle);
    }

    /// Whether much input waits for the outcome of a login.
    pub fn is_backlogged(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|recorded| recorded.transcript.is_backlogged())
    }

    pub fn close(&mut self, id: ConnectionId) {
        self.settle(id);
        if let Some(recorded) = self.connections.remove(&id) {
            self.writer.append(recorded.number, &[Action::Close]);
        }
    }

    /// Takes a server's own report.
    pub fn observe(&mut self, id: ConnectionId, activity: Activity) {
        match activity {
            Activity::Accepted => self.open(id),
            Activity::Line(line) => self.update(id, |transcript, rules| transcript.hear_line(line, rules)),
            Activity::Binary(text) => self.hear_input(id, &binary::decode(text).unwrap_or_default()),
            Activity::LoggedIn { player, name, is_new } => {
                let login = Login { name: name.into(), player: Some(player), is_new, has_password: false };
                self.update(id, |transcript, rules| transcript.log_in(login, rules));
            }
        }
    }

    fn update(&mut self, id: ConnectionId, change: impl FnOnce(&mut Transcript, &Rules)) {
        let Some(recorded) = self.connections.get_mut(&id) else { return };
        change(&mut recorded.transcript, &self.rules);
        let actions = recorded.transcript.take_actions();
        if !actions.is_empty() && !self.writer.append(recorded.number, &actions) {
            return self.connections.clear();
        }
        let logins = actions.iter().filter(|action| matches!(action, Action::Login(_))).count();
        self.counts.logins += logins as u64;
        self.counts.lines += (actions.len() - logins) as u64;
    }

    pub fn finish(mut self) {
        while let Some((&id, _)) = self.connections.first_key_value() {
            self.close(id);
        }
        let path = self.writer.path().display();
        let Counts { connections, logins, lines } = self.counts;
        if self.writer.flush(PATIENCE_AT_END).is_none() {
            return tracing::warn!("RECORD: {path} lacks the end of the play.");
        }
        tracing::info!("RECORD: Added to {path}: connections {connections}, logins {logins}, lines {lines}.");
        if self.rules.login_messages.is_some() && connections > 0 && logins == 0 {
            tracing::warn!(
                "RECORD: No login was seen. If players did log in, name the message with --login-message."
            );
        }
    }

    /// All is in the file when this returns, and the old server adds no more unless the restart fails.
    pub fn hand_over(&self, descriptors: &mut Outgoing) -> Option<RecorderRecord> {
        let file = descriptors.add(self.writer.flush(PATIENCE_AT_RESTART)?);
        let of_each =
            |(&id, recorded): (_, &Recorded)| (id, (recorded.number, recorded.transcript.secrets().clone()));
        let connections = self.connections.iter().map(of_each).collect();
        Some(RecorderRecord { file, time: self.writer.now(), last_number: self.last_number, connections })
    }
}

/// The recording of a server that is taking over. Nothing is written until the old one has let go.
pub enum Succession {
    /// The file is the old server's, and connections keep their numbers.
    Continued(RecorderRecord, PathBuf, File),
    /// With what the old server knew of passwords, if it was recording to another file.
    Fresh(Claim, Option<RecorderRecord>),
}

impl Succession {
    pub fn prepare(
        path: &Path,
        record: Option<RecorderRecord>,
        descriptors: &mut Incoming,
    ) -> anyhow::Result<Self> {
        let Some(record) = record else { return Ok(Self::Fresh(Claim::new(path, None)?, None)) };
        let file = File::from(descriptors.take(record.file)?);
        let identity = |metadata: std::fs::Metadata| (metadata.dev(), metadata.ino());
        if path.metadata().ok().map(identity) == Some(identity(file.metadata()?)) {
            return Ok(Self::Continued(record, path.into(), file));
        }
        Ok(Self::Fresh(Claim::new(path, None)?, Some(record)))
    }

    pub fn begin(self, masks: &[Regex], open: &Connections, world: &World) -> anyhow::Result<Recorder> {
        let (claim, record) = match self {
            Self::Fresh(claim, record) => (claim, record),
            Self::Continued(record, path, file) => {
                let writer = Writer::start(path, file, record.time, Vec::new())?;
                let rules = Rules { masks: masks.into(), login_messages: None };
                let mut recorder = Recorder::new(writer, rules, record.last_number);
                for (id, (number, secrets)) in record.connections {
                    let is_logged_in = open.owner_of(id).is_some_and(|owner| owner >= 0);
                    let transcript = Transcript::new(secrets, is_logged_in);
                    recorder.connections.insert(id, Recorded { number, transcript });
                }
                return Ok(recorder);
            }
        };
        let mut known = record.map(|record| record.connections).unwrap_or_default();
        let mut recorder = Recorder::begin(claim, masks, None)?;
        for (player, _) in open.players_and_listeners().into_iter().rev() {
            let Some(connection) = open.connection(player).filter(|connection| !connection.outbound) else {
                continue;
            };
            let secrets = known.remove(&connection.id).map(|(_, secrets)| secrets);
            recorder.open_with(
                connection.id,
                secrets.unwrap_or_else(|| Secrets::unknown(!connection.client_echoes())),
            );
            if let Some(object) = world.object(player) {
                recorder.observe(
                    connection.id,
                    Activity::LoggedIn { player, name: object.name(), is_new: false },
                );
            }
        }
        Ok(recorder)
    }
}
