//! A server in a scratch directory, and clients for it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use stampede_value::Dialect;
use tempfile::TempDir;

/// A wizard, a room whose `;` prints `{1, value}`, and `$server_options`.
pub const BARE_WORLD: &str = include_str!("../../perf/bare.db");

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The old servers' command line for `in.db`, on a free loopback port.
pub const CLASSIC: &str = "in.db out.db -4 127.0.0.1 --no-ipv6 -p 0";

/// Polls until `look` finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match look() {
            Some(found) => return found,
            None if Instant::now() > deadline => panic!("gave up waiting for {what}"),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}

/// A directory that starts with the bare world as `in.db`.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        let scratch = Self(TempDir::new().unwrap());
        scratch.write("in.db", BARE_WORLD);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        read_text(&self.path(name))
    }

    pub fn file_names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The program, with `arguments` split as a shell would.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stampede"));
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Runs the program to its end.
    pub fn run(&self, arguments: &str, input: impl AsRef<[u8]>) -> Finished {
        let mut command = self.command(arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        // A program that refuses its arguments may have ended already.
        let written = child.stdin.take().unwrap().write_all(input.as_ref());
        assert!(!written.is_err_and(|error| error.kind() != io::ErrorKind::BrokenPipe));
        let Output { status, stdout, stderr } = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Finished { code: status.code(), stdout: text(stdout), stderr: text(stderr) }
    }

    /// Starts a server, whose two output streams go to `log`, and waits until it listens.
    pub fn start(&self, arguments: &str) -> Server {
        self.start_command(self.command(arguments))
    }

    /// The old server whose command line is in `$LAMBDAMOO` or `$TOASTSTUNT`, with `{db}`, `{out}` and `{port}`
    /// to fill in.
    pub fn old_server_command(&self, dialect: Dialect, port: u16) -> Command {
        let variable = dialect.name().to_uppercase();
        let line = std::env::var(&variable).unwrap_or_else(|_| panic!("{variable} is not set"));
        let line =
            line.replace("{db}", "in.db").replace("{out}", "out.db").replace("{port}", &port.to_string());
        let words = shlex::split(&line).unwrap();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    #[allow(dead_code, reason = "only comparisons with the old servers use it")]
    pub fn start_old_server(&self, dialect: Dialect) -> Server {
        let port = free_port();
        let mut server = self.start_command(self.old_server_command(dialect, port));
        server.port = port;
        server
    }

    pub fn start_command(&self, mut command: Command) -> Server {
        let log_path = self.path("log");
        self.write("log", "");
        let log = || std::fs::File::options().append(true).open(&log_path).unwrap();
        let child = command.stdout(log()).stderr(log()).spawn().unwrap();
        let mut server = Server { child, log_path, port: 0 };
        server.port = server.logged_port("now listening on");
        server
    }
}

fn read_text(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn assert_fails_naming(&self, causes: &[&str]) {
        assert!(matches!(self.code, Some(1 | 2)), "{self:?}");
        causes.iter().for_each(|cause| assert!(self.stderr.contains(cause), "no {cause:?} in {self:?}"));
    }
}

/// Killed when dropped.
pub struct Server {
    child: Child,
    log_path: PathBuf,
    pub port: u16,
}

impl Server {
    pub fn log(&self) -> String {
        read_text(&self.log_path)
    }

    /// Waits for the first whole log line that holds `text`.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) -> String {
        eventually(text, || {
            let (exited, log) = (self.child.try_wait().unwrap().is_some(), self.log());
            let line = log.split_inclusive('\n').find(|line| line.contains(text) && line.ends_with('\n'));
            assert!(line.is_some() || !exited, "the server stopped before it logged {text:?}");
            line.map(|line| line.trim_end().to_owned())
        })
    }

    /// The number at the end of the first log line that holds `text`.
    pub fn logged_port(&mut self, text: &str) -> u16 {
        let line = self.wait_for_log(text);
        line.rsplit(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty()).unwrap().parse().unwrap()
    }

    pub fn connect(&self) -> Client {
        Client::to_port(self.port)
    }

    pub fn connect_from(&self, address: &str) -> Client {
        Client::from_address(address, self.port)
    }

    pub fn wizard(&self) -> Client {
        self.connect().logged_in()
    }

    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: kill takes no pointers, and the child has not been reaped, so the number is still its own.
        assert_eq!(unsafe { libc::kill(self.child.id() as libc::pid_t, signal) }, 0);
    }

    pub fn process_id(&self) -> u32 {
        self.child.id()
    }

    /// Makes its writes past this size fail, as on a full disk.
    #[cfg(target_os = "linux")]
    pub fn limit_file_size(&self, bytes: libc::rlim_t) {
        let limit = libc::rlimit { rlim_cur: bytes, rlim_max: libc::RLIM_INFINITY };
        let process = self.child.id() as libc::pid_t;
        // SAFETY: the new limit is valid to read, and the old one is not asked for.
        assert_eq!(unsafe { libc::prlimit(process, libc::RLIMIT_FSIZE, &limit, std::ptr::null_mut()) }, 0);
    }

    pub fn resident_kilobytes(&self) -> usize {
        self.kilobytes("VmRSS:")
    }

    pub fn peak_kilobytes(&self) -> usize {
        self.kilobytes("VmHWM:")
    }

    fn kilobytes(&self, field: &str) -> usize {
        let status = read_text(Path::new(&format!("/proc/{}/status", self.process_id())));
        status.split(field).nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }

    pub fn wait_for_exit(&mut self) -> ExitStatus {
        eventually("the server to exit", || self.child.try_wait().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("The server's log:\n{}", self.log());
        }
    }
}

pub struct Client<S = TcpStream>(BufReader<S>);

pub fn patient(stream: TcpStream) -> TcpStream {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

/// A port that was free a moment ago.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub fn socket_to(port: u16) -> TcpStream {
    patient(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap())
}

impl Client {
    pub fn to_port(port: u16) -> Self {
        Self::over(socket_to(port))
    }

    /// Connects from another loopback address.
    pub fn from_address(address: &str, port: u16) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(address.parse().unwrap(), 0).into()).unwrap();
        socket.connect(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into()).unwrap();
        Self::over(patient(socket.into()))
    }
}

/// Another program's standard input and output, as a stream. The program is killed when this is dropped.
pub struct Program(Child, UnixStream);

impl Program {
    pub fn start(line: &str) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(PATIENCE)).unwrap();
        let words = shlex::split(line).unwrap();
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .stdin(OwnedFd::from(theirs.try_clone().unwrap()))
            .stdout(OwnedFd::from(theirs));
        Self(command.stderr(Stdio::null()).spawn().unwrap_or_else(|error| panic!("{line}: {error}")), ours)
    }
}

impl Read for Program {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer)
    }
}

impl Write for Program {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl<S: Read + Write> Client<S> {
    pub fn over(stream: S) -> Self {
        Self(BufReader::new(stream))
    }

    pub fn stream(&mut self) -> &mut S {
        self.0.get_mut()
    }

    pub fn logged_in(mut self) -> Self {
        self.send("connect wizard");
        self.skip_to("*** ");
        self
    }

    pub fn send(&mut self, line: &str) {
        self.send_bytes(format!("{line}\r\n").as_bytes());
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) {
        self.stream().write_all(bytes).unwrap();
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// The next line, or None once the server has closed the connection.
    pub fn next_line(&mut self) -> Option<String> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        Some(String::from_utf8_lossy(line.strip_suffix(b"\n")?).trim_end_matches('\r').to_owned())
    }

    #[track_caller]
    pub fn line(&mut self) -> String {
        self.next_line().expect("the server closed the connection")
    }

    /// Every line up to the end of the connection.
    pub fn rest(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.next_line()).collect()
    }

    /// Reads up to the first line that holds `text`, and returns it.
    #[track_caller]
    pub fn skip_to(&mut self, text: &str) -> String {
        let found = std::iter::from_fn(|| self.next_line()).find(|line| line.contains(text));
        found.unwrap_or_else(|| panic!("the connection ended before {text:?}"))
    }

    /// Has the bare world run statements, without waiting for them.
    pub fn begin(&mut self, code: &str) {
        self.send(&format!(";eval({})", quoted(code)));
    }

    /// Has the bare world run statements that print nothing, and returns their result as a literal.
    #[track_caller]
    pub fn eval(&mut self, code: &str) -> String {
        self.begin(code);
        let reply = self.line();
        let value = reply.strip_prefix("{1, {1, ").and_then(|rest| rest.strip_suffix("}}"));
        value.unwrap_or_else(|| panic!("{code} gave {reply}")).to_owned()
    }

    /// Lets the bare world's commands run for as long as they like.
    pub fn lift_limits(&mut self) {
        self.eval(
            r#"add_property($server_options, "fg_ticks", 2 ^ 50, {player, "r"});
               add_property($server_options, "fg_seconds", 900, {player, "r"});"#,
        );
    }

    /// Gives `#0` a verb, or replaces its code.
    #[track_caller]
    pub fn program(&mut self, verb: &str, code: &str) {
        let errors = self.eval(&format!(
            r#"if (!("{verb}" in verbs(#0))) add_verb(#0, {{#2, "rxd", "{verb}"}}, {{"this", "none", "this"}}); endif
               return set_verb_code(#0, "{verb}", {{{}}});"#,
            quoted(code)
        ));
        assert_eq!(errors, "{}");
    }
}

/// `text` as a MOO string literal on one line.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', " "))
}
