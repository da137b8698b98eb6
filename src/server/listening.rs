//! Opens the ports that were bound at the start, and tells the world of them.

use anyhow::Context;
use stampede_value::SYSTEM;

use super::options::NetworkOptions;
use super::ports::{self, Origin, Port};
use super::state::Server;

/// Only the loaded world says whether IPv6 is wanted by default.
pub fn drop_unwanted_ipv6(ports: &mut Vec<Port>, server: &Server, options: &NetworkOptions) {
    let wants_ipv6 = options.ipv6.is_some() || server.engine.vm.dialect().listens_on_ipv6_by_default();
    ports.retain(|port| wants_ipv6 || port.address.is_ipv4() || matches!(port.origin, Origin::World { .. }));
}

pub fn open_all(server: &mut Server, ports: Vec<Port>) -> anyhow::Result<()> {
    let advice = ports::how_to_connect(&ports);
    ports.into_iter().try_for_each(|port| open(server, port))?;
    advice.iter().for_each(|line| tracing::info!(target: "notice", "{line}"));
    Ok(())
}

/// In a restart, while it can still be called off.
pub fn make_sure_of(ports: &[Port]) -> anyhow::Result<()> {
    let mut bound = ports.iter().filter_map(|port| port.bound.as_ref());
    bound.try_for_each(|port| port.listen().with_context(|| ports::cannot_listen(port.address())))
}

/// After a restart, when it is too late to fail. The world knows the listeners that the last server had.
pub fn carry_on(server: &mut Server, ports: Vec<Port>) {
    let is_kept = |id| ports.iter().any(|port| port.id == Some(id));
    server.engine.host.connections_mut().keep_listeners(is_kept);
    for port in ports {
        if let Err(error) = open(server, port) {
            tracing::error!("LISTEN: {error:#}");
        }
    }
}

fn open(server: &mut Server, port: Port) -> anyhow::Result<()> {
    let address = port.address;
    // Looking a name up again would lengthen the pause.
    let mut known = server.engine.host.connections().listeners().map(|listener| &listener.listening);
    let name = known.find(|known| known.address.ip() == address.ip()).map(|known| known.name.clone());
    drop(known);
    let listening = server.frontend().open_port(port, name).with_context(|| ports::cannot_listen(address))?;
    let mut connections = server.engine.host.connections_mut();
    if let Some(listening) = listening.filter(|listening| !connections.update_listener(listening)) {
        connections.add_listener(listening, SYSTEM, true);
    }
    Ok(())
}
