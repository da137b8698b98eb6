//! Charges a server's processor time to commands, and leaves out what answering the rig's own questions takes.
//!
//! Stampede's compiler is counted apart. It works on another core while later commands run, so its time belongs to none
//! of them, and it is spent once however long the server then runs.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use crate::rig::Process;

/// A server that is still working after this is read as it is.
const LONGEST_WAIT: Duration = Duration::from_micros(100);
/// A question takes longer than usual when the caches are cold. Beyond this, the server was also doing real work.
const COLD_FACTOR: u32 = 4;

pub const COMPILER_THREAD: &str = "compiler";

pub struct Meter {
    compiler: Option<File>,
    last_reading: Duration,
    /// What a question usually takes. It moves slowly towards the median.
    question: Option<Duration>,
    charged: Duration,
}

impl Meter {
    pub fn new(server: &Process) -> Meter {
        let thread = server.threads().into_iter().find(|thread| thread.name == COMPILER_THREAD);
        let compiler = thread.and_then(|thread| File::open(thread.folder.join("schedstat")).ok());
        Meter { compiler, last_reading: Duration::ZERO, question: None, charged: Duration::ZERO }
    }

    pub fn compiling(&self) -> Duration {
        let read = |statistics: &File| {
            let mut text = [0; 64];
            let length = statistics.read_at(&mut text, 0).ok()?;
            std::str::from_utf8(&text[..length]).ok()?.split(' ').next()?.parse().ok()
        };
        Duration::from_nanos(self.compiler.as_ref().and_then(read).unwrap_or(0))
    }

    fn time_without_compiling(&self, server: &Process) -> Duration {
        loop {
            let compiling = self.compiling();
            let total = server.processor_time();
            // The system adds to the compiler's time milliseconds at once, which must not fall between the two.
            if self.compiling() == compiling {
                return total.saturating_sub(compiling);
            }
        }
    }

    fn read(&mut self, server: &Process) -> Duration {
        let started = Instant::now();
        let mut reading = server.processor_time();
        // Its answer may have woken us before it had finished.
        while started.elapsed() < LONGEST_WAIT {
            std::thread::yield_now();
            if std::mem::replace(&mut reading, server.processor_time()) == reading {
                break;
            }
        }
        let reading = if self.compiler.is_some() { self.time_without_compiling(server) } else { reading };
        reading.saturating_sub(std::mem::replace(&mut self.last_reading, reading))
    }

    /// Charges nothing for the time since the last reading.
    pub fn skip(&mut self, server: &Process) {
        self.read(server);
    }

    pub fn charge_work(&mut self, server: &Process) {
        let spent = self.read(server);
        self.charged += spent;
    }

    /// Since the last reading, the server has answered a question. It may also have run a fork, or compiled a verb.
    pub fn charge_question(&mut self, server: &Process) {
        let spent = self.read(server);
        let usual = self.question.get_or_insert(spent);
        if spent > *usual * COLD_FACTOR {
            self.charged += spent - *usual;
        }
        *usual = if spent > *usual {
            *usual + *usual / 32 + Duration::from_nanos(1)
        } else {
            *usual - *usual / 32
        };
    }

    pub fn take(&mut self) -> Duration {
        std::mem::take(&mut self.charged)
    }
}
