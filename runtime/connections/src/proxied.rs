//! Connections through a proxy that `$server_options.trusted_proxies` lists.
//!
//! Such a connection is not greeted on arrival. The proxy's first line names the real client, and the
//! greeting follows once the connection bears that name.

use std::net::{IpAddr, SocketAddr};

use stampede_value::{ObjId, Str, Value};
use stampede_world::World;

use crate::connection::ProxyState;
use crate::connections::Connections;
use crate::frontend::ConnectionId;
use crate::input::LineKind;

/// A proxy with one socket for both families writes an IPv4 address as `::ffff:a.b.c.d`, which no ban matches.
fn parse_address(text: &str) -> Option<IpAddr> {
    text.parse().ok().map(|address: IpAddr| address.to_canonical())
}

/// The client's end and our port, from `PROXY TCP4 client server client-port server-port`.
fn parse_header(line: &str) -> Option<(SocketAddr, u16)> {
    let [_, _, client, _, client_port, port, ..] = line.split_ascii_whitespace().collect::<Vec<_>>()[..]
    else {
        return None;
    };
    Some((SocketAddr::new(parse_address(client)?, client_port.parse().ok()?), port.parse().ok()?))
}

impl Connections {
    /// Whether `who` has come from a trusted proxy, which has yet to say for whom.
    pub fn awaits_proxy_header(&self, world: &World, who: ObjId) -> bool {
        let Some(terminal) = self.terminal(who) else { return false };
        let Some(connection) =
            terminal.connection().filter(|connection| connection.proxy == ProxyState::Unannounced)
        else {
            return false;
        };
        let Some(Value::List(proxies)) = world.listener_option(terminal.listener, "trusted_proxies") else {
            return false;
        };
        let mut addresses = proxies.iter().filter_map(|proxy| parse_address(&proxy.as_str()?.to_text()));
        addresses.any(|address| address == connection.endpoints.remote.ip())
    }

    /// Gives the connection and its client's address. Its input then waits for [`greet_proxied`](Self::greet_proxied).
    pub fn take_proxy_header(&mut self, who: ObjId, line: &Str) -> Option<(ConnectionId, IpAddr)> {
        tracing::info!("PROXY: Proxy command detected: {line}");
        let Some((client, port)) = parse_header(&line.to_text()) else {
            tracing::error!("PROXY: Proxy command parsing failed!");
            return None;
        };
        let connection = self.connection_mut(who)?;
        connection.endpoints.remote = client;
        connection.endpoints.local.set_port(port);
        connection.proxy = ProxyState::Resolving;
        Some((connection.id, client.ip()))
    }

    pub fn greet_proxied(&mut self, id: ConnectionId, name: String) {
        let Some(who) = self.owner_of(id) else { return };
        let Some(connection) = self.connection_mut(who) else { return };
        let old = std::mem::replace(&mut connection.endpoints.remote_name, name.clone());
        connection.proxy = ProxyState::Announced;
        tracing::info!("PROXY: connection_name changed from `{old}` to `{name}`");
        self.queue_input(who, LineKind::InBand, Str::empty(), true);
    }
}
