//! The socket in a world's directory through which commands reach its running server. Only its owner can open it.
//!
//! A client sends a line that names the protocol's version and a request, then the request's data, and closes its
//! side. The server answers with `ok` or `refused` on a line, and then text for the operator.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Thread};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use stampede_engine::Engine;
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
}

pub type Answer = Result<String, String>;

/// Carries out a [`Request::Restore`], but does not save.
pub fn restore(engine: &mut Engine, parcel: Vec<u8>) -> Answer {
    Ok(history::apply(engine, parcel)?.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n"))
}

pub struct Listener {
    file: PathBuf,
    requests: Receiver<(Request, Sender<Answer>)>,
}

/// A socket's address has room for about a hundred bytes, so a long path is reached through its open directory.
fn with_address<T>(directory: &Path, use_it: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    const LONGEST_ADDRESS: usize = 100;
    let path = directory.join(SOCKET_FILE);
    if path.as_os_str().len() <= LONGEST_ADDRESS {
        return use_it(&path);
    }
    let open = File::open(directory)?;
    use_it(Path::new(&format!("/proc/self/fd/{}/{SOCKET_FILE}", open.as_raw_fd())))
}

impl Listener {
    /// The directory must be locked. The calling thread is unparked for each request.
    pub fn open(directory: &Path) -> io::Result<Self> {
        const BACKLOG: i32 = 16;
        let file = directory.join(SOCKET_FILE);
        if file.symlink_metadata().is_ok_and(|left_over| left_over.file_type().is_socket()) {
            fs::remove_file(&file)?;
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        with_address(directory, |address| socket.bind(&SockAddr::unix(address)?))?;
        // Nobody can connect before it listens.
        fs::set_permissions(&file, Permissions::from_mode(0o600))?;
        socket.listen(BACKLOG)?;
        let (sender, requests) = mpsc::channel();
        let server = thread::current();
        thread::Builder::new()
            .name("control".into())
            .spawn(move || serve(&socket.into(), &sender, &server))?;
        Ok(Self { file, requests })
    }

    pub fn next_request(&self) -> Option<(Request, Sender<Answer>)> {
        self.requests.try_recv().ok()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // The next server removes it in any case.
        let _ = fs::remove_file(&self.file);
    }
}

fn serve(listener: &UnixListener, requests: &Sender<(Request, Sender<Answer>)>, server: &Thread) {
    const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
    let answer = |mut client: UnixStream| {
        client.set_read_timeout(Some(PATIENCE))?;
        client.set_write_timeout(Some(PATIENCE))?;
        let mut message = Vec::new();
        client.read_to_end(&mut message)?;
        let answer = parse(message).and_then(|request| {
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
        if client.and_then(answer).is_err() {
            thread::sleep(ACCEPT_RETRY_DELAY);
        }
    }
}

fn parse(mut message: Vec<u8>) -> Result<Request, String> {
    let data = message.split_off(memchr::memchr(b'\n', &message).map_or(0, |end| end + 1));
    let heading = String::from_utf8_lossy(&message);
    match heading.strip_prefix(VERSION).map(|rest| rest.split(' ').collect::<Vec<_>>()).as_deref() {
        Some(["", "save\n"]) => Ok(Request::Save),
        Some(["", "restore", length]) if length.trim_end().parse() == Ok(data.len()) => {
            Ok(Request::Restore(data))
        }
        _ => Err("the server does not understand the request; it may be of another release".into()),
    }
}

/// With a `timeout`, it gives up on a server that does not answer.
pub fn ask(directory: &Path, request: &Request, timeout: Option<Duration>) -> io::Result<Answer> {
    let mut server = with_address(directory, |address| UnixStream::connect(address))?;
    server.set_read_timeout(timeout)?;
    match request {
        Request::Save => writeln!(server, "{VERSION} save")?,
        Request::Restore(parcel) => {
            writeln!(server, "{VERSION} restore {}", parcel.len())?;
            server.write_all(parcel)?;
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
