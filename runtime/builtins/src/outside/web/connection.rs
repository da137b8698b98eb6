//! TCP and TLS streams, on which every wait ends at the transfer's deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use rustls::pki_types::ServerName;
use rustls::{ClientConnection, StreamOwned};

use super::failure::{BAD_CERTIFICATE, BAD_HANDSHAKE, FetchFailure, NO_CONNECTION, NO_HOST, TIMED_OUT};

/// The longest wait between looks at the deadline, and the head start of one address over the next.
const POLL: Duration = Duration::from_millis(200);
const MAX_ADDRESSES: usize = 16;

pub trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

pub type Stream = Box<dyn Duplex>;

/// The transfer's timeout, or the end of its task if that comes sooner.
#[derive(Clone)]
pub struct Deadline {
    end: Instant,
    should_stop: Arc<dyn Fn() -> bool + Send + Sync>,
}

impl Deadline {
    pub fn after(timeout: Duration, should_stop: Arc<dyn Fn() -> bool + Send + Sync>) -> Deadline {
        Deadline { end: Instant::now() + timeout, should_stop }
    }

    pub fn time_left(&self) -> io::Result<Duration> {
        let left = self.end.saturating_duration_since(Instant::now());
        if left.is_zero() || (self.should_stop)() { Err(ErrorKind::TimedOut.into()) } else { Ok(left) }
    }

    /// None once every sender has gone.
    fn receive<T>(&self, receiver: &Receiver<T>) -> io::Result<Option<T>> {
        loop {
            match receiver.recv_timeout(self.time_left()?.min(POLL)) {
                Err(RecvTimeoutError::Timeout) => {}
                received => return Ok(received.ok()),
            }
        }
    }
}

struct Socket {
    stream: TcpStream,
    deadline: Deadline,
}

impl Socket {
    fn retry(&mut self, mut attempt: impl FnMut(&mut TcpStream) -> io::Result<usize>) -> io::Result<usize> {
        loop {
            self.deadline.time_left()?;
            match attempt(&mut self.stream) {
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                result => return result,
            }
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(|stream| stream.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(|stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// At least one address. The system's resolver has no timeout, so it gets a thread.
pub fn resolve(name: &str, port: u16, deadline: &Deadline) -> Result<Vec<SocketAddr>, FetchFailure> {
    if let Ok(address) = name.parse() {
        return Ok(vec![SocketAddr::new(address, port)]);
    }
    let name = name.to_ascii_lowercase();
    if name == "localhost" || name.ends_with(".localhost") {
        return Ok(vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()]);
    }
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send((name, port).to_socket_addrs())).map_err(|_| NO_HOST)?;
    let found = deadline.receive(&receiver)?.and_then(Result::ok);
    let addresses: Vec<_> = found.into_iter().flatten().take(MAX_ADDRESSES).collect();
    if addresses.is_empty() { Err(NO_HOST) } else { Ok(addresses) }
}

/// Attempts overlap, so that an address which never answers does not use up the timeout.
fn first_to_answer(addresses: Vec<SocketAddr>, deadline: &Deadline) -> Result<TcpStream, FetchFailure> {
    let (sender, receiver) = mpsc::channel();
    for address in addresses {
        let sender = sender.clone();
        let timeout = deadline.time_left()?;
        let attempt = move || sender.send(TcpStream::connect_timeout(&address, timeout));
        thread::Builder::new().spawn(attempt).map_err(|_| NO_CONNECTION)?;
        if let Ok(Ok(stream)) = receiver.recv_timeout(POLL) {
            return Ok(stream);
        }
    }
    drop(sender);
    while let Some(attempt) = deadline.receive(&receiver)? {
        if let Ok(stream) = attempt {
            return Ok(stream);
        }
    }
    deadline.time_left()?;
    Err(NO_CONNECTION)
}

pub fn connect(name: &str, port: u16, deadline: &Deadline) -> Result<Stream, FetchFailure> {
    let stream = first_to_answer(resolve(name, port, deadline)?, deadline)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(POLL))?;
    stream.set_write_timeout(Some(POLL))?;
    Ok(Box::new(Socket { stream, deadline: deadline.clone() }))
}

struct Tls(StreamOwned<ClientConnection, Stream>);

impl Read for Tls {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer) {
            // Many web servers hang up without closing TLS first.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            result => result,
        }
    }
}

impl Write for Tls {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

pub fn start_tls(mut stream: Stream, name: &str) -> Result<Stream, FetchFailure> {
    let name = ServerName::try_from(name.trim_end_matches('.').to_owned()).map_err(|_| BAD_HANDSHAKE)?;
    let config = crate::outside::tls::client_config().map_err(|_| BAD_HANDSHAKE)?;
    let mut session = ClientConnection::new(config, name).map_err(|_| BAD_HANDSHAKE)?;
    while session.is_handshaking() {
        if let Err(error) = session.complete_io(&mut stream) {
            // A session that has failed goes on giving its reason.
            return Err(match session.process_new_packets() {
                Err(rustls::Error::InvalidCertificate(_)) => BAD_CERTIFICATE,
                _ if error.kind() == ErrorKind::TimedOut => TIMED_OUT,
                _ => BAD_HANDSHAKE,
            });
        }
    }
    Ok(Box::new(Tls(StreamOwned::new(session, stream))))
}
