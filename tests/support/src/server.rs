//! A server that a test has started.

use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};

use crate::client::Client;
use crate::waiting::eventually;

pub(crate) fn read_text(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

/// Killed when dropped.
pub struct Server {
    child: Child,
    log_path: PathBuf,
    pub port: u16,
}

impl Server {
    pub(crate) fn once_listening(child: Child, log_path: PathBuf) -> Server {
        let mut server = Server { child, log_path, port: 0 };
        server.port = server.logged_port("now listening on");
        server
    }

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
        kill_process(Pid::from_child(&self.child), Signal::from_named_raw(signal).unwrap()).unwrap();
    }

    pub fn process_id(&self) -> u32 {
        self.child.id()
    }

    /// Makes its writes past this size fail, as on a full disk.
    #[cfg(target_os = "linux")]
    pub fn limit_file_size(&self, bytes: libc::rlim_t) {
        let limit = Rlimit { current: Some(bytes), maximum: None };
        prlimit(Some(Pid::from_child(&self.child)), Resource::Fsize, limit).unwrap();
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
