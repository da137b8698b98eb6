//! What whole commands cost: the server's processor time for each line of a script, network included.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use memchr::memmem;

use super::catalogue::stem_of;
use super::results::Row;
use super::servers::{Lineup, Server, take_turns};
use super::verdict::{self, Attempt};
use crate::load::connection::{fence, fence_in};
use crate::load::reply::{Reply, shown};
use crate::load::script::{Line, numbered};
use crate::rig::SideDoor;
use crate::source;

const USUAL_SCRIPT: &str = include_str!("../../perf/commands.txt");
const SETUP_MARK: &[u8] = b"> ";
const SEPARATOR: &[u8] = b" ; ";
/// How many times a command is typed before its answers are read.
const BATCH: usize = 20;
const RUN_LENGTH: Duration = Duration::from_millis(80);
/// One of these ends any usual prompt.
const ESCAPES: &[u8] = b"@abort\r\n.\r\n";

pub struct Script {
    /// None if it is built in.
    file: Option<String>,
    setup: Vec<Line>,
    pub timed: Vec<Line>,
}

impl Script {
    pub fn new(path: Option<&Path>) -> anyhow::Result<Script> {
        let lines = match path {
            Some(path) => {
                numbered(source::read_lines(path).with_context(|| format!("cannot read {}", path.display()))?)
            }
            None => numbered(USUAL_SCRIPT.lines()),
        };
        let (setup, timed) = lines.into_iter().partition(|line| line.text.starts_with(SETUP_MARK));
        let script = Script { file: path.map(|path| path.display().to_string()), setup, timed };
        ensure!(!script.timed.is_empty(), "{} holds no command to time", script.name());
        Ok(script)
    }

    fn name(&self) -> &str {
        self.file.as_deref().unwrap_or("commands.txt")
    }

    fn place(&self, line: &Line) -> String {
        format!("{}:{}", self.name(), line.number)
    }

    /// The built-in script goes on, since some of its commands may suit the core all the same.
    fn set_up(&self, mut server: Server, name: &str) -> anyhow::Result<Server> {
        for line in &self.setup {
            let typed = rehearse(&mut server, &keystrokes(&line.text[SETUP_MARK.len()..]));
            match typed.with_context(|| self.place(line)) {
                Err(error) if self.file.is_some() => return Err(error),
                Err(error) => eprintln!("{name} could not set up with \"{}\": {error:#}", name_of(line)),
                Ok(_) => {}
            }
        }
        Ok(server)
    }

    /// All the commands run in one world, in order. `add` gets each row as it is made.
    pub fn measure(
        &self,
        core: &Path,
        lineup: &Lineup,
        runs: u32,
        mut add: impl FnMut(Row),
    ) -> anyhow::Result<()> {
        let names = lineup.names();
        let started = lineup.start(Some(core))?.into_iter().zip(&names);
        let mut servers: Vec<_> = started.map(|(server, name)| self.set_up(server?, name)).collect();
        let may_be_foreign = self.file.is_none() && servers[0].is_ok();
        for line in &self.timed {
            let text = keystrokes(&line.text);
            let mut trials = Vec::new();
            for server in &mut servers {
                trials.push(server.as_mut().map_err(|error| anyhow!("{error:#}")).and_then(|server| {
                    let output = rehearse(server, &text).with_context(|| self.place(line))?;
                    Ok((server, Attempt { output, ..Attempt::default() }))
                }));
            }
            let batch = text.repeat(BATCH);
            take_turns(&mut trials, runs, None, |(server, attempt)| {
                attempt.milliseconds.push(time(server, &batch).with_context(|| self.place(line))?);
                Ok(())
            })?;
            let mut attempts: Vec<_> = trials.into_iter().map(|trial| Ok(trial?.1)).collect();
            for (server, attempt) in servers.iter_mut().zip(&attempts) {
                if let (Ok(running), Err(_)) = (&mut *server, attempt)
                    && let Err(error) = running.console.ask(SideDoor::echo)
                {
                    *server = Err(error.context(format!("since {}", self.place(line))));
                }
            }
            let finding = verdict::on_printing(&mut attempts, &names, may_be_foreign);
            add(Row::new(&name_of(line), &stem_of(core), attempts, finding));
        }
        Ok(())
    }
}

pub fn name_of(line: &Line) -> String {
    shown(line.text.trim_ascii())
}

fn keystrokes(mut line: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    while let Some(at) = memmem::find(line, SEPARATOR) {
        text.extend([&line[..at], b"\r\n"].concat());
        line = &line[at + SEPARATOR.len()..];
    }
    [&text, line, b"\r\n"].concat()
}

fn check(mut reply: Reply) -> anyhow::Result<()> {
    match reply.take_failure() {
        Some(lines) => bail!("it printed: {}", lines.join(" / ")),
        None => Ok(()),
    }
}

/// Types the lines once, and gives what they print, with what follows a brief suspension.
fn rehearse(server: &mut Server, text: &[u8]) -> anyhow::Result<Vec<String>> {
    let console = &mut server.console;
    let mut reply = Reply::default();
    let mut printed = Vec::new();
    console.send(text)?;
    let settle = |door: &SideDoor, number| door.run(number, "for turn in [1..20] suspend(0); endfor");
    console.ask_and_listen(settle, |line| {
        reply.add(line);
        printed.push(String::from_utf8_lossy(line.trim_ascii_end()).into_owned());
        Ok(())
    })?;
    let mut takes_commands = false;
    console.send(fence(0).as_bytes())?;
    console.ask_and_listen(SideDoor::echo, |line| {
        takes_commands |= fence_in(line.trim_ascii_end()).is_some();
        Ok(())
    })?;
    if !takes_commands {
        console.send(ESCAPES)?;
        console.ask(SideDoor::echo)?;
        bail!("it waits at a prompt; give the answers on the same line, each after \" ; \"");
    }
    check(reply).map(|()| printed)
}

/// Milliseconds of processor time for each repeat in the batch.
fn time(server: &mut Server, batch: &[u8]) -> anyhow::Result<f64> {
    let started = Instant::now();
    let used_before = server.process.processor_time();
    let mut repeats = 0;
    while repeats == 0 || started.elapsed() < RUN_LENGTH {
        let mut reply = Reply::default();
        server.console.send(batch)?;
        server.console.ask_and_listen(SideDoor::echo, |line| {
            reply.add(line);
            Ok(())
        })?;
        check(reply)?;
        repeats += BATCH;
    }
    let used = server.process.processor_time().saturating_sub(used_before);
    ensure!(
        !used.is_zero(),
        "its processor time cannot be read; does its command start it in the background?"
    );
    Ok(used.as_secs_f64() * 1000.0 / repeats as f64)
}
