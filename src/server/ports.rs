//! Which ports the server listens on, and what they speak.

use std::ffi::OsString;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::{Deserialize, Serialize};
use stampede_connections::ListenerId;

use super::options::NetworkOptions;
use crate::net::descriptors::Incoming;
use crate::net::{BoundPort, Protocol, tls};

const DEFAULT_PORT: u16 = 7777;

// Where ToastStunt looks.
const DEFAULT_CERTIFICATE: &str = "/etc/letsencrypt/live/fullchain.pem";
const DEFAULT_KEY: &str = "/etc/letsencrypt/live/privkey.pem";

/// Who can reach a server that was given no address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    ThisMachine,
    Everyone,
}

/// What a listener gets where it does not say: its address and its certificate.
pub struct PortDefaults {
    ipv4: Ipv4Addr,
    ipv6: Ipv6Addr,
    certificate: PathBuf,
    key: PathBuf,
}

impl PortDefaults {
    pub fn new(options: &NetworkOptions, reach: Reach) -> Self {
        let (ipv4, ipv6) = match reach {
            Reach::ThisMachine => (Ipv4Addr::LOCALHOST, Ipv6Addr::LOCALHOST),
            Reach::Everyone => (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED),
        };
        Self {
            ipv4: options.ipv4.or(options.only_address).unwrap_or(ipv4),
            ipv6: options.ipv6.unwrap_or(ipv6),
            certificate: options.tls_cert.clone().unwrap_or(DEFAULT_CERTIFICATE.into()),
            key: options.tls_key.clone().unwrap_or(DEFAULT_KEY.into()),
        }
    }

    pub fn address(&self, ipv6: bool) -> IpAddr {
        if ipv6 { self.ipv6.into() } else { self.ipv4.into() }
    }

    pub fn tls(&self, certificate: Option<&Path>, key: Option<&Path>) -> anyhow::Result<Protocol> {
        let acceptor = tls::acceptor(certificate.unwrap_or(&self.certificate), key.unwrap_or(&self.key))?;
        Ok(Protocol { tls: Some(acceptor), ..Protocol::default() })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Telnet,
    Tls,
    WebSocket,
}

/// Who asked for a port.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// With `is_any`, the system chose the number.
    CommandLine {
        kind: Kind,
        is_any: bool,
    },
    World {
        tls: bool,
        certificate: Option<OsString>,
        key: Option<OsString>,
    },
}

/// A port that is about to be opened.
pub struct Port {
    /// None for one on the command line that the world closed before a restart. It stays closed.
    pub bound: Option<BoundPort>,
    pub address: SocketAddr,
    pub origin: Origin,
    /// The one that it had before a restart.
    pub id: Option<ListenerId>,
}

/// A port as one server hands it to the next.
#[derive(Clone, Serialize, Deserialize)]
pub struct PortRecord {
    pub id: ListenerId,
    pub address: SocketAddr,
    pub origin: Origin,
    /// None if the world has closed it.
    pub socket: Option<usize>,
}

/// The last server's ports, which have yet to be claimed.
#[derive(Default)]
pub struct InheritedPorts(Vec<(PortRecord, Option<OwnedFd>)>);

impl InheritedPorts {
    pub fn unpack(records: Vec<PortRecord>, descriptors: &mut Incoming) -> io::Result<Self> {
        let unpack = |record: PortRecord| {
            record.socket.map(|socket| descriptors.take(socket)).transpose().map(|socket| (record, socket))
        };
        records.into_iter().map(unpack).collect::<io::Result<_>>().map(Self)
    }

    /// The number that the system chose last time, or else 0.
    fn chosen_for(&self, origin: &Origin) -> u16 {
        let same = self.0.iter().find(|(record, _)| record.origin == *origin && record.address.is_ipv4());
        same.map_or(0, |(record, _)| record.address.port())
    }

    fn claim(&mut self, address: SocketAddr, origin: Origin, protocol: Protocol) -> io::Result<Port> {
        let is_same = |record: &PortRecord| {
            matches!(record.origin, Origin::CommandLine { .. })
                && record.address.port() == address.port()
                && record.address.is_ipv6() == address.is_ipv6()
        };
        let old = self.0.iter().position(|(record, _)| is_same(record)).map(|index| self.0.remove(index));
        let id = old.as_ref().map(|(record, _)| record.id);
        let bound = match old {
            None => Some(BoundPort::bind(address, protocol)?),
            Some((_, None)) => None,
            Some((record, Some(socket))) if record.address == address => {
                Some(BoundPort::inherit(socket, protocol)?)
            }
            Some((_, Some(socket))) => Some(BoundPort::replace(socket, address, protocol)?),
        };
        Ok(Port { address: bound.as_ref().map_or(address, BoundPort::address), bound, origin, id })
    }

    /// Those that the world opened with `listen()`.
    fn into_worlds_own(self, defaults: &PortDefaults) -> anyhow::Result<Vec<Port>> {
        let mut ports = Vec::new();
        for (PortRecord { id, address, origin, .. }, socket) in self.0 {
            if let (Origin::World { tls, certificate, key }, Some(socket)) = (&origin, socket) {
                let protocol = match tls {
                    true => defaults.tls(certificate.as_ref().map(Path::new), key.as_ref().map(Path::new)),
                    false => Ok(Protocol::default()),
                };
                let protocol =
                    protocol.with_context(|| format!("the world has TLS on port {}", address.port()))?;
                ports.push(Port {
                    bound: Some(BoundPort::inherit(socket, protocol)?),
                    address,
                    origin,
                    id: Some(id),
                });
            }
        }
        Ok(ports)
    }
}

/// Binds the ports named on the command line, unless they are among the `inherited`.
pub fn bind_all(
    options: &NetworkOptions,
    defaults: &PortDefaults,
    mut inherited: InheritedPorts,
) -> anyhow::Result<Vec<Port>> {
    let wants_ipv6 = !options.no_ipv6 && options.only_address.is_none();
    let mut ports = Vec::new();
    let wanted = wanted_ports(options, defaults)?;
    for (number, kind, protocol) in wanted.iter().cloned() {
        let origin = Origin::CommandLine { kind, is_any: number == 0 };
        let is_free = |chosen: &u16| wanted.iter().all(|(named, ..)| named != chosen);
        let number = if number == 0 {
            Some(inherited.chosen_for(&origin)).filter(is_free).unwrap_or(0)
        } else {
            number
        };
        let first = SocketAddr::new(defaults.address(false), number);
        let first =
            inherited.claim(first, origin.clone(), protocol.clone()).with_context(|| cannot_listen(first))?;
        let second = SocketAddr::new(defaults.address(true), first.address.port());
        ports.push(first);
        if wants_ipv6 {
            match inherited.claim(second, origin, protocol) {
                Ok(port) => ports.push(port),
                Err(error) if options.ipv6.is_none() && error.kind() != io::ErrorKind::AddrInUse => {
                    tracing::warn!("LISTEN: Going without IPv6: {}: {error}", cannot_listen(second));
                }
                Err(error) => return Err(error).context(cannot_listen(second)),
            }
        }
    }
    ports.extend(inherited.into_worlds_own(defaults)?);
    Ok(ports)
}

fn wanted_ports(
    options: &NetworkOptions,
    defaults: &PortDefaults,
) -> anyhow::Result<Vec<(u16, Kind, Protocol)>> {
    let NetworkOptions { ports, tls_ports, websocket_ports, websocket_tls_only, .. } = options;
    let secure_web = !websocket_ports.is_empty() && (options.tls_cert.is_some() || *websocket_tls_only);
    let secure =
        if secure_web || !tls_ports.is_empty() { defaults.tls(None, None)? } else { Protocol::default() };
    let web = Protocol { tls: secure.tls.clone(), tls_is_optional: !websocket_tls_only, websocket: true };
    let plain_ports = if ports.is_empty() && tls_ports.is_empty() { &[DEFAULT_PORT] } else { &ports[..] };
    let mut wanted: Vec<(u16, Kind, Protocol)> = Vec::new();
    for (numbers, kind, protocol) in [
        (plain_ports, Kind::Telnet, Protocol::default()),
        (tls_ports, Kind::Tls, secure),
        (websocket_ports, Kind::WebSocket, web),
    ] {
        for &number in numbers {
            let is_repeated = number != 0 && wanted.iter().any(|(earlier, ..)| *earlier == number);
            anyhow::ensure!(!is_repeated, "port {number} is given more than once");
            wanted.push((number, kind, protocol.clone()));
        }
    }
    Ok(wanted)
}

pub fn cannot_listen(address: SocketAddr) -> String {
    format!("cannot listen on {}, port {}", address.ip(), address.port())
}

/// What a person who has just started the server needs to know.
pub fn how_to_connect(ports: &[Port]) -> Vec<String> {
    let ports: Vec<&BoundPort> = ports.iter().filter_map(|port| port.bound.as_ref()).collect();
    let describe = |port: &&BoundPort| {
        let (address, number) = (port.address().ip(), port.address().port());
        let host = if address.is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { address };
        match (port.protocol.websocket, &port.protocol.tls) {
            (false, None) => format!("To connect: telnet {host} {number}"),
            (false, Some(_)) => {
                format!("To connect with TLS: openssl s_client -quiet -connect {host}:{number}")
            }
            (true, None) => format!("To play in a browser: http://{host}:{number}/"),
            (true, Some(_)) => format!("To play in a browser: https://{host}:{number}/"),
        }
    };
    let mut advice: Vec<String> =
        ports.iter().filter(|port| port.address().is_ipv4()).map(describe).collect();
    if ports.iter().all(|port| port.address().ip().is_loopback()) {
        advice.push("Listening on loopback only. To let other machines in, start with -4 0.0.0.0".into());
    }
    advice
}
