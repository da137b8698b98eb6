//! Which addresses the server listens on.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Context;

use crate::cli::NetworkOptions;
use crate::net::BoundPort;

const DEFAULT_PORT: u16 = 7777;

/// Who can reach a server that was given no address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    ThisMachine,
    Everyone,
}

/// The addresses for listeners that do not name one.
#[derive(Clone, Copy)]
pub struct Interfaces {
    ipv4: Ipv4Addr,
    ipv6: Ipv6Addr,
}

impl Interfaces {
    pub fn new(options: &NetworkOptions, reach: Reach) -> Self {
        let (ipv4, ipv6) = match reach {
            Reach::ThisMachine => (Ipv4Addr::LOCALHOST, Ipv6Addr::LOCALHOST),
            Reach::Everyone => (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED),
        };
        Self {
            ipv4: options.ipv4.or(options.only_address).unwrap_or(ipv4),
            ipv6: options.ipv6.unwrap_or(ipv6),
        }
    }

    pub fn address(self, ipv6: bool) -> IpAddr {
        if ipv6 { self.ipv6.into() } else { self.ipv4.into() }
    }
}

/// Binds the ports named on the command line.
pub fn bind_all(options: &NetworkOptions, interfaces: Interfaces) -> anyhow::Result<Vec<BoundPort>> {
    let wants_ipv6 = !options.no_ipv6 && options.only_address.is_none();
    let numbers = if options.ports.is_empty() { &[DEFAULT_PORT] } else { &options.ports[..] };
    let mut bound = Vec::new();
    for &number in numbers {
        let first = bind(SocketAddr::new(interfaces.address(false), number))?;
        let second = SocketAddr::new(interfaces.address(true), first.address().port());
        bound.push(first);
        if wants_ipv6 {
            match bind(second) {
                Ok(port) => bound.push(port),
                Err(error) if options.ipv6.is_none() && !is_clash(&error) => {
                    tracing::warn!("LISTEN: Going without IPv6: {error:#}");
                }
                Err(error) => return Err(error),
            }
        }
    }
    Ok(bound)
}

fn bind(address: SocketAddr) -> anyhow::Result<BoundPort> {
    BoundPort::bind(address).with_context(|| cannot_listen(address))
}

pub fn cannot_listen(address: SocketAddr) -> String {
    format!("cannot listen on {}, port {}", address.ip(), address.port())
}

fn is_clash(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::AddrInUse)
}

/// What a person who has just started the server needs to know.
pub fn how_to_connect(ports: &[BoundPort]) -> Vec<String> {
    let mut advice = Vec::new();
    if let Some(address) = ports.first().map(BoundPort::address) {
        let host = if address.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { address.ip() };
        advice.push(format!("To connect: telnet {host} {}", address.port()));
    }
    if ports.iter().all(|port| port.address().ip().is_loopback()) {
        advice.push("Listening on loopback only. To let other machines in, start with -4 0.0.0.0".into());
    }
    advice
}
