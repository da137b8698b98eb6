//! Listening ports, and a client's way from `accept` to the world.

use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};
use stampede_tasks::{Endpoints, ListenerId};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

use super::inbox::Notice;
use super::link::Transport;
use super::lock;
use super::thread::{NetworkThread, Shared};

const BACKLOG: i32 = 4096;

/// The pause after a failed `accept`, which would fail again at once while descriptors are short.
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// A port that is ours but refuses clients as yet. Binding first reports a clash before a long load.
pub struct BoundPort {
    socket: Socket,
    address: SocketAddr,
}

impl BoundPort {
    pub fn bind(mut address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        address = socket.local_addr()?.as_socket().unwrap_or(address);
        Ok(Self { socket, address })
    }

    /// The address, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

/// Accepts clients until dropped.
pub struct Listener {
    socket: Arc<TcpListener>,
    acceptor: AbortHandle,
}

impl Listener {
    pub fn start(id: ListenerId, port: BoundPort, thread: &NetworkThread) -> io::Result<Self> {
        port.socket.listen(BACKLOG)?;
        let _context = thread.runtime().enter();
        let socket = Arc::new(TcpListener::from_std(port.socket.into())?);
        let acceptor = tokio::spawn(accept_clients(id, socket.clone(), thread.shared().clone()));
        Ok(Self { socket, acceptor: acceptor.abort_handle() })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.acceptor.abort();
        // The acceptor, and perhaps a checkpointer, hold the descriptor a little longer. This frees the port now.
        let _ = SockRef::from(&*self.socket).shutdown(Shutdown::Read);
    }
}

async fn accept_clients(id: ListenerId, socket: Arc<TcpListener>, shared: Arc<Shared>) {
    let mut failing = false;
    loop {
        match socket.accept().await {
            Ok((stream, remote)) => {
                failing = false;
                tokio::spawn(welcome(id, stream, remote, shared.clone()));
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    tracing::error!("NETWORK: Cannot accept connections for now: {error}");
                }
                tokio::time::sleep(RETRY_DELAY).await;
            }
        }
    }
}

async fn welcome(listener: ListenerId, stream: TcpStream, remote: SocketAddr, shared: Arc<Shared>) {
    let Some(mut ticket) = shared.admission.admit() else {
        return refuse(&stream, remote, "--max-connections", &shared);
    };
    if !ticket.claim_address(remote.ip()) {
        return refuse(&stream, remote, "--max-connections-per-address", &shared);
    }
    let Ok(local) = stream.set_nodelay(true).and_then(|()| stream.local_addr()) else { return };
    let remote_name = shared.name_of(remote.ip()).await;
    let endpoints = Box::new(Endpoints { local, remote, remote_name, tls: None });
    let transport = Transport { socket: stream.as_raw_fd(), stream: Box::new(stream) };
    let (id, link) = shared.new_link();
    shared.inbox.post(Notice::Accepted(id, listener, endpoints, link.clone()));
    shared.pump(id, &link, transport).await;
}

fn refuse(stream: &TcpStream, remote: SocketAddr, limit: &str, shared: &Shared) {
    tracing::error!(
        "SERVER FULL: refusing connection from {}, port {} ({limit})",
        remote.ip(),
        remote.port()
    );
    let _ = (&*SockRef::from(stream)).write(&lock(&shared.settings).server_full_message);
}
