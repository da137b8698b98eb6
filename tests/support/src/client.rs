//! Clients for a server, and the bare world's way of running code.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use socket2::{Domain, Socket, Type};

use crate::waiting::PATIENCE;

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
