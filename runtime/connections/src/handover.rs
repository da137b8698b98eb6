//! The connections as one process hands them to the next, in a restart.
//!
//! Every type that is reached from [`ConnectionsRecord`] is part of the hand-over's format, field names included,
//! and the next process may be of a later release. So a new field needs `#[serde(default)]`, and a renamed one
//! `#[serde(alias)]`. A recorded hand-over in the tests fails to load otherwise.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use stampede_value::ObjId;

use crate::chores::Chores;
use crate::connection::ProxyState;
use crate::connections::{Connections, Notice};
use crate::frontend::{ListenerId, Listening, TaskId};
use crate::listeners::Listener;
use crate::terminal::Terminal;

#[derive(Serialize, Deserialize)]
pub struct ConnectionsRecord {
    listeners: Vec<Listener>,
    /// The oldest connection first.
    terminals: Vec<(ObjId, Terminal)>,
    chores: Chores,
    last_serial: u64,
}

impl ConnectionsRecord {
    pub fn of(connections: &Connections) -> Self {
        let mut terminals: Vec<_> =
            connections.terminals.iter().map(|(&who, terminal)| (who, (**terminal).clone())).collect();
        terminals.sort_by_key(|(who, terminal)| (terminal.connection().map(|open| open.serial), *who));
        Self {
            listeners: connections.listeners.clone(),
            terminals,
            chores: connections.chores.clone(),
            last_serial: connections.last_serial,
        }
    }

    /// Each task that waits in `read()`, and whose input it waits for.
    pub fn readers(&self) -> impl Iterator<Item = (TaskId, ObjId)> {
        self.terminals.iter().filter_map(|(who, terminal)| Some((terminal.reader?, *who)))
    }

    /// Fills `connections`, which has none. `convert` turns a time of the old process's clock into one of ours.
    pub fn restore(self, connections: &mut Connections, convert: impl Fn(Duration) -> Duration) {
        connections.listeners = self.listeners;
        connections.chores = self.chores;
        connections.last_serial = self.last_serial;
        let mut unnamed = Vec::new();
        for (who, mut terminal) in self.terminals {
            if let Some(connection) = &mut terminal.connection {
                connection.logged_in_at = connection.logged_in_at.map(&convert);
                connection.last_activity = convert(connection.last_activity);
                connections.names.insert(connection.id, who);
                if connection.proxy == ProxyState::Resolving {
                    unnamed.push((connection.id, connection.endpoints.remote.ip()));
                }
            }
            if terminal.has_work() || terminal.is_exhausted() {
                connections.notices.push(Notice::WantsTurn(who));
            }
            connections.terminals.insert(who, Box::new(terminal));
        }
        // Their look-ups ended with the old process.
        for (id, address) in unnamed {
            connections.greet_proxied(id, address.to_string());
        }
        connections.check_logins_soon(Duration::ZERO);
        connections.forget_rosters();
    }
}

impl Connections {
    /// Forgets the listeners whose ports the new process has not kept.
    pub fn keep_listeners(&mut self, is_kept: impl Fn(ListenerId) -> bool) {
        self.listeners.retain(|listener| is_kept(listener.listening.id));
    }

    /// Records where a kept listener now is. Returns false if there is none with that id.
    pub fn update_listener(&mut self, listening: &Listening) -> bool {
        let known = self.listeners.iter_mut().find(|known| known.listening.id == listening.id);
        known.map(|known| known.listening = listening.clone()).is_some()
    }
}
