//! A directory to run the real program in.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

use crate::server::{Server, read_text};

/// A wizard, a room whose `;` prints `{1, value}`, and `$server_options`.
pub const BARE_WORLD: &str = include_str!("../../../perf/bare.db");

/// The old servers' command line for `in.db`, on a free loopback port.
pub const CLASSIC: &str = "in.db out.db -4 127.0.0.1 --no-ipv6 -p 0";

/// A directory that starts with the bare world as `in.db`.
pub struct Scratch(TempDir);

impl Default for Scratch {
    fn default() -> Self {
        Self::new()
    }
}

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
        let mut command = Command::new(program());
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

    pub fn start_command(&self, mut command: Command) -> Server {
        let log_path = self.path("log");
        self.write("log", "");
        let log = || std::fs::File::options().append(true).open(&log_path).unwrap();
        let child = command.stdout(log()).stderr(log()).spawn().unwrap();
        Server::once_listening(child, log_path)
    }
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

/// Cargo builds it for any integration test, and puts it above the test's own directory.
fn program() -> PathBuf {
    let beside_the_test = || std::env::current_exe().unwrap().parent().unwrap().with_file_name("stampede");
    std::env::var_os("CARGO_BIN_EXE_stampede").map_or_else(beside_the_test, PathBuf::from)
}
