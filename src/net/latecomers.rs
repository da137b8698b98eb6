//! Clients who were in the middle of a handshake when their server was replaced.
//!
//! The old process finishes the handshake, and then sends the connection as a datagram. The pair of sockets for
//! that goes from each server to the next, so the datagram reaches whichever one runs the world by then.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stampede_connections::{Endpoints, ListenerId};
use tokio::io::Interest;
use tokio::task::AbortHandle;

use super::descriptors::{self, Incoming, Outgoing};
use super::inbox::Wakeup;
use super::link::Link;
use super::link_record::{Arriving, Leaving, LinkRecord};
use super::thread::{NetworkThread, Shared};

/// Room for the input that is read before the world has accepted a client, at six bytes of JSON for each.
const MOST_BYTES: usize = 64 << 10;

#[derive(Serialize, Deserialize)]
struct Latecomer {
    listener: ListenerId,
    endpoints: Box<Endpoints>,
    link: LinkRecord,
}

pub struct Latecomers {
    pub sender: UnixDatagram,
    pub receiver: UnixDatagram,
    receiving: Option<AbortHandle>,
}

impl Latecomers {
    pub fn new() -> io::Result<Self> {
        let (sender, receiver) = UnixDatagram::pair()?;
        receiver.set_nonblocking(true)?;
        Ok(Self::inherit(sender.into(), receiver.into()))
    }

    pub fn inherit(sender: OwnedFd, receiver: OwnedFd) -> Self {
        Self { sender: sender.into(), receiver: receiver.into(), receiving: None }
    }

    pub fn start_receiving(&mut self, thread: &NetworkThread) -> io::Result<()> {
        let _context = thread.runtime().enter();
        let receiver = tokio::net::UnixDatagram::from_std(self.receiver.try_clone()?)?;
        self.receiving = Some(tokio::spawn(receive(receiver, thread.shared().clone())).abort_handle());
        Ok(())
    }

    pub fn into_sender(self) -> UnixDatagram {
        if let Some(task) = self.receiving {
            task.abort();
        }
        self.sender
    }
}

/// The network thread must be frozen.
pub fn send(
    sender: &UnixDatagram,
    listener: ListenerId,
    endpoints: Box<Endpoints>,
    link: Arc<Link>,
) -> io::Result<()> {
    let mut sockets = Outgoing::default();
    let (leaving, link) = Leaving::prepare(link, &mut sockets)?;
    descriptors::send(sender, &serde_json::to_vec(&Latecomer { listener, endpoints, link })?, &sockets.0)?;
    leaving.depart();
    Ok(())
}

async fn receive(receiver: tokio::net::UnixDatagram, shared: Arc<Shared>) {
    loop {
        if let Err(error) = receiver.async_io(Interest::READABLE, || admit_next(&receiver, &shared)).await {
            shared.complain(format_args!("NETWORK: Cannot take over a client from the last server: {error}"));
        }
    }
}

fn admit_next(receiver: &tokio::net::UnixDatagram, shared: &Arc<Shared>) -> io::Result<()> {
    let mut message = vec![0; MOST_BYTES];
    let mut sockets = Incoming::default();
    let length = descriptors::receive(receiver, &mut message, &mut sockets)?;
    let Latecomer { listener, endpoints, link } = serde_json::from_slice(&message[..length])?;
    let arriving = Arriving::unpack(link, &mut sockets)?;
    let shared = shared.clone();
    // In one poll, so that no hand-over can find the client announced and its pump not started.
    tokio::spawn(async move {
        let (id, _) = shared.new_link();
        let client = endpoints.remote.ip();
        shared.inbox.post(Wakeup::Accepted(id, listener, endpoints, arriving.link.clone()));
        shared.inbox.post(Wakeup::Readable(id));
        arriving.serve(id, Some(client), shared).await;
    });
    Ok(())
}
