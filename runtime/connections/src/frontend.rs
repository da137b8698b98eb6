//! What the server hears from the network and the process, and what it asks of them.

use std::any::Any;
use std::cell::RefCell;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stampede_value::{Error, ObjId};

/// The front end's name for a connection, never used twice in one run.
pub type ConnectionId = u64;
pub type ListenerId = u64;
/// The id of a task that reads from a connection, or that a command started.
pub type TaskId = i64;

#[derive(Debug)]
pub enum Event {
    /// Its input starts paused, so that the greeting task can switch to binary mode before any is read.
    Accepted(ConnectionId, ListenerId, Box<Endpoints>),
    Line(ConnectionId, Vec<u8>),
    /// The raw bytes of one whole telnet command, starting with IAC.
    TelnetCommand(ConnectionId, Vec<u8>),
    /// Raw bytes from a connection in binary mode.
    Binary(ConnectionId, Vec<u8>),
    /// The client has gone. The server answers with [`Frontend::close`].
    Ended(ConnectionId),
}

/// What a connection does, in the order in which the world meets it. A line is reported as it is taken from the
/// queue, so after the login or the prompt that it was typed ahead of.
pub enum Activity<'a> {
    Accepted,
    Line(&'a [u8]),
    /// Input in binary mode, as a binary string.
    Binary(&'a [u8]),
    /// Also when it changes from one player to another.
    LoggedIn {
        player: ObjId,
        name: &'a [u8],
        is_new: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Endpoints {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// The other end's host name, or its address if it has none.
    pub remote_name: String,
    pub tls: Option<TlsSession>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TlsSession {
    pub version: String,
    pub cipher_suite: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeepAlive {
    pub idle: Duration,
    pub interval: Duration,
    pub count: u32,
}

/// What to do with output for which there is no room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenFull {
    DropOldest,
    Refuse,
}

#[derive(Clone, Debug, Default)]
pub struct ListenRequest {
    /// 0 lets the system choose.
    pub port: u16,
    pub ipv6: bool,
    /// None means the address given on the command line.
    pub interface: Option<String>,
    pub tls: bool,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

/// A port that is accepting connections.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listening {
    pub id: ListenerId,
    pub address: SocketAddr,
    /// The host name of `address`, or its digits.
    pub name: String,
    pub tls: bool,
}

#[derive(Clone, Debug)]
pub struct ConnectRequest {
    pub host: String,
    pub port: u16,
    pub ipv6: bool,
    pub tls: bool,
    pub timeout: Duration,
}

/// Why the front end could not do something: the MOO error to raise, and the system's reason.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub error: Error,
    pub reason: String,
}

/// An outbound connection that is open and not yet in use, in the front end's own terms. Dropping it closes it.
pub type Dialled = Box<dyn Any + Send>;

/// Called on any thread, when a connection has opened or failed to.
pub type WhenDialled = Box<dyn FnOnce(Result<Dialled, Refusal>) + Send>;

/// The outside world. The defaults describe a process with no network and no database file.
///
/// No method may run MOO code: most are called in the middle of a task.
pub trait Frontend {
    /// Queues `text` and `ending` as one message, within `limit` bytes. Returns false if it was refused.
    fn send(&mut self, _: ConnectionId, _text: &[u8], _ending: &[u8], _limit: usize, _: WhenFull) -> bool {
        true
    }

    /// Whether events are waiting to be delivered. It is asked after every background task, so that a
    /// command need not wait for the rest of the time slice.
    fn has_events(&self) -> bool {
        false
    }

    /// For a front end that records play.
    fn observe(&mut self, _: ConnectionId, _: Activity) {}

    /// The allocator should hand freed memory back to the system now.
    fn release_memory(&mut self) {}

    /// A fault in the server has ended a task. It has been logged already.
    fn task_panicked(&mut self, _cause: &str) {}

    /// A line for somebody who has no connection. Emergency mode and `stampede eval` print these.
    fn unheard(&mut self, _player: ObjId, _line: &[u8]) {}

    fn buffered_output_length(&self, _: ConnectionId) -> usize {
        0
    }

    fn set_binary(&mut self, _: ConnectionId, _binary: bool) {}

    /// Gives up the text that has arrived since the last line ended.
    fn take_partial_line(&mut self, _: ConnectionId) -> Option<Vec<u8>> {
        None
    }

    /// Stops or restarts the flow of input.
    fn set_paused(&mut self, _: ConnectionId, _paused: bool) {}

    fn set_keep_alive(&mut self, _: ConnectionId, _: Option<KeepAlive>) {}

    /// Closes the connection once its output has gone.
    fn close(&mut self, _: ConnectionId) {}

    fn listen(&mut self, _: &ListenRequest) -> Result<Listening, Refusal> {
        Err(Refusal { error: Error::Perm, reason: "This process has no network".into() })
    }

    fn unlisten(&mut self, _: ListenerId) {}

    /// False under `-O`.
    fn allows_outbound(&self) -> bool {
        false
    }

    /// Opens a connection, blocking as the old servers do. No [`Event::Accepted`] follows.
    fn connect(&mut self, _: &ConnectRequest) -> Result<(ConnectionId, Endpoints), Refusal> {
        Err(Refusal { error: Error::Perm, reason: "This process has no network".into() })
    }

    /// Starts to open a connection, without blocking.
    fn dial(&mut self, _: &ConnectRequest, done: WhenDialled) {
        done(Err(Refusal { error: Error::Perm, reason: "This process has no network".into() }));
    }

    /// Puts to use what [`dial`](Self::dial) has opened, as if [`connect`](Self::connect) just had.
    fn adopt_dialled(&mut self, _: Dialled) -> Result<(ConnectionId, Endpoints), Refusal> {
        Err(Refusal { error: Error::Perm, reason: "This process has no network".into() })
    }

    /// A blocking reverse look-up, to be run on a worker thread.
    fn name_resolver(&self) -> fn(std::net::IpAddr) -> Option<String> {
        |_| None
    }

    /// Asks for a checkpoint once the running task has stopped.
    fn request_checkpoint(&mut self) {}

    /// Asks for a shutdown, or a panic dump, once the running task has stopped.
    fn request_shutdown(&mut self, _message: String, _panic: bool) {}

    /// The size in bytes of the latest whole copy of the world on disk.
    fn disk_size(&self) -> Option<u64> {
        None
    }
}

/// The front end of a process that only evaluates code.
pub struct Detached;

impl Frontend for Detached {}

/// A front end that its maker goes on using between tasks.
#[deny(clippy::missing_trait_methods)]
impl<T: Frontend> Frontend for Rc<RefCell<T>> {
    fn send(
        &mut self,
        id: ConnectionId,
        text: &[u8],
        ending: &[u8],
        limit: usize,
        when_full: WhenFull,
    ) -> bool {
        self.borrow_mut().send(id, text, ending, limit, when_full)
    }

    fn has_events(&self) -> bool {
        self.borrow().has_events()
    }

    fn observe(&mut self, id: ConnectionId, activity: Activity) {
        self.borrow_mut().observe(id, activity);
    }

    fn release_memory(&mut self) {
        self.borrow_mut().release_memory();
    }

    fn task_panicked(&mut self, cause: &str) {
        self.borrow_mut().task_panicked(cause);
    }

    fn unheard(&mut self, player: ObjId, line: &[u8]) {
        self.borrow_mut().unheard(player, line);
    }

    fn buffered_output_length(&self, id: ConnectionId) -> usize {
        self.borrow().buffered_output_length(id)
    }

    fn set_binary(&mut self, id: ConnectionId, binary: bool) {
        self.borrow_mut().set_binary(id, binary);
    }

    fn take_partial_line(&mut self, id: ConnectionId) -> Option<Vec<u8>> {
        self.borrow_mut().take_partial_line(id)
    }

    fn set_paused(&mut self, id: ConnectionId, paused: bool) {
        self.borrow_mut().set_paused(id, paused);
    }

    fn set_keep_alive(&mut self, id: ConnectionId, keep_alive: Option<KeepAlive>) {
        self.borrow_mut().set_keep_alive(id, keep_alive);
    }

    fn close(&mut self, id: ConnectionId) {
        self.borrow_mut().close(id);
    }

    fn listen(&mut self, request: &ListenRequest) -> Result<Listening, Refusal> {
        self.borrow_mut().listen(request)
    }

    fn unlisten(&mut self, id: ListenerId) {
        self.borrow_mut().unlisten(id);
    }

    fn allows_outbound(&self) -> bool {
        self.borrow().allows_outbound()
    }

    fn connect(&mut self, request: &ConnectRequest) -> Result<(ConnectionId, Endpoints), Refusal> {
        self.borrow_mut().connect(request)
    }

    fn dial(&mut self, request: &ConnectRequest, done: WhenDialled) {
        self.borrow_mut().dial(request, done);
    }

    fn adopt_dialled(&mut self, dialled: Dialled) -> Result<(ConnectionId, Endpoints), Refusal> {
        self.borrow_mut().adopt_dialled(dialled)
    }

    fn name_resolver(&self) -> fn(std::net::IpAddr) -> Option<String> {
        self.borrow().name_resolver()
    }

    fn request_checkpoint(&mut self) {
        self.borrow_mut().request_checkpoint();
    }

    fn request_shutdown(&mut self, message: String, panic: bool) {
        self.borrow_mut().request_shutdown(message, panic);
    }

    fn disk_size(&self) -> Option<u64> {
        self.borrow().disk_size()
    }
}
