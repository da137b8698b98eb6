//! A client's way from `accept` to the world: limits, the PROXY header, TLS, and the WebSocket upgrade.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use socket2::SockRef;
use stampede_connections::{Endpoints, KeepAlive, ListenerId};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;

use super::admission::Ticket;
use super::inbox::Wakeup;
use super::link::{Stream, Transport};
use super::thread::Shared;
use super::websocket::WebSocket;
use super::{lock, proxy, tls, web};

const KEEP_ALIVE_PROBES: u32 = 5;

/// What a port speaks above TCP.
#[derive(Clone, Default)]
pub struct Protocol {
    pub tls: Option<TlsAcceptor>,
    /// Clients that do not begin with a TLS handshake are served without.
    pub tls_is_optional: bool,
    pub websocket: bool,
}

/// Serves one accepted socket to its end.
pub async fn welcome(
    listener: ListenerId,
    socket: TcpStream,
    peer: SocketAddr,
    protocol: Protocol,
    shared: Arc<Shared>,
) {
    let Some(mut ticket) = shared.admission.admit() else {
        return refuse(&socket, peer, &protocol, "--max-connections", &shared);
    };
    let limit = Duration::from_secs(shared.options.handshake_seconds);
    // Boxed, so that its several kilobytes are given back for the life of the connection.
    let handshake =
        Box::pin(tokio::time::timeout(limit, shake_hands(socket, peer, &protocol, &mut ticket, &shared)));
    let (transport, mut endpoints) = match handshake.await {
        Ok(Ok(Some(opened))) => opened,
        // A browser's spare connections time out all the time, and health checks just leave.
        Ok(Ok(None)) | Err(_) => return,
        Ok(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => return,
        Ok(Err(error)) => {
            return shared.complain(format_args!("HANDSHAKE failed with {}: {error}", peer.ip()));
        }
    };
    endpoints.remote_name = shared.name_of(endpoints.remote.ip()).await;
    let (id, link) = shared.new_link();
    if let Some(seconds) = shared.options.keep_alive {
        let idle = Duration::from_secs(seconds.into());
        link.state().new_keep_alive =
            Some(Some(KeepAlive { idle, interval: idle, count: KEEP_ALIVE_PROBES }));
    }
    shared.inbox.post(Wakeup::Accepted(id, listener, endpoints, link.clone()));
    shared.pump(id, &link, transport).await;
}

/// Gives None for a client that was refused, or that only wanted the page.
async fn shake_hands(
    mut socket: TcpStream,
    peer: SocketAddr,
    protocol: &Protocol,
    ticket: &mut Ticket<'_>,
    shared: &Shared,
) -> io::Result<Option<(Transport, Box<Endpoints>)>> {
    let options = &shared.options;
    socket.set_nodelay(true)?;
    let (local, descriptor) = (socket.local_addr()?, socket.as_raw_fd());
    let is_proxy = options.trusted_proxies.iter().any(|range| range.contains(peer.ip()));
    let remote = if is_proxy { proxy::read_client_address(&mut socket).await?.unwrap_or(peer) } else { peer };
    if !ticket.claim_address(remote.ip()) {
        refuse(&socket, remote, protocol, "--max-connections-per-address", shared);
        return Ok(None);
    }
    let (mut stream, tls): (Box<dyn Stream>, _) = match &protocol.tls {
        Some(acceptor) if !protocol.tls_is_optional || begins_with_tls(&socket).await? => {
            let secured = acceptor.accept(socket).await?;
            let session = tls::describe(secured.get_ref().1);
            (Box::new(secured), Some(session))
        }
        _ => (Box::new(socket), None),
    };
    if protocol.websocket {
        let Some((upgraded, framing)) = web::serve(stream, &options.websocket_origins).await? else {
            return Ok(None);
        };
        stream = Box::new(WebSocket::new(upgraded, framing, options.max_line_bytes).await);
    }
    let is_plain = tls.is_none() && !protocol.websocket;
    let endpoints = Endpoints { local, remote, remote_name: String::new(), tls };
    Ok(Some((Transport { stream, socket: descriptor, is_plain }, Box::new(endpoints))))
}

async fn begins_with_tls(socket: &TcpStream) -> io::Result<bool> {
    const HANDSHAKE_RECORD: u8 = 22;
    let mut first = [0];
    socket.peek(&mut first).await.map(|_| first == [HANDSHAKE_RECORD])
}

fn refuse(socket: &TcpStream, client: SocketAddr, protocol: &Protocol, limit: &str, shared: &Shared) {
    shared.complain(format_args!(
        "SERVER FULL: refusing connection from {}, port {} ({limit})",
        client.ip(),
        client.port()
    ));
    // A full server spends nothing on a TLS handshake, so those clients get no explanation.
    if protocol.tls.is_none() {
        let heading: &[u8] =
            if protocol.websocket { b"HTTP/1.0 503 Service Unavailable\r\n\r\n" } else { b"" };
        let _ =
            (&*SockRef::from(socket)).write(&[heading, &lock(&shared.settings).server_full_message].concat());
    }
}
