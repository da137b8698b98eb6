//! Which ports the server listens on, and what they speak.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::options::NetworkOptions;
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

/// Binds the ports named on the command line.
pub fn bind_all(options: &NetworkOptions, defaults: &PortDefaults) -> anyhow::Result<Vec<BoundPort>> {
    let wants_ipv6 = !options.no_ipv6 && options.only_address.is_none();
    let mut bound = Vec::new();
    for (number, protocol) in wanted_ports(options, defaults)? {
        let first = bind(SocketAddr::new(defaults.address(false), number), protocol.clone())?;
        let second = SocketAddr::new(defaults.address(true), first.address().port());
        bound.push(first);
        if wants_ipv6 {
            match BoundPort::bind(second, protocol) {
                Ok(port) => bound.push(port),
                Err(error) if options.ipv6.is_none() && error.kind() != io::ErrorKind::AddrInUse => {
                    tracing::warn!("LISTEN: Going without IPv6: {}: {error}", cannot_listen(second));
                }
                Err(error) => return Err(error).context(cannot_listen(second)),
            }
        }
    }
    Ok(bound)
}

fn wanted_ports(options: &NetworkOptions, defaults: &PortDefaults) -> anyhow::Result<Vec<(u16, Protocol)>> {
    let NetworkOptions { ports, tls_ports, websocket_ports, websocket_tls_only, .. } = options;
    let secure_web = !websocket_ports.is_empty() && (options.tls_cert.is_some() || *websocket_tls_only);
    let secure =
        if secure_web || !tls_ports.is_empty() { defaults.tls(None, None)? } else { Protocol::default() };
    let web = Protocol { tls: secure.tls.clone(), tls_is_optional: !websocket_tls_only, websocket: true };
    let plain_ports = if ports.is_empty() && tls_ports.is_empty() { &[DEFAULT_PORT] } else { &ports[..] };
    let mut wanted: Vec<(u16, Protocol)> = Vec::new();
    for (numbers, protocol) in
        [(plain_ports, Protocol::default()), (tls_ports, secure), (websocket_ports, web)]
    {
        for &number in numbers {
            let is_repeated = number != 0 && wanted.iter().any(|(earlier, _)| *earlier == number);
            anyhow::ensure!(!is_repeated, "port {number} is given more than once");
            wanted.push((number, protocol.clone()));
        }
    }
    Ok(wanted)
}

fn bind(address: SocketAddr, protocol: Protocol) -> anyhow::Result<BoundPort> {
    BoundPort::bind(address, protocol).with_context(|| cannot_listen(address))
}

pub fn cannot_listen(address: SocketAddr) -> String {
    format!("cannot listen on {}, port {}", address.ip(), address.port())
}

/// What a person who has just started the server needs to know.
pub fn how_to_connect(ports: &[BoundPort]) -> Vec<String> {
    let describe = |port: &BoundPort| {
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
