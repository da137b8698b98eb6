//! Listening ports.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};
use stampede_connections::ListenerId;
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use super::handshake::{Protocol, welcome};
use super::thread::{NetworkThread, Shared};

const BACKLOG: i32 = 4096;

/// The pause after a failed `accept`, which would fail again at once while descriptors are short.
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// A port that is ours but refuses clients as yet. Binding first reports a clash before a long load.
pub struct BoundPort {
    socket: Socket,
    address: SocketAddr,
    pub protocol: Protocol,
}

impl BoundPort {
    pub fn bind(mut address: SocketAddr, protocol: Protocol) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        address = socket.local_addr()?.as_socket().unwrap_or(address);
        Ok(Self { socket, address, protocol })
    }

    /// The address, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

/// Accepts clients until dropped.
pub struct OpenPort {
    socket: Arc<TcpListener>,
    acceptor: AbortHandle,
}

impl OpenPort {
    pub fn start(id: ListenerId, port: BoundPort, thread: &NetworkThread) -> io::Result<Self> {
        port.socket.listen(BACKLOG)?;
        let _context = thread.runtime().enter();
        let socket = Arc::new(TcpListener::from_std(port.socket.into())?);
        let acceptor =
            tokio::spawn(accept_clients(id, socket.clone(), port.protocol, thread.shared().clone()));
        Ok(Self { socket, acceptor: acceptor.abort_handle() })
    }
}

impl Drop for OpenPort {
    fn drop(&mut self) {
        self.acceptor.abort();
        // The acceptor, and perhaps a checkpointer, hold the descriptor a little longer. This frees the port now.
        let _ = SockRef::from(&*self.socket).shutdown(Shutdown::Read);
    }
}

async fn accept_clients(id: ListenerId, socket: Arc<TcpListener>, protocol: Protocol, shared: Arc<Shared>) {
    loop {
        match socket.accept().await {
            Ok((stream, remote)) => {
                tokio::spawn(welcome(id, stream, remote, protocol.clone(), shared.clone()));
                // Otherwise a burst of clients who are yet to be refused could take every descriptor.
                tokio::task::yield_now().await;
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                shared.complain(format_args!("NETWORK: Cannot accept connections for now: {error}"));
                tokio::time::sleep(RETRY_DELAY).await;
            }
        }
    }
}
