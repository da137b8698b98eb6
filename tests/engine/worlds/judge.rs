//! A process that gives verdicts, so that a world which crashes or hangs can be reduced like any other.
//!
//! It is this test program, started again. Worlds go to it and verdicts come back as lines of JSON.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use super::verdict::{Verdict, verdict};
use super::world::World;

const ROLE: &str = "IS_WORLD_JUDGE";
/// Sets verdicts apart from what the test harness prints.
const MARK: &str = "verdict: ";
/// A world takes a fraction of a second.
const PATIENCE: Duration = Duration::from_secs(120);

/// Where a judge starts. Run as an ordinary test, it checks that one answers.
#[test]
fn sits() {
    if std::env::var_os(ROLE).is_none() {
        let verdict =
            Judge::default().verdict("@world toaststunt turns 1 latency 1 stress 0\n@turn 1\n1 +;\n");
        return assert!(matches!(verdict, Verdict::Invalid(_)), "{verdict:?}");
    }
    // The VM and the compile thread both survive a panic, which must fail the world all the same.
    std::panic::set_hook(Box::new(|panic| {
        announce(&Verdict::Fails(panic.to_string()));
        std::process::exit(1);
    }));
    let judge_all = || {
        for line in std::io::stdin().lines() {
            let text: String = serde_json::from_str(&line?)?;
            announce(&verdict(&World::parse(&text)));
        }
        Ok(())
    };
    // On a test's small stack, each task would map one of its own.
    stampede::on_vm_thread(judge_all).unwrap();
}

fn announce(verdict: &Verdict) {
    println!("{MARK}{}", serde_json::to_string(verdict).unwrap());
}

#[derive(Default)]
pub struct Judge {
    process: Option<Process>,
}

impl Judge {
    pub fn verdict(&mut self, world: &str) -> Verdict {
        let verdict = self.process.get_or_insert_with(Process::start).verdict(world);
        // Its memory cannot be trusted after a failure.
        if matches!(verdict, Verdict::Fails(_)) {
            self.process = None;
        }
        verdict
    }
}

struct Process {
    child: Child,
    verdicts: Receiver<Verdict>,
}

impl Process {
    fn start() -> Process {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", "worlds::judge::sits", "--nocapture"]).env(ROLE, "1");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let mut parsed = lines.filter_map(|line| serde_json::from_str(line.split_once(MARK)?.1).ok());
        let (sender, verdicts) = channel();
        std::thread::spawn(move || parsed.try_for_each(|verdict| sender.send(verdict)));
        Process { child, verdicts }
    }

    fn verdict(&mut self, world: &str) -> Verdict {
        let line = serde_json::to_string(world).unwrap() + "\n";
        // If it has died, that shows below.
        let _ = self.child.stdin.as_mut().unwrap().write_all(line.as_bytes());
        self.verdicts.recv_timeout(PATIENCE).unwrap_or_else(|error| match error {
            RecvTimeoutError::Timeout => Verdict::Fails("it hangs".into()),
            RecvTimeoutError::Disconnected => {
                Verdict::Fails(format!("it dies of {}", self.child.wait().unwrap()))
            }
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
