//! What the two threads share for one connection, and the pump that moves it to and from the socket.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use stampede_connections::{ConnectionId, KeepAlive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::inbox::{Inbox, Wakeup};
use super::outbox::Outbox;
use super::{lock, relay};

/// Reading stops while this much waits for the VM thread, which makes TCP slow a flooding client down.
pub const INPUT_WINDOW: usize = 4 << 10;

/// How long a closed connection has to take its last output.
const LINGER: Duration = Duration::from_secs(2);

/// A byte stream to a client: TCP, or a layer over it.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Transport {
    pub stream: Box<dyn Stream>,
    /// The TCP socket at the bottom of `stream`, which owns it.
    pub socket: RawFd,
    /// Whether what is written to `stream` goes to the socket as it is.
    pub is_plain: bool,
}

#[derive(Default)]
pub struct Link(Mutex<LinkState>);

#[derive(Default)]
pub struct LinkState {
    pub input: Vec<u8>,
    /// The client will send no more.
    pub input_ended: bool,
    /// The socket has failed, in both directions.
    pub broken: bool,
    /// The VM thread knows that there is something to collect, and needs no further notice.
    pub announced: bool,
    pub outbox: Outbox,
    /// Output stays here until the running tasks are done, so that it leaves in one write.
    pub held: bool,
    pub closing: bool,
    pub new_keep_alive: Option<Option<KeepAlive>>,
    pub pump_waker: Option<Waker>,
    /// The pump's socket, while that is open and takes output as it is.
    plain_socket: Option<RawFd>,
    /// The pump's TCP socket, while that is open.
    pub socket: Option<RawFd>,
    /// The pump's socket to the process that speaks TLS or WebSocket for it, if an earlier one does.
    pub relay: Option<RawFd>,
    /// The pump's batch, and how much of it is written, while the pump waits for the client to take more.
    pub stalled_batch: Option<(Vec<u8>, usize)>,
    /// Set once another process has the connection.
    pub departure: Option<Departure>,
}

/// What a pump does when its connection has been handed over.
pub enum Departure {
    /// The next process has all that is needed, so this one only closes its copies.
    LetGo,
    /// The stream's state cannot leave this process, so it is joined to this socket.
    Relay(UnixStream),
}

impl LinkState {
    /// Whether only this process can read and write the stream.
    pub fn needs_relay(&self) -> bool {
        self.socket.is_some() && self.plain_socket.is_none() && self.relay.is_none()
    }

    /// Writes held output from the calling thread, and says whether that left the pump nothing to do.
    pub fn write_at_once(&mut self) -> bool {
        let Some(socket) = self.plain_socket.filter(|_| self.held) else { return false };
        // SAFETY: the pump takes it out of this locked state before it closes it.
        let descriptor = unsafe { BorrowedFd::borrow_raw(socket) };
        // After an error the pump tries again, and deals with it.
        let send =
            |bytes: &[u8]| SockRef::from(&descriptor).send_with_flags(bytes, libc::MSG_NOSIGNAL).unwrap_or(0);
        self.outbox.offer(send)
    }
}

impl Link {
    pub fn state(&self) -> MutexGuard<'_, LinkState> {
        lock(&self.0)
    }
}

pub struct Pump<'a> {
    id: ConnectionId,
    link: &'a Link,
    inbox: &'a Inbox,
    transport: Transport,
    batch: Vec<u8>,
    written: usize,
}

/// However the pump ends, even by a panic, the world hears of it.
impl Drop for Pump<'_> {
    fn drop(&mut self) {
        self.announce(|state| {
            state.broken = true;
            state.plain_socket = None;
            state.socket = None;
            state.relay = None;
        });
    }
}

impl<'a> Pump<'a> {
    pub fn new(id: ConnectionId, link: &'a Link, inbox: &'a Inbox, transport: Transport) -> Self {
        let mut state = link.state();
        state.plain_socket = transport.is_plain.then_some(transport.socket);
        state.socket = Some(transport.socket);
        drop(state);
        Self { id, link, inbox, transport, batch: Vec::new(), written: 0 }
    }

    /// Runs until the VM thread closes the connection or hands it over, or the socket fails.
    pub async fn run(mut self) {
        match poll_fn(|context| self.poll_open(context)).await {
            Ok(None) => drop(Box::pin(tokio::time::timeout(LINGER, self.finish())).await),
            Ok(Some(Departure::Relay(world))) => {
                let _ = Box::pin(relay::run(&mut self.transport.stream, world, LINGER)).await;
            }
            Ok(Some(Departure::LetGo)) | Err(_) => {}
        }
    }

    fn poll_open(&mut self, context: &mut Context) -> Poll<io::Result<Option<Departure>>> {
        let new_keep_alive = {
            let mut state = self.link.state();
            if let Some(stalled) = state.stalled_batch.take() {
                (self.batch, self.written) = stalled;
            }
            if state.closing || state.departure.is_some() {
                return Poll::Ready(Ok(state.departure.take()));
            }
            state.pump_waker.get_or_insert_with(|| context.waker().clone());
            state.new_keep_alive.take()
        };
        if let Some(keep_alive) = new_keep_alive
            && let Err(error) = self.set_keep_alive(keep_alive)
        {
            tracing::error!("NETWORK: Cannot set TCP keep-alive: {error}");
        }
        if self.poll_write(context)?.is_pending() && self.written < self.batch.len() {
            // A hand-over happens between two polls, and must find all the output that has not gone.
            let stalled = (std::mem::take(&mut self.batch), std::mem::take(&mut self.written));
            self.link.state().stalled_batch = Some(stalled);
        }
        let _ = self.poll_read(context)?;
        Poll::Pending
    }

    /// Ready once all released output has been written.
    fn poll_write(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
        loop {
            while self.written < self.batch.len() {
                let rest = &self.batch[self.written..];
                match Pin::new(&mut self.transport.stream).poll_write(context, rest)? {
                    Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    Poll::Ready(count) => self.written += count,
                    Poll::Pending => {
                        // Tokio also says Pending to make a busy task yield, which is not the client's fault.
                        if tokio::task::coop::has_budget_remaining() {
                            self.link.state().outbox.note_stall(rest.len());
                        }
                        return Poll::Pending;
                    }
                }
            }
            self.written = 0;
            self.batch.clear();
            let mut state = self.link.state();
            state.outbox.note_written();
            if !state.held {
                state.outbox.take_batch(&mut self.batch);
            }
            drop(state);
            if self.batch.is_empty() {
                return Pin::new(&mut self.transport.stream).poll_flush(context);
            }
        }
    }

    /// Ready once no more input is wanted.
    fn poll_read(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
        // On the stack, so that an idle connection holds no buffer.
        let mut space = [MaybeUninit::uninit(); INPUT_WINDOW];
        loop {
            let state = self.link.state();
            let room = INPUT_WINDOW - state.input.len();
            if state.input_ended || room == 0 {
                return Poll::Ready(Ok(()));
            }
            drop(state);
            let mut buffer = ReadBuf::uninit(&mut space[..room]);
            match ready!(Pin::new(&mut self.transport.stream).poll_read(context, &mut buffer)) {
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Poll::Ready(Err(error)),
                _ if buffer.filled().is_empty() => self.announce(|state| state.input_ended = true),
                _ => self.announce(|state| state.input.extend_from_slice(buffer.filled())),
            }
        }
    }

    fn announce(&self, change: impl FnOnce(&mut LinkState)) {
        let mut state = self.link.state();
        change(&mut state);
        let was_announced = std::mem::replace(&mut state.announced, true);
        let broken = state.broken;
        drop(state);
        if broken || !was_announced {
            self.inbox.post(Wakeup::Readable(self.id));
        }
    }

    async fn finish(&mut self) -> io::Result<()> {
        poll_fn(|context| self.poll_write(context)).await?;
        self.transport.stream.shutdown().await?;
        // Closing a socket with unread input resets it, which can destroy the farewell on its way.
        tokio::io::copy(&mut self.transport.stream, &mut tokio::io::sink()).await.map(drop)
    }

    fn set_keep_alive(&self, keep_alive: Option<KeepAlive>) -> io::Result<()> {
        // SAFETY: the stream owns this descriptor, and outlives the borrow.
        let descriptor = unsafe { BorrowedFd::borrow_raw(self.transport.socket) };
        let socket = SockRef::from(&descriptor);
        let Some(KeepAlive { idle, interval, count }) = keep_alive else {
            return socket.set_keepalive(false);
        };
        socket.set_tcp_keepalive(
            &TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(count),
        )
    }
}
