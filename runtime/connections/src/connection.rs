//! One open connection: its two ends, its options and its name.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use stampede_value::Dialect;

use crate::frontend::{ConnectionId, Endpoints, KeepAlive};

const DEFAULT_KEEP_ALIVE: KeepAlive =
    KeepAlive { idle: Duration::from_secs(300), interval: Duration::from_secs(120), count: 5 };

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ProxyState {
    #[default]
    Unannounced,
    /// Input waits for the client's host name.
    Resolving,
    Announced,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Connection {
    pub id: ConnectionId,
    pub endpoints: Endpoints,
    /// The host name of our end.
    pub local_name: String,
    pub outbound: bool,
    pub(crate) binary: bool,
    /// Later connections have higher numbers.
    pub(crate) serial: u64,
    pub(crate) logged_in_at: Option<Duration>,
    pub(crate) last_activity: Duration,
    pub(crate) prints_messages: bool,
    /// Booted or gone: MOO code no longer sees it, and it closes between tasks.
    pub(crate) leaving: bool,
    pub paused: bool,
    pub(crate) proxy: ProxyState,
    pub(crate) client_echo: bool,
    pub(crate) keeps_alive: bool,
    pub(crate) keep_alive: KeepAlive,
}

impl Connection {
    pub(crate) fn new(id: ConnectionId, endpoints: Endpoints, serial: u64, now: Duration) -> Self {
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

    pub fn client_echoes(&self) -> bool {
        self.client_echo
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
