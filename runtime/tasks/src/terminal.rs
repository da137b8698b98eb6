//! What the server keeps for somebody who sends it lines.
//!
//! A terminal goes by an object number: negative until login, then the player's. It can outlive its
//! connection, since lines typed ahead still run, and `force_input()` makes one with no connection at all.

use std::time::Duration;

use stampede_value::{Dialect, ObjId, SYSTEM, Str, Value};
use stampede_world::World;

use crate::clock::Micros;
use crate::frontend::{ConnectionId, Endpoints, KeepAlive};
use crate::http::HttpReader;
use crate::input::InputQueue;
use crate::intrinsics::{IntrinsicSet, Programming};
use crate::proxy::ProxyState;
use crate::task::TaskId;

const DEFAULT_KEEP_ALIVE: KeepAlive =
    KeepAlive { idle: Duration::from_secs(300), interval: Duration::from_secs(120), count: 5 };

pub struct Terminal {
    pub(crate) connection: Option<Connection>,
    /// The object whose verbs handle logins, commands and out-of-band lines.
    pub(crate) listener: ObjId,
    pub(crate) input: InputQueue,
    pub(crate) holds_input: bool,
    /// The task that is waiting in `read()`.
    pub(crate) reader: Option<TaskId>,
    /// The message so far, if the reader is in `read_http()`.
    pub(crate) http: Option<Box<HttpReader>>,
    /// The task that the latest command started, which alone may `read()` with no argument.
    pub(crate) last_input_task: TaskId,
    pub(crate) prefix: Str,
    pub(crate) suffix: Str,
    pub(crate) flush_command: Str,
    pub(crate) intrinsics: IntrinsicSet,
    pub(crate) programming: Option<Box<Programming>>,
}

impl Terminal {
    pub(crate) fn new(world: &World) -> Self {
        Self {
            connection: None,
            listener: SYSTEM,
            input: InputQueue::default(),
            holds_input: false,
            reader: None,
            http: None,
            last_input_task: 0,
            prefix: Str::empty(),
            suffix: Str::empty(),
            flush_command: match world.server_option("default_flush_command") {
                None => Str::new(".flush"),
                Some(Value::Str(command)) => command,
                Some(_) => Str::empty(),
            },
            intrinsics: IntrinsicSet::ALL,
            programming: None,
        }
    }

    pub(crate) fn stop_reading(&mut self) {
        (self.reader, self.http) = (None, None);
    }

    /// Whether no line is waiting and none can arrive.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.connection.is_none() && self.input.is_empty()
    }

    /// Whether an in-band line would be taken, by a reader or as a command.
    pub(crate) fn wants_input(&self) -> bool {
        self.reader.is_some() || !self.holds_input
    }

    /// Whether a turn would find something to do here.
    pub(crate) fn has_work(&self) -> bool {
        match self.reader {
            _ if self
                .connection
                .as_ref()
                .is_some_and(|connection| connection.proxy == ProxyState::Resolving) =>
            {
                false
            }
            Some(_) => !self.input.is_empty() || self.connection.is_none(),
            None if self.holds_input => self.input.has_out_of_band(),
            None => !self.input.is_empty(),
        }
    }

    /// What PREFIX and SUFFIX have set.
    pub fn delimiters(&self) -> [Str; 2] {
        [self.prefix.clone(), self.suffix.clone()]
    }

    /// Its connection, even if that has been booted.
    pub fn connection(&self) -> Option<&Connection> {
        self.connection.as_ref()
    }
}

pub struct Connection {
    pub id: ConnectionId,
    pub endpoints: Endpoints,
    /// The host name of our end.
    pub local_name: String,
    pub outbound: bool,
    pub(crate) binary: bool,
    /// Later connections have higher numbers.
    pub(crate) serial: u64,
    pub(crate) logged_in_at: Option<Micros>,
    pub(crate) last_activity: Micros,
    pub(crate) prints_messages: bool,
    /// Booted or gone: MOO code no longer sees it, and it closes between tasks.
    pub(crate) leaving: bool,
    pub(crate) paused: bool,
    pub(crate) proxy: ProxyState,
    pub(crate) client_echo: bool,
    pub(crate) keeps_alive: bool,
    pub(crate) keep_alive: KeepAlive,
}

impl Connection {
    pub(crate) fn new(id: ConnectionId, endpoints: Endpoints, serial: u64, now: Micros) -> Self {
        Self {
            id,
            local_name: endpoints.local.ip().to_string(),
            endpoints,
            outbound: false,
            binary: false,
            serial,
            logged_in_at: None,
            last_activity: now,
            prints_messages: false,
            leaving: false,
            paused: false,
            proxy: ProxyState::default(),
            client_echo: true,
            keeps_alive: false,
            keep_alive: DEFAULT_KEEP_ALIVE,
        }
    }

    pub fn is_binary(&self) -> bool {
        self.binary
    }

    /// What `connection_name()` and the log call it.
    pub fn name(&self, dialect: Dialect) -> String {
        let Endpoints { local, remote, remote_name, .. } = &self.endpoints;
        if dialect.names_connections_by_host() {
            remote_name.clone()
        } else {
            format!("port {} {} {remote_name}, port {}", local.port(), self.direction(), remote.port())
        }
    }

    /// Both ports, and the other end's name and address.
    pub fn route(&self) -> String {
        format!("port {} {} {}", self.endpoints.local.port(), self.direction(), self.remote_end())
    }

    /// The longer name that the log gives on arrival and at login.
    pub(crate) fn full_name(&self, dialect: Dialect) -> String {
        if dialect.names_connections_by_host() {
            format!("{} [{}], {}", self.local_name, self.endpoints.local.ip(), self.route())
        } else {
            self.name(dialect)
        }
    }

    pub(crate) fn remote_end(&self) -> String {
        let Endpoints { remote, remote_name, .. } = &self.endpoints;
        format!("{remote_name} [{}], port {}", remote.ip(), remote.port())
    }

    fn direction(&self) -> &'static str {
        if self.outbound { "to" } else { "from" }
    }
}
