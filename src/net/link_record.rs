//! One connection's sockets and unfinished business, on their way from one process to another.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stampede_connections::{ConnectionId, KeepAlive, latin1};

use super::descriptors::{Incoming, Outgoing};
use super::inbox::Wakeup;
use super::link::{Departure, Link, Stream, Transport};
use super::outbox::OutboxRecord;
use super::thread::Shared;

#[derive(Serialize, Deserialize)]
pub struct LinkRecord {
    /// None if it has failed.
    socket: Option<usize>,
    /// Where the bytes are read and written, if not on the TCP socket itself.
    relay: Option<usize>,
    #[serde(with = "latin1")]
    input: Vec<u8>,
    input_ended: bool,
    outbox: OutboxRecord,
    /// A change that the socket has yet to get, if the list has one. None there turns keep-alives off.
    new_keep_alive: Vec<Option<KeepAlive>>,
}

/// A link whose record has been made. Unless it is told to [`depart`](Self::depart), it carries on as before.
pub struct Leaving {
    link: Arc<Link>,
    /// Our end of a new relay, and the next process's.
    relay: Option<(UnixStream, UnixStream)>,
}

impl Leaving {
    /// The network thread must be frozen from now until the record has been sent, and this has been used or dropped.
    pub fn prepare(link: Arc<Link>, descriptors: &mut Outgoing) -> io::Result<(Self, LinkRecord)> {
        let state = link.state();
        let relay = state.needs_relay().then(relay_sockets).transpose()?;
        let unwritten = state.stalled_batch.as_ref().map_or(&[][..], |(batch, written)| &batch[*written..]);
        let their_relay = relay.as_ref().map(|(_, theirs)| theirs.as_raw_fd()).or(state.relay);
        let record = LinkRecord {
            socket: state.socket.map(|socket| descriptors.add(socket)),
            relay: their_relay.map(|relay| descriptors.add(relay)),
            input: state.input.clone(),
            input_ended: state.input_ended,
            outbox: state.outbox.record(unwritten),
            new_keep_alive: state.new_keep_alive.into_iter().collect(),
        };
        drop(state);
        Ok((Self { link, relay }, record))
    }

    pub fn depart(self) {
        let mut state = self.link.state();
        state.departure = Some(self.relay.map_or(Departure::LetGo, |(ours, _)| Departure::Relay(ours)));
        state.outbox = Default::default();
        if let Some(pump) = state.pump_waker.take() {
            pump.wake();
        }
    }
}

fn relay_sockets() -> io::Result<(UnixStream, UnixStream)> {
    let (ours, theirs) = UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    theirs.set_nonblocking(true)?;
    Ok((ours, theirs))
}

/// A link that has come from another process, and has no pump yet.
pub struct Arriving {
    pub link: Arc<Link>,
    socket: Option<OwnedFd>,
    relay: Option<OwnedFd>,
}

impl Arriving {
    pub fn unpack(record: LinkRecord, descriptors: &mut Incoming) -> io::Result<Self> {
        let link = Arc::<Link>::default();
        let mut state = link.state();
        state.input = record.input;
        state.input_ended = record.input_ended;
        state.broken = record.socket.is_none();
        state.outbox = record.outbox.into();
        state.new_keep_alive = record.new_keep_alive.first().copied();
        drop(state);
        let mut take = |place: Option<usize>| place.map(|place| descriptors.take(place)).transpose();
        Ok(Self { link, socket: take(record.socket)?, relay: take(record.relay)? })
    }

    /// Serves it to its end, on the network thread. `client` is whom it counts against, if it is an incoming one.
    pub async fn serve(self, id: ConnectionId, client: Option<IpAddr>, shared: Arc<Shared>) {
        let Self { link, socket, relay } = self;
        let Some(socket) = socket else { return };
        let _ticket = client.map(|address| shared.admission.readmit(address, relay.is_some()));
        let descriptor = socket.as_raw_fd();
        let is_plain = relay.is_none();
        link.state().relay = relay.as_ref().map(AsRawFd::as_raw_fd);
        // Behind a relay, the TCP socket is kept only so that its keep-alives can be set.
        let (stream, _socket) = match relay {
            Some(relay) => (tokio::net::UnixStream::from_std(relay.into()).map(boxed), Some(socket)),
            None => (tokio::net::TcpStream::from_std(socket.into()).map(boxed), None),
        };
        match stream {
            Ok(stream) => shared.pump(id, &link, Transport { stream, socket: descriptor, is_plain }).await,
            Err(error) => {
                tracing::error!("NETWORK: Cannot take over a connection: {error}");
                let mut state = link.state();
                state.relay = None;
                state.broken = true;
                drop(state);
                shared.inbox.post(Wakeup::Readable(id));
            }
        }
    }
}

fn boxed(stream: impl Stream + 'static) -> Box<dyn Stream> {
    Box::new(stream)
}
