//! Starts the servers on a world, each with its wizard logged in, and has them take turns.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::rig::{self, Console, Contender, Process, ScratchWorld, interrupt};

pub struct Server {
    pub console: Console,
    pub process: Process,
}

pub struct Lineup {
    /// Ours comes first.
    contenders: Vec<Contender>,
    own_count: usize,
    dialect: Option<String>,
    patience: Duration,
    /// By the file that each is a copy of.
    worlds: Vec<(Option<PathBuf>, ScratchWorld)>,
}

impl Lineup {
    /// With no peers, our own interpreter is the other server. A core of None is the bare world.
    pub fn new<'a>(
        peers: &[Contender],
        cores: impl IntoIterator<Item = Option<&'a Path>>,
        dialect: Option<String>,
        patience: Duration,
    ) -> anyhow::Result<Lineup> {
        let mut contenders = vec![Contender::ourselves("stampede", &[])?];
        if peers.is_empty() {
            contenders.push(Contender::ourselves("interpreter", &["--jit", "off"])?);
        }
        let own_count = contenders.len();
        contenders.extend_from_slice(peers);
        rig::check_names(&contenders)?;
        let mut worlds: Vec<(Option<PathBuf>, _)> = Vec::new();
        for core in cores {
            if worlds.iter().all(|(file, _)| file.as_deref() != core) {
                worlds.push((core.map(Into::into), core.map_or_else(ScratchWorld::bare, ScratchWorld::of)?));
            }
        }
        if worlds.iter().any(|(file, _)| file.is_some()) {
            for peer in &mut contenders[own_count..] {
                *peer = rig::confine(peer)?;
            }
        }
        Ok(Lineup { contenders, own_count, dialect, patience, worlds })
    }

    pub fn names(&self) -> Vec<String> {
        self.contenders.iter().map(|contender| contender.name.clone()).collect()
    }

    /// How many of the first servers are this program.
    pub fn own_count(&self) -> usize {
        self.own_count
    }

    /// A command that cannot be run at all is an error. A server that runs but fails is only left out.
    pub fn start(&self, core: Option<&Path>) -> anyhow::Result<Vec<anyhow::Result<Server>>> {
        let found = self.worlds.iter().find(|(file, _)| file.as_deref() == core);
        let (_, world) = found.expect("the lineup was made for this core");
        // The bare world's format is LambdaMOO's, but its workloads use maps and waifs.
        let dialect = self.dialect.as_deref().or(core.is_none().then_some("toaststunt"));
        let start = |(column, contender): (usize, &Contender)| {
            let process = match dialect.filter(|_| column < self.own_count) {
                Some(dialect) => contender.with_options(&["--dialect", dialect]).start(world),
                None => contender.start(world),
            }?;
            Ok(self.enter(process))
        };
        self.contenders.iter().enumerate().map(start).collect()
    }

    fn enter(&self, process: Process) -> anyhow::Result<Server> {
        let mut console = Console::open(&process)?;
        console.lift_limits()?;
        console.log_in()?;
        console.patience = self.patience;
        Ok(Server { console, process })
    }
}

/// A cold run and `runs` warm ones of each trial, until it fails. They take turns, so that a change in the
/// machine's speed falls on all alike. There is one warm run even after the deadline.
pub fn take_turns<T>(
    trials: &mut [anyhow::Result<T>],
    runs: u32,
    deadline: Option<Instant>,
    run_once: impl Fn(&mut T) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for run in 0..=runs {
        if run > 1 && deadline.is_some_and(|deadline| Instant::now() > deadline) {
            break;
        }
        for trial in &mut *trials {
            if let Ok(running) = trial
                && let Err(error) = run_once(running)
            {
                *trial = Err(error);
            }
        }
    }
    interrupt::check()
}
