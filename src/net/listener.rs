//! Listening ports.

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::net::sockopt::set_socket_reuseport;
use socket2::{Domain, SockRef, Socket, Type};
use stampede_connections::ListenerId;
use tokio::net::{TcpListener, TcpStream};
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
    /// The socket that had this port under another address. Clients may be waiting in it.
    replaced: Option<Socket>,
}

impl BoundPort {
    pub fn bind(address: SocketAddr, protocol: Protocol) -> io::Result<Self> {
        let socket = new_socket(address)?;
        socket.bind(&address.into())?;
        Self::inherit(socket.into(), protocol)
    }

    /// A socket that is bound already, and may be listening.
    pub(crate) fn inherit(socket: OwnedFd, protocol: Protocol) -> io::Result<Self> {
        let socket = Socket::from(socket);
        let address = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidInput)?;
        Ok(Self { socket, address, protocol, replaced: None })
    }

    /// Binds the port that `listening` has, under another address, and closes that once this one listens.
    pub(crate) fn replace(listening: OwnedFd, address: SocketAddr, protocol: Protocol) -> io::Result<Self> {
        let socket = bind_beside(listening.as_fd(), address)?;
        Ok(Self { replaced: Some(listening.into()), ..Self::inherit(socket.into(), protocol)? })
    }

    /// Lets clients queue. Two sockets that are only bound can have one port, so this may fail too.
    pub(crate) fn listen(&self) -> io::Result<()> {
        self.socket.listen(BACKLOG)
    }

    /// The address, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

fn new_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// One address and all addresses can have the same port at once only if both sockets allow it.
pub fn bind_beside(listening: BorrowedFd, address: SocketAddr) -> io::Result<Socket> {
    let socket = new_socket(address)?;
    set_socket_reuseport(listening, true)?;
    set_socket_reuseport(&socket, true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Accepts clients until dropped.
pub struct OpenPort {
    socket: Arc<TcpListener>,
    acceptor: AbortHandle,
    is_handed_over: bool,
}

impl OpenPort {
    pub fn start(id: ListenerId, port: BoundPort, thread: &NetworkThread) -> io::Result<Self> {
        port.listen()?;
        let _context = thread.runtime().enter();
        let socket = Arc::new(TcpListener::from_std(port.socket.into())?);
        let shared = thread.shared();
        if let Some(replaced) = port.replaced {
            let replaced = std::net::TcpListener::from(replaced);
            while let Ok((stream, remote)) = replaced.accept() {
                stream.set_nonblocking(true)?;
                tokio::spawn(welcome(
                    id,
                    TcpStream::from_std(stream)?,
                    remote,
                    port.protocol.clone(),
                    shared.clone(),
                ));
            }
            let _ = SockRef::from(&replaced).shutdown(Shutdown::Read);
        }
        let acceptor = tokio::spawn(accept_clients(id, socket.clone(), port.protocol, shared.clone()));
        Ok(Self { socket, acceptor: acceptor.abort_handle(), is_handed_over: false })
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Stops accepting, and leaves the port open for the process that shares the socket.
    pub fn let_go(mut self) {
        self.is_handed_over = true;
    }
}

impl Drop for OpenPort {
    fn drop(&mut self) {
        self.acceptor.abort();
        // The acceptor, and perhaps a checkpointer, hold the descriptor a little longer. This frees the port now.
        if !self.is_handed_over {
            let _ = SockRef::from(&*self.socket).shutdown(Shutdown::Read);
        }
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
