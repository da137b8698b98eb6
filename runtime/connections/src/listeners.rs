//! The ports on which the world listens.

use serde::{Deserialize, Serialize};
use stampede_value::{Dialect, Error, ObjId};

use crate::connections::Connections;
use crate::frontend::{ListenRequest, Listening, Refusal};

#[derive(Clone, Serialize, Deserialize)]
pub struct Listener {
    pub listening: Listening,
    /// The object whose verbs handle its connections.
    pub object: ObjId,
    pub prints_messages: bool,
    port: u16,
}

impl Listener {
    /// The number that MOO code knows it by.
    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_ipv6(&self) -> bool {
        self.listening.address.is_ipv6()
    }
}

impl Connections {
    /// The newest first.
    pub fn listeners(&self) -> impl Iterator<Item = &Listener> {
        self.listeners.iter().rev()
    }

    pub fn add_listener(&mut self, listening: Listening, object: ObjId, prints_messages: bool) {
        let Listening { name, address, .. } = &listening;
        let host = if self.dialect.names_connections_by_host() {
            format!("{name} [{}], ", address.ip())
        } else {
            String::new()
        };
        tracing::info!("LISTEN: #{object} now listening on {host}port {}", address.port());
        self.listeners.push(Listener { port: address.port(), listening, object, prints_messages });
    }

    /// MOO's `listen()`. Gives the number that the listener will go by.
    pub fn listen(
        &mut self,
        request: &ListenRequest,
        object: ObjId,
        prints_messages: bool,
    ) -> Result<u16, Error> {
        if self.listeners().any(|known| known.port == request.port && known.is_ipv6() == request.ipv6) {
            return Err(Error::InvArg);
        }
        let listening = self.frontend.listen(request).map_err(|Refusal { error, reason }| {
            tracing::error!("LISTEN: Can't start #{object} listening on port {}: {reason}", request.port);
            error
        })?;
        let port = if self.dialect.reveals_chosen_port() { listening.address.port() } else { request.port };
        self.add_listener(listening, object, prints_messages);
        if let Some(added) = self.listeners.last_mut() {
            added.port = port;
        }
        Ok(port)
    }

    /// Returns false if nothing was listening there.
    pub fn remove_listener(&mut self, port: u16, ipv6: bool) -> bool {
        let wanted = |listener: &Listener| listener.port() == port && listener.is_ipv6() == ipv6;
        let Some(index) = self.listeners.iter().rposition(wanted) else { return false };
        let Listener { listening, object, .. } = self.listeners.remove(index);
        self.frontend.unlisten(listening.id);
        tracing::info!("UNLISTEN: #{object} no longer listening on {}", short_name(self.dialect, &listening));
        true
    }
}

fn short_name(dialect: Dialect, listening: &Listening) -> String {
    if dialect.names_connections_by_host() {
        listening.name.clone()
    } else {
        format!("port {}", listening.address.port())
    }
}
