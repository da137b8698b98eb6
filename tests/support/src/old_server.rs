//! LambdaMOO and ToastStunt themselves, where the settings name their programs.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use stampede_value::Dialect;

use crate::client::free_port;
use crate::scratch::Scratch;
use crate::server::Server;
use crate::settings;

pub struct OldServer {
    dialect: Dialect,
    program: PathBuf,
}

impl OldServer {
    pub fn of(dialect: Dialect) -> Option<OldServer> {
        settings::old_server(dialect).map(|program| OldServer { dialect, program })
    }

    /// It loads `in.db`, writes `out.db`, and listens on loopback. Only with `outbound` can it open connections.
    pub fn command(&self, scratch: &Scratch, first_flags: &[&str], outbound: bool, port: u16) -> Command {
        let mut command = Command::new(&self.program);
        command.args(first_flags).args(["in.db", "out.db"]);
        command.arg(if outbound { self.dialect.pick("+O", "-o") } else { "-O" });
        command.args(self.loopback().split(' ')).arg(port.to_string());
        command.current_dir(scratch.path(".")).stdin(Stdio::null());
        command
    }

    /// Its command as `--vs` takes it.
    pub fn as_peer(&self) -> String {
        let program = self.program.to_string_lossy();
        format!("old={} {{db}} {{out}} -O {} {{port}}", shlex::try_quote(&program).unwrap(), self.loopback())
    }

    /// The port follows.
    fn loopback(&self) -> &'static str {
        self.dialect.pick("-a 127.0.0.1", "-4 127.0.0.1 --no-ipv6 -p")
    }

    pub fn start(&self, scratch: &Scratch) -> Server {
        let port = free_port();
        let mut command = self.command(scratch, &[], false, port);
        command.env("TZ", "UTC");
        let mut server = scratch.start_command(command);
        server.port = port;
        server
    }
}
