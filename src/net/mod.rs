//! The network front end.
//!
//! Sockets live on a thread of their own. [`Network`] is the VM thread's handle on it: input is collected
//! and output released in batches, between tasks. Bytes are decoded on the VM thread as they are collected,
//! so that a task which changes a connection's mode affects all that arrives after it.

mod admission;
pub(crate) mod descriptors;
pub(crate) mod handover;
mod handshake;
mod inbox;
mod latecomers;
mod link;
mod link_record;
mod listener;
mod names;
mod options;
mod outbound;
mod outbox;
mod proxy;
mod relay;
pub mod telnet;
mod thread;
pub mod tls;
pub(crate) mod web;
mod websocket;

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use stampede_connections::{ConnectRequest, ConnectionId, Endpoints, Event, KeepAlive, ListenerId, WhenFull};

use inbox::Wakeup;
use latecomers::Latecomers;
use link::{INPUT_WINDOW, Link};
use listener::OpenPort;
use telnet::{Decoder, Frame};
use thread::NetworkThread;

pub(crate) use admission::raise_descriptor_limit;
pub use handshake::Protocol;
pub use listener::BoundPort;
pub(crate) use listener::bind_beside;
pub use names::confirmed_name;
pub use options::ClientOptions;

/// What [`Network::collect`] found.
#[derive(Default)]
pub struct Arrivals {
    pub events: Vec<Event>,
    pub signals: Vec<libc::c_int>,
}

/// The world's `$server_options` that the network thread needs before a connection reaches the world.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WorldSettings {
    /// None turns reverse look-ups off.
    pub name_lookup_timeout: Option<Duration>,
    pub server_full_message: Vec<u8>,
}

struct Connection {
    link: Arc<Link>,
    /// The address that it counts against. None for an outbound one.
    client: Option<IpAddr>,
    decoder: Decoder,
    binary: bool,
    paused: bool,
    ended: bool,
}

pub struct Network {
    thread: NetworkThread,
    connections: HashMap<ConnectionId, Connection, foldhash::fast::RandomState>,
    listeners: HashMap<ListenerId, OpenPort>,
    last_listener: ListenerId,
    /// Work for the next round that the network thread will not announce again.
    postponed: Vec<Wakeup>,
    /// Connections whose pumps have something to do at the next flush.
    touched: Vec<Arc<Link>>,
    /// From the first restart on.
    latecomers: Option<Latecomers>,
}

impl Network {
    /// Starts the network thread, which unparks the calling thread whenever there is something to collect.
    pub fn start(options: ClientOptions) -> io::Result<Self> {
        Ok(Self {
            thread: NetworkThread::start(options)?,
            connections: HashMap::default(),
            listeners: HashMap::new(),
            last_listener: 0,
            postponed: Vec::new(),
            touched: Vec::new(),
            latecomers: None,
        })
    }

    pub fn configure(&self, settings: WorldSettings) {
        *lock(&self.thread.shared().settings) = settings;
    }

    /// Reports `signal` as an arrival from now on, in place of its usual effect.
    pub fn catch_signal(&self, signal: libc::c_int) -> io::Result<()> {
        self.thread.catch_signal(signal)
    }

    pub fn listen(&mut self, port: BoundPort) -> io::Result<ListenerId> {
        self.last_listener += 1;
        self.listen_as(self.last_listener, port)
    }

    /// For a port that had this id in the process before.
    pub(crate) fn listen_as(&mut self, id: ListenerId, port: BoundPort) -> io::Result<ListenerId> {
        self.listeners.insert(id, OpenPort::start(id, port, &self.thread)?);
        Ok(id)
    }

    /// Frees the port at once. Connections made through it stay.
    pub fn unlisten(&mut self, listener: ListenerId) {
        self.listeners.remove(&listener);
    }

    /// The host name of one of this machine's addresses, or its digits.
    pub fn own_name(&self, address: IpAddr) -> String {
        let shared = self.thread.shared().clone();
        let name = (!address.is_unspecified())
            .then(|| self.thread.wait_for(async move { shared.name_of(address).await }));
        name.and_then(Result::ok).unwrap_or_else(|| address.to_string())
    }

    /// Opens a connection. The calling task waits, as on the old servers, and so do all others.
    pub fn connect(&mut self, request: &ConnectRequest) -> io::Result<(ConnectionId, Endpoints)> {
        let opened =
            self.thread.wait_for(outbound::open(request.clone(), self.thread.shared().clone()))??;
        Ok(self.adopt_outbound(opened))
    }

    /// Starts to open a connection. `done` is called on the network thread.
    pub(crate) fn dial(
        &self,
        request: &ConnectRequest,
        done: impl FnOnce(io::Result<outbound::Opened>) + Send + 'static,
    ) {
        let opening = outbound::open(request.clone(), self.thread.shared().clone());
        self.thread.runtime().spawn(async move { done(opening.await) });
    }

    pub(crate) fn adopt_outbound(&mut self, opened: outbound::Opened) -> (ConnectionId, Endpoints) {
        let outbound::Opened { transport, endpoints } = opened;
        let shared = self.thread.shared().clone();
        let (id, link) = shared.new_link();
        self.adopt(id, link.clone(), None);
        self.thread.runtime().spawn(async move { shared.pump(id, &link, transport).await });
        (id, endpoints)
    }

    /// Whether [`Self::collect`] would find anything. Ask before parking: any wait on a channel in between
    /// may have used up the wake-up.
    pub fn has_arrivals(&self) -> bool {
        !self.postponed.is_empty() || !self.thread.shared().inbox.is_empty()
    }

    /// Adds all that has happened since the last call to `arrivals`.
    pub fn collect(&mut self, arrivals: &mut Arrivals) {
        self.collect_with_time(arrivals);
    }

    /// Also gives when the first of it arrived.
    pub(crate) fn collect_with_time(&mut self, arrivals: &mut Arrivals) -> Option<std::time::Instant> {
        let mut notices = std::mem::take(&mut self.postponed);
        let first_arrived = self.thread.shared().inbox.take(&mut notices);
        for notice in notices {
            match notice {
                Wakeup::Accepted(id, listener, endpoints, link) => {
                    self.adopt(id, link, Some(endpoints.remote.ip()));
                    arrivals.events.push(Event::Accepted(id, listener, endpoints));
                }
                Wakeup::Readable(id) => self.read(id, &mut arrivals.events),
                Wakeup::Signal(number) => arrivals.signals.push(number),
            }
        }
        first_arrived
    }

    fn adopt(&mut self, id: ConnectionId, link: Arc<Link>, client: Option<IpAddr>) {
        let decoder = Decoder::new(self.thread.shared().options.max_line_bytes);
        self.connections.insert(
            id,
            Connection { link, client, decoder, binary: false, paused: client.is_some(), ended: false },
        );
    }

    fn read(&mut self, id: ConnectionId, events: &mut Vec<Event>) {
        let Some(connection) = self.connections.get_mut(&id).filter(|connection| !connection.ended) else {
            return;
        };
        let mut state = connection.link.state();
        if connection.paused && !state.broken {
            return;
        }
        let bytes = std::mem::take(&mut state.input);
        let at_end = state.input_ended || state.broken;
        state.announced = at_end;
        drop(state);
        if bytes.len() >= INPUT_WINDOW {
            self.touched.push(connection.link.clone());
        }
        if bytes.is_empty() {
            connection.ended = at_end;
        } else if connection.decode(id, bytes, events).is_err() {
            let limit = self.thread.shared().options.max_line_bytes;
            tracing::error!("NETWORK: Closing a connection whose line passed --max-line-bytes ({limit})");
            let farewell = format!("*** Line too long: the limit is {limit} bytes ***");
            connection.link.state().outbox.push(
                farewell.as_bytes(),
                b"\r\n",
                usize::MAX,
                WhenFull::DropOldest,
            );
            connection.ended = true;
        } else if at_end {
            // Its last commands get their turn before the world hears that it has gone.
            self.postponed.push(Wakeup::Readable(id));
        }
        if connection.ended {
            events.push(Event::Ended(id));
        }
    }

    /// Queues `text` and `ending` as one message, to go at the next flush. Returns false if it was refused.
    pub fn send(
        &mut self,
        id: ConnectionId,
        text: &[u8],
        ending: &[u8],
        limit: usize,
        when_full: WhenFull,
    ) -> bool {
        let Some(Connection { link, .. }) = self.connections.get(&id) else { return true };
        let mut state = link.state();
        let queued = state.outbox.push(text, ending, limit, when_full);
        if state.outbox.is_bursting(limit) {
            state.held = false;
            state.pump_waker.take().into_iter().for_each(Waker::wake);
        } else if !std::mem::replace(&mut state.held, true) {
            self.touched.push(link.clone());
        }
        queued
    }

    pub fn buffered_output_length(&self, id: ConnectionId) -> usize {
        self.connections.get(&id).map_or(0, |connection| connection.link.state().outbox.buffered_length())
    }

    pub fn set_binary(&mut self, id: ConnectionId, binary: bool) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.binary = binary;
        }
    }

    pub fn take_partial_line(&mut self, id: ConnectionId) -> Option<Vec<u8>> {
        let decoder = &mut self.connections.get_mut(&id)?.decoder;
        decoder.has_partial_line().then(|| decoder.take_partial_line())
    }

    pub fn set_paused(&mut self, id: ConnectionId, paused: bool) {
        if let Some(connection) = self.connections.get_mut(&id)
            && std::mem::replace(&mut connection.paused, paused)
            && !paused
        {
            self.postponed.push(Wakeup::Readable(id));
        }
    }

    pub fn set_keep_alive(&mut self, id: ConnectionId, keep_alive: Option<KeepAlive>) {
        if let Some(Connection { link, .. }) = self.connections.get(&id) {
            link.state().new_keep_alive = Some(keep_alive);
            self.touched.push(link.clone());
        }
    }

    /// Closes the connection once its output has gone. No further event mentions it.
    pub fn close(&mut self, id: ConnectionId) {
        if let Some(Connection { link, .. }) = self.connections.remove(&id) {
            let mut state = link.state();
            (state.closing, state.held) = (true, false);
            drop(state);
            self.touched.push(link);
        }
    }

    /// The same as [`flush`](Self::flush), for a thread that has nothing else to do. A few writes cost it less than
    /// waking the network thread would.
    pub fn flush_before_rest(&mut self) {
        const MOST_WRITES: usize = 4;
        if self.touched.len() <= MOST_WRITES {
            // A link that needs its pump for more than output is listed once more, and is then no longer held.
            self.touched.retain(|link| {
                let mut state = link.state();
                let is_done = state.write_at_once();
                state.held = false;
                !is_done
            });
        }
        self.flush();
    }

    /// Hands everything sent since the last flush to the network thread, with one wake-up.
    pub fn flush(&mut self) {
        let release = |link: Arc<Link>| {
            let mut state = link.state();
            state.held = false;
            state.pump_waker.take()
        };
        let pumps: Vec<Waker> = self.touched.drain(..).filter_map(release).collect();
        if !pumps.is_empty() {
            self.thread.wake(pumps);
        }
    }

    /// Closes every port and connection.
    pub fn close_all(&mut self) {
        self.listeners.clear();
        let open: Vec<ConnectionId> = self.connections.keys().copied().collect();
        open.into_iter().for_each(|id| self.close(id));
        self.flush();
    }

    /// Ends the network thread, after a short wait for closed connections to take their last output.
    pub fn stop(&mut self) {
        self.thread.stop();
    }
}

impl Connection {
    fn decode(
        &mut self,
        id: ConnectionId,
        bytes: Vec<u8>,
        events: &mut Vec<Event>,
    ) -> Result<(), telnet::TooLong> {
        if self.binary {
            events.push(Event::Binary(id, [self.decoder.take_partial_line(), bytes].concat()));
            return Ok(());
        }
        self.decoder.feed(&bytes, |frame| {
            events.push(match frame {
                Frame::Line(line) => Event::Line(id, line.to_vec()),
                Frame::Command(command) => Event::TelnetCommand(id, command.to_vec()),
            })
        })
    }
}

/// Locks `mutex` even if a thread panicked while holding it: queues of bytes stay usable.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
