//! The socket in a world's directory, or beside its OUT.db, through which commands reach its running server. Only
//! its owner can open it.
//!
//! A client sends a line that names the protocol's version and a request, then the request's data, and closes its
//! side. The server answers with `ok` or `refused` on a line, and then text for the operator.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use stampede_engine::Engine;
use stampede_profile::Archive;
use stampede_store::history;

use crate::output::printable;

const SOCKET_FILE: &str = "control.sock";
const VERSION: &str = "stampede 1";
/// For a client that stops half way.
const PATIENCE: Duration = Duration::from_secs(30);

pub enum Request {
    /// Answers when all that has happened so far is on disk.
    Save,
    /// Applies a parcel, and then saves.
    Restore(Vec<u8>),
    /// Runs the installed binary in this one's place, with these options, or the old ones if there are none.
    Restart(Vec<OsString>),
    /// Has the recorder write what it holds. The listener sees to that itself, so it works while a task is stuck.
    FlushRecorder,
}

pub type Answer = Result<String, String>;

/// Carries out a [`Request::Restore`], but does not save.
pub fn restore(engine: &mut Engine, parcel: Vec<u8>) -> Answer {
    Ok(history::apply(engine, parcel)?.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n"))
}

pub struct Listener {
    /// None once another process has the socket.
    file: Option<PathBuf>,
    socket: UnixListener,
    requests: Receiver<(Request, Sender<Answer>)>,
    thread: Option<JoinHandle<()>>,
    is_stopping: Arc<AtomicBool>,
}

/// Where a server keeps `name`. `home` is a world's directory, or the OUT.db of one that was started the old way.
pub fn place_in(home: &Path, name: &str) -> PathBuf {
    if home.is_dir() { home.join(name) } else { home.with_added_extension(name) }
}

fn socket_file(home: &Path) -> PathBuf {
    place_in(home, SOCKET_FILE)
}

/// A socket's address has room for about a hundred bytes, so a long path is reached through its open directory.
fn with_address<T>(file: &Path, use_it: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    const LONGEST_ADDRESS: usize = 100;
    let is_long = file.as_os_str().len() > LONGEST_ADDRESS;
    let Some((directory, name)) = file.parent().zip(file.file_name()).filter(|_| is_long) else {
        return use_it(file);
    };
    let open = File::open(Path::new(".").join(directory))?;
    use_it(&Path::new(&format!("/proc/self/fd/{}", open.as_raw_fd())).join(name))
}

impl Listener {
    /// The calling thread is unparked for each request.
    pub fn open(home: &Path, recorder: Option<Archive>) -> io::Result<Self> {
        const BACKLOG: i32 = 16;
        let file = socket_file(home);
        if file.symlink_metadata().is_ok_and(|left_over| left_over.file_type().is_socket()) {
            // A directory is locked, but nothing stops two servers from being given one OUT.db.
            if !home.is_dir() && with_address(&file, |address| UnixStream::connect(address)).is_ok() {
                return Err(io::Error::other("another server has the same OUT.db"));
            }
            fs::remove_file(&file)?;
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        with_address(&file, |address| socket.bind(&SockAddr::unix(address)?))?;
        // Nobody can connect before it listens.
        fs::set_permissions(&file, Permissions::from_mode(0o600))?;
        socket.listen(BACKLOG)?;
        Self::inherit(home, socket.into(), recorder)
    }

    /// Serves a socket that is listening already.
    pub fn inherit(home: &Path, socket: OwnedFd, recorder: Option<Archive>) -> io::Result<Self> {
        let socket = UnixListener::from(socket);
        let (sender, requests) = mpsc::channel();
        let server = thread::current();
        let own = socket.try_clone()?;
        let is_stopping = Arc::new(AtomicBool::new(false));
        let stop = is_stopping.clone();
        let thread = thread::Builder::new()
            .name("control".into())
            .spawn(move || serve(&own, &sender, &server, recorder.as_ref(), &stop))?;
        Ok(Self { file: Some(socket_file(home)), socket, requests, thread: Some(thread), is_stopping })
    }

    /// Call it before answering. Clients who are waiting then go to the process that shares the socket.
    pub fn stop_after_this_request(&self) {
        self.is_stopping.store(true, Ordering::Release);
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// Leaves the socket to the next process, once the last client has its answer.
    pub fn let_go(mut self) {
        self.file = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }

    pub fn next_request(&self) -> Option<(Request, Sender<Answer>)> {
        self.requests.try_recv().ok()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // The next server removes it in any case.
        let _ = self.file.as_ref().map(fs::remove_file);
    }
}

fn serve(
    listener: &UnixListener,
    requests: &Sender<(Request, Sender<Answer>)>,
    server: &Thread,
    recorder: Option<&Archive>,
    stop: &AtomicBool,
) {
    const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
    let answer = |mut client: UnixStream| {
        client.set_read_timeout(Some(PATIENCE))?;
        client.set_write_timeout(Some(PATIENCE))?;
        let mut message = Vec::new();
        client.read_to_end(&mut message)?;
        let answer = parse(message).and_then(|request| {
            if let Request::FlushRecorder = request {
                return recorder
                    .map(Archive::flush)
                    .map(|()| String::new())
                    .ok_or("the recorder is off".into());
            }
            let (sender, answer) = mpsc::channel();
            let _ = requests.send((request, sender));
            server.unpark();
            answer.recv().unwrap_or_else(|_| Err("the server is shutting down".into()))
        });
        match answer {
            Ok(text) => write!(client, "ok\n{text}"),
            Err(reason) => write!(client, "refused\n{reason}"),
        }
    };
    for client in listener.incoming() {
        // A client that breaks off has nobody to be told about it.
        match client.and_then(answer) {
            _ if stop.load(Ordering::Acquire) => return,
            Ok(()) => {}
            Err(_) => thread::sleep(ACCEPT_RETRY_DELAY),
        }
    }
}

fn parse(mut message: Vec<u8>) -> Result<Request, String> {
    let data = message.split_off(memchr::memchr(b'\n', &message).map_or(0, |end| end + 1));
    let heading = String::from_utf8_lossy(&message);
    match heading.strip_prefix(VERSION).map(|rest| rest.split(' ').collect::<Vec<_>>()).as_deref() {
        Some(["", "save\n"]) => Ok(Request::Save),
        Some(["", "flush-recorder\n"]) => Ok(Request::FlushRecorder),
        Some(["", "restore", length]) if length.trim_end().parse() == Ok(data.len()) => {
            Ok(Request::Restore(data))
        }
        Some(["", "restart", length]) if length.trim_end().parse() == Ok(data.len()) => {
            let words = data.split_inclusive(|&byte| byte == 0).filter_map(|word| word.strip_suffix(b"\0"));
            Ok(Request::Restart(words.map(|word| OsStr::from_bytes(word).into()).collect()))
        }
        _ => Err("the server does not understand the request; it may be of another release".into()),
    }
}

/// With a `timeout`, it gives up on a server that does not answer.
pub fn ask(home: &Path, request: &Request, timeout: Option<Duration>) -> io::Result<Answer> {
    let mut server = with_address(&socket_file(home), |address| UnixStream::connect(address))?;
    server.set_read_timeout(timeout)?;
    match request {
        Request::Save => writeln!(server, "{VERSION} save")?,
        Request::FlushRecorder => writeln!(server, "{VERSION} flush-recorder")?,
        Request::Restore(parcel) => {
            writeln!(server, "{VERSION} restore {}", parcel.len())?;
            server.write_all(parcel)?;
        }
        Request::Restart(options) => {
            let words: Vec<_> = options.iter().flat_map(|word| [word.as_bytes(), b"\0"]).collect();
            let data = words.concat();
            writeln!(server, "{VERSION} restart {}", data.len())?;
            server.write_all(&data)?;
        }
    }
    server.shutdown(Shutdown::Write)?;
    let mut answer = String::new();
    server.read_to_string(&mut answer)?;
    match answer.split_once('\n') {
        Some(("ok", text)) => Ok(Ok(text.into())),
        Some((_, reason)) => Ok(Err(reason.into())),
        None => Err(io::Error::other("it stopped before it answered")),
    }
}

/// Has a running server save, so that the store is up to date. Without one, the store is read as it is.
pub fn ask_for_save(directory: &Path) {
    const TIMEOUT: Duration = Duration::from_secs(5);
    let _ = ask(directory, &Request::Save, Some(TIMEOUT));
}
