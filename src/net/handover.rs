//! Both sides of passing every connection from one process to the next.
//!
//! The old process freezes its network thread, so that no byte moves, and copies what it holds into a record. It
//! changes nothing until the new one has said that it is ready. If that never comes, thawing is all that it takes
//! to play on. The new process in turn touches no socket until it has been told that the old one has let go.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use stampede_connections::{ConnectionId, ListenerId};

use super::descriptors::{Incoming, Outgoing};
use super::inbox::Wakeup;
use super::latecomers::{self, Latecomers};
use super::link_record::{Arriving, Leaving, LinkRecord};
use super::telnet::Decoder;
use super::thread::Frozen;
use super::{Connection, Network};

#[derive(Serialize, Deserialize)]
pub struct NetworkRecord {
    connections: Vec<(ConnectionRecord, LinkRecord)>,
    last_connection: ConnectionId,
    last_listener: ListenerId,
    latecomers_sender: usize,
    latecomers_receiver: usize,
}

#[derive(Serialize, Deserialize)]
struct ConnectionRecord {
    id: ConnectionId,
    client: Option<IpAddr>,
    decoder: Decoder,
    binary: bool,
    paused: bool,
    ended: bool,
}

/// The old process's side. Dropping it calls the hand-over off.
pub struct Offer {
    links: Vec<Leaving>,
    _frozen: Frozen,
}

impl Offer {
    /// Until it is dropped or completed, nothing may wait for the network thread, so no MOO code may run.
    pub fn make(network: &mut Network, descriptors: &mut Outgoing) -> io::Result<(Self, NetworkRecord)> {
        network.flush();
        let latecomers = network.latecomers.take().map_or_else(Latecomers::new, Ok)?;
        let latecomers = network.latecomers.insert(latecomers);
        let mut offer = Self { links: Vec::new(), _frozen: network.thread.freeze()? };
        let mut connections = Vec::new();
        for (&id, Connection { link, client, decoder, binary, paused, ended }) in &network.connections {
            let (leaving, link) = Leaving::prepare(link.clone(), descriptors)?;
            offer.links.push(leaving);
            let record = ConnectionRecord {
                id,
                client: *client,
                decoder: decoder.clone(),
                binary: *binary,
                paused: *paused,
                ended: *ended,
            };
            connections.push((record, link));
        }
        let record = NetworkRecord {
            connections,
            last_connection: network.thread.shared().last_connection.load(Relaxed),
            last_listener: network.last_listener,
            latecomers_sender: descriptors.add(latecomers.sender.as_raw_fd()),
            latecomers_receiver: descriptors.add(latecomers.receiver.as_raw_fd()),
        };
        Ok((offer, record))
    }

    /// The socket of an open port.
    pub fn port(network: &Network, id: ListenerId) -> Option<RawFd> {
        network.listeners.get(&id).map(|port| port.descriptor())
    }

    pub fn complete(self, network: &mut Network) -> Remnant {
        self.links.into_iter().for_each(Leaving::depart);
        network.connections.clear();
        network.postponed.clear();
        network.listeners.drain().for_each(|(_, port)| port.let_go());
        Remnant { sender: network.latecomers.take().expect("an offer makes them").into_sender() }
    }
}

/// What a replaced server still has to do with its network: relay, and finish handshakes.
pub struct Remnant {
    sender: UnixDatagram,
}

impl Remnant {
    /// Passes on the clients who have finished their handshakes, and gives the signals that have come.
    pub fn tend(&self, network: &Network) -> Vec<libc::c_int> {
        let mut notices = Vec::new();
        let mut signals = Vec::new();
        network.thread.shared().inbox.take(&mut notices);
        for notice in notices {
            match notice {
                Wakeup::Accepted(_, listener, endpoints, link) => {
                    let send = |_frozen| latecomers::send(&self.sender, listener, endpoints, link.clone());
                    if let Err(error) = network.thread.freeze().and_then(send) {
                        tracing::error!("NETWORK: Cannot hand a client to the new server: {error}");
                        let mut state = link.state();
                        state.closing = true;
                        network.thread.wake(state.pump_waker.take().into_iter().collect());
                    }
                }
                Wakeup::Signal(number) => signals.push(number),
                _ => {}
            }
        }
        signals
    }

    /// Whether the last of this process's clients has left it.
    pub fn is_done(&self, network: &Network) -> bool {
        let shared = network.thread.shared().clone();
        // Asked there, so that a client who has been accepted is counted even if its task has yet to start.
        let is_idle = async move {
            tokio::task::yield_now().await;
            shared.is_idle()
        };
        network.thread.wait_for(is_idle).unwrap_or(true)
    }
}

/// The new process's side: all has arrived, and nothing has been touched.
pub struct Inheritance {
    connections: Vec<(ConnectionRecord, Arriving)>,
    latecomers: Latecomers,
}

impl Inheritance {
    pub fn unpack(
        record: NetworkRecord,
        descriptors: &mut Incoming,
        network: &mut Network,
    ) -> io::Result<Self> {
        network.thread.shared().last_connection.store(record.last_connection, Relaxed);
        network.last_listener = record.last_listener;
        let sender = descriptors.take(record.latecomers_sender)?;
        let receiver = descriptors.take(record.latecomers_receiver)?;
        let unpack = |(connection, link)| Ok((connection, Arriving::unpack(link, descriptors)?));
        Ok(Self {
            connections: record.connections.into_iter().map(unpack).collect::<io::Result<_>>()?,
            latecomers: Latecomers::inherit(sender, receiver),
        })
    }

    pub fn start(mut self, network: &mut Network) {
        let shared = network.thread.shared();
        for (ConnectionRecord { id, client, decoder, binary, paused, ended }, arriving) in self.connections {
            let link = arriving.link.clone();
            let decoder = decoder.with_max_length(shared.options.max_line_bytes);
            network.connections.insert(id, Connection { link, client, decoder, binary, paused, ended });
            network.postponed.push(Wakeup::Readable(id));
            network.thread.runtime().spawn(arriving.serve(id, client, shared.clone()));
        }
        if let Err(error) = self.latecomers.start_receiving(&network.thread) {
            tracing::error!("NETWORK: Cannot take over the clients who are still connecting: {error}");
        }
        network.latecomers = Some(self.latecomers);
    }
}
