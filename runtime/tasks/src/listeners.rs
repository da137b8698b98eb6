//! The ports on which the world listens, and the connections that it opens itself.

use stampede_value::{Dialect, Error, ObjId, SYSTEM};
use stampede_world::World;

use crate::frontend::{ConnectRequest, ListenRequest, Listening, Refusal};
use crate::scheduler::Scheduler;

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

impl Scheduler {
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
        self.listeners.last_mut().into_iter().for_each(|added| added.port = port);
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

    /// Opens a connection and returns its number. With a `listener`, it is greeted like an incoming one.
    pub fn open_connection(
        &mut self,
        world: &World,
        request: &ConnectRequest,
        listener: Option<ObjId>,
    ) -> Result<ObjId, Refusal> {
        let (id, endpoints) = self.frontend.connect(request)?;
        let mut connection = self.new_connection(id, endpoints);
        connection.outbound = true;
        connection.prints_messages = self
            .listeners()
            .find(|known| Some(known.object) == listener)
            .is_some_and(|known| known.prints_messages);
        let name = match self.dialect.names_connections_by_host() {
            true => format!("to {}", connection.remote_end()),
            false => format!("on {}", connection.name(self.dialect)),
        };
        let who = self.admit(world, connection, listener.unwrap_or(SYSTEM), listener.is_some());
        tracing::info!("CONNECT: #{who} {name}");
        Ok(who)
    }
}

fn short_name(dialect: Dialect, listening: &Listening) -> String {
    if dialect.names_connections_by_host() {
        listening.name.clone()
    } else {
        format!("port {}", listening.address.port())
    }
}
