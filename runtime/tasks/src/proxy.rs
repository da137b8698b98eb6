//! Connections through a proxy that `$server_options.trusted_proxies` lists.
//!
//! Such a connection is not greeted on arrival. The proxy's first line names the real client, and the
//! greeting follows once the connection bears that name.

use std::net::{IpAddr, SocketAddr};

use stampede_value::{ObjId, Str, Value};
use stampede_vm::Vm;

use crate::frontend::ConnectionId;
use crate::input::Kind;
use crate::jobs::run_unattended;
use crate::launch::call_with_line;
use crate::scheduler::{Scheduler, scheduler, split};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ProxyState {
    #[default]
    Unannounced,
    /// Input waits for the client's host name.
    Resolving,
    Announced,
}

/// Returns false if the line is for `do_login_command`.
pub fn intercept(vm: &mut Vm, who: ObjId, line: &Str) -> bool {
    if !(line.is_empty() || line.starts_with(b"PROXY")) || !is_trusted(vm, who) {
        return false;
    }
    if line.is_empty() {
        let id = scheduler(vm).start_input_task(who);
        let greets = call_with_line(vm, id, who, &Str::new("do_blank_command"), Str::empty());
        return !greets.is_some_and(|greets| greets.is_true());
    }
    tracing::info!("PROXY: Proxy command detected: {line}");
    let Some((client, port)) = parse_header(&line.to_text()) else {
        tracing::error!("PROXY: Proxy command parsing failed!");
        return false;
    };
    let (world, scheduler) = split(vm);
    let looks_up = world.integer_option("no_name_lookup", 0) == 0;
    let resolve = scheduler.frontend.name_resolver();
    let Some(connection) = scheduler.connection_mut(who) else { return false };
    connection.endpoints.remote = client;
    connection.endpoints.local.set_port(port);
    connection.proxy = ProxyState::Resolving;
    let id = connection.id;
    let finish = move |vm: &mut Vm, name: Option<String>| {
        self::scheduler(vm).greet_proxied(id, name.unwrap_or_else(|| client.ip().to_string()));
    };
    if looks_up {
        run_unattended(vm, move || resolve(client.ip()), finish)
    } else {
        finish(vm, None)
    }
    true
}

fn is_trusted(vm: &mut Vm, who: ObjId) -> bool {
    let (world, scheduler) = split(vm);
    let Some(terminal) = scheduler.terminal(who) else { return false };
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

impl Scheduler {
    fn greet_proxied(&mut self, id: ConnectionId, name: String) {
        let Some(&who) = self.names.get(&id) else { return };
        let Some(connection) = self.connection_mut(who) else { return };
        let old = std::mem::replace(&mut connection.endpoints.remote_name, name.clone());
        connection.proxy = ProxyState::Announced;
        tracing::info!("PROXY: connection_name changed from `{old}` to `{name}`");
        self.queue_input(who, Kind::InBand, Str::empty(), true);
    }
}
