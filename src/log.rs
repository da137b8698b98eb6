//! The server log, in the old servers' layout: a time stamp, a mark for the severity, and the message.
//!
//! Each line is one unbuffered write and takes no lock of ours, so a forked checkpointer can log too.

use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, IsTerminal, Write as _};
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::Context as _;
use rustix::io::{DupFlags, dup3};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::output::printable;

static DESTINATION: OnceLock<Destination> = OnceLock::new();

struct Destination {
    file: File,
    /// None for standard error.
    path: Option<PathBuf>,
    is_terminal: bool,
}

/// Sends messages to the end of `path`, or to standard error.
pub fn start(path: Option<&Path>) -> anyhow::Result<()> {
    let file = match path {
        Some(path) => open(path).with_context(|| format!("cannot open the log file {}", path.display()))?,
        None => io::stderr().as_fd().try_clone_to_owned()?.into(),
    };
    let is_terminal = file.is_terminal();
    let destination =
        DESTINATION.get_or_init(|| Destination { file, path: path.map(Path::to_owned), is_terminal });
    let subscriber = tracing_subscriber::registry().with(Lines { destination });
    Ok(tracing::subscriber::set_global_default(subscriber)?)
}

/// Whether the log goes to a file, where the person who started the server does not see it.
pub fn goes_to_file() -> bool {
    DESTINATION.get().is_some_and(|destination| destination.path.is_some())
}

/// Starts writing to whatever file now has the log's name, after a rotation.
pub fn reopen() {
    let Some(Destination { file, path: Some(path), .. }) = DESTINATION.get() else { return };
    tracing::info!("LOGFILE: Closing due to remote request signal.");
    let replaced = open(path).and_then(|fresh| {
        // SAFETY: the descriptor is open for good, and this second owner of it is never dropped.
        let mut current = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(file.as_raw_fd()) });
        // It swaps what the descriptor refers to in one step, so no line from another thread is lost.
        Ok(dup3(fresh, &mut current, DupFlags::CLOEXEC)?)
    });
    match replaced {
        Ok(()) => tracing::info!("LOGFILE: Reopening due to remote request signal."),
        Err(error) => tracing::error!("Error reopening log file: {error}"),
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

struct Lines {
    destination: &'static Destination,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn enabled(&self, metadata: &Metadata, _: Context<S>) -> bool {
        *metadata.level() <= Level::INFO
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::INFO)
    }

    fn on_event(&self, event: &Event, _: Context<S>) {
        let (mark, colour) = match *event.metadata().level() {
            Level::ERROR => ("*** ", "\x1b[31m"),
            Level::WARN => ("### ", "\x1b[33m"),
            _ if event.metadata().target() == "notice" => ("!!! ", "\x1b[32m"),
            _ => ("", ""),
        };
        let mut message = Message::default();
        event.record(&mut message);
        let (time, text) = (time_stamp(), message.0);
        let line = if self.destination.is_terminal {
            format!("{time}: {colour}{mark}{text}\x1b[0m\n")
        } else {
            format!("{time}: {mark}{text}\n")
        };
        // A log that cannot be written must not stop the world, and there is nowhere left to report it.
        let _ = (&self.destination.file).write_all(line.as_bytes());
    }
}

/// An event's text. Control characters are escaped, so that players cannot forge lines or drive a terminal.
#[derive(Default)]
struct Message(String);

impl fmt::Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 += &printable(text);
        Ok(())
    }
}

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self, "{value:?}"),
            name => write!(self, " {name}={value:?}"),
        };
    }
}

fn time_stamp() -> String {
    let mut text = [0u8; 32];
    // SAFETY: `tm` is plain data, every pointer refers to a live local, and strftime is told the size.
    let length = unsafe {
        let now = libc::time(std::ptr::null_mut());
        let mut local: libc::tm = std::mem::zeroed();
        libc::localtime_r(&now, &mut local);
        libc::strftime(text.as_mut_ptr().cast(), text.len(), c"%b %d %H:%M:%S".as_ptr(), &local)
    };
    String::from_utf8_lossy(&text[..length]).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_stays_on_one_line() {
        let mut message = Message::default();
        message.write_str("é\ta\r\n\x1b[2J").unwrap();
        assert_eq!(message.0, "é\ta\\r\\n\\u{1b}[2J");
    }
}
