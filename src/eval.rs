//! `stampede eval`: runs statements as a wizard, with no network and nothing saved.

use std::cell::RefCell;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::{Args, value_parser};
use stampede_connections::Frontend;
use stampede_engine::{Ending, Engine, Ground};
use stampede_lang::ast::Program;
use stampede_value::{NOTHING, ObjId, Value};
use stampede_vm::Budget;

use crate::engine::{self, EngineOptions};
use crate::{log, source};

pub const EXAMPLES: &str = "Examples:
  stampede eval 'return 6 * 7;'
  stampede eval --db core.db 'return length(players());'
  stampede eval --ticks 1000000000 --seconds 60 - < long-job.moo";

const TIME_SLICE: Duration = Duration::from_millis(10);

#[derive(Debug, Args)]
pub struct Eval {
    /// Run in this database or served directory, which is not changed [default: the starter world]
    #[arg(long, value_name = "FILE.db|DIR")]
    pub db: Option<PathBuf>,

    /// MOO statements, or - to read them from standard input
    #[arg(allow_hyphen_values = true)]
    pub code: OsString,

    /// Ticks until the code first suspends [default: as for a command]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(1..))]
    pub ticks: Option<i64>,

    /// Seconds until the code first suspends [default: as for a command]
    #[arg(long, value_name = "N", value_parser = value_parser!(i64).range(1..))]
    pub seconds: Option<i64>,

    #[command(flatten)]
    pub engine: EngineOptions,
}

/// Prints what the world says to the wizard on standard output, and what it says to others on standard error.
struct Console {
    wizard: ObjId,
    shutdown: Option<String>,
}

impl Frontend for Console {
    fn release_memory(&mut self) {
        crate::allocator::release_freed_memory();
    }

    fn unheard(&mut self, player: ObjId, line: &[u8]) {
        // A reader that has gone, such as `head`, is no reason to stop the task.
        let _ = if player == self.wizard {
            io::stdout().write_all(&[line, b"\n"].concat())
        } else {
            io::stderr().write_all(&[format!("#{player} <- ").as_bytes(), line, b"\n"].concat())
        };
    }

    fn request_shutdown(&mut self, message: String, _panic: bool) {
        self.shutdown = Some(message);
    }
}

/// A world, and a program that is ready to run in it.
pub struct Evaluation {
    pub engine: Engine,
    console: Rc<RefCell<Console>>,
    wizard: ObjId,
    program: Option<Program>,
    budget: Budget,
}

pub fn run(arguments: Eval) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    let mut evaluation = Evaluation::prepare(&arguments)?;
    let outcome = evaluation.finish();
    engine::abandon(evaluation);
    match io::stdout().write_all(&[&outcome?.to_literal()[..], b"\n"].concat()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot print the result")
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

impl Evaluation {
    pub fn prepare(arguments: &Eval) -> anyhow::Result<Self> {
        let mut code = Vec::new();
        if arguments.code == "-" {
            io::stdin().read_to_end(&mut code).context("cannot read standard input")?;
        } else {
            code.extend(arguments.code.as_bytes());
        }
        let console = Rc::new(RefCell::new(Console { wizard: NOTHING, shutdown: None }));
        let frontend = Box::new(console.clone());
        let engine = match &arguments.db {
            Some(path) => engine::boot_copy(path, &arguments.engine, frontend)?,
            None => engine::boot_starter(None, &arguments.engine, frontend),
        };
        let wizard = engine::first_wizard(&engine.vm.world)
            .context("the database has no wizard to run the code as")?;
        console.borrow_mut().wizard = wizard;
        let program = Some(source::compile(&engine.vm, &code)?);
        let mut budget = engine.host.allowance(&engine.vm.world, Ground::Foreground).budget();
        budget.ticks = arguments.ticks.unwrap_or(budget.ticks);
        budget.seconds = arguments.seconds.unwrap_or(budget.seconds);
        Ok(Self { engine, console, wizard, program, budget })
    }

    /// Sends what the wizard is told to standard error, as for other players.
    pub fn keep_off_standard_output(&mut self) {
        self.console.borrow_mut().wizard = NOTHING;
    }

    /// Runs the program, and the world's other tasks for as long as it waits.
    pub fn finish(&mut self) -> anyhow::Result<Value> {
        let engine = &mut self.engine;
        let program = self.program.take().context("the program has run already")?;
        let mut ending = engine.run_program(program, self.wizard, Some(self.budget));
        loop {
            match ending {
                Ending::Returned(value) => return Ok(value),
                Ending::Failed(traceback) if traceback.is_empty() => bail!("the task was killed"),
                Ending::Failed(traceback) => {
                    bail!(traceback.iter().map(|line| line.to_text()).collect::<Vec<_>>().join("\n"))
                }
                Ending::Suspended => {}
            }
            if let Some(message) = self.console.borrow_mut().shutdown.take() {
                bail!("the task was still waiting at {message}");
            }
            match engine.next_wakeup() {
                Some(wait) => std::thread::park_timeout(wait),
                None if !engine.host.jobs.is_empty() => std::thread::park(),
                None => bail!("the task is suspended, and nothing is left to resume it"),
            }
            engine.run_ready(TIME_SLICE);
            ending = engine.take_ending().unwrap_or(Ending::Suspended);
        }
    }
}
