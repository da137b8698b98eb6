//! The bare world, run in this process.

use std::time::{Duration, Instant};

use stampede_jit::{JitOptions, Mode};
use stampede_store::LoadOptions;
use stampede_tasks::{self as tasks, Detached, Ending, Scheduler};
use stampede_value::{Dialect, List, ObjId, SYSTEM, Value};
use stampede_vm::{Tiering, Vm};

use crate::script::PREPARE;
use crate::support::{BARE_WORLD, PATIENCE};

const WIZARD: ObjId = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Interpreted,
    /// Compiled before it has run, on a guess.
    Eager,
    /// Compiled after a few turns with the types seen so far, and left at every safepoint.
    Restless,
    /// Likewise, but staying in machine code for as long as its guards hold.
    Warm,
}

impl Tier {
    fn options(self) -> JitOptions {
        let soon = Some(Tiering { hot: 3, exits: 2, eager: true, listings: false });
        match self {
            Self::Interpreted => JitOptions { mode: Mode::Off, ..JitOptions::default() },
            Self::Eager => JitOptions { mode: Mode::Eager, ..JitOptions::default() },
            Self::Warm => JitOptions { mode: Mode::Eager, tiering: soon, ..JitOptions::default() },
            Self::Restless => {
                JitOptions { mode: Mode::Eager, tiering: soon, stress: Some(1), ..JitOptions::default() }
            }
        }
    }
}

pub struct Stage {
    pub vm: Vm,
    tier: Tier,
    reloads: bool,
}

fn boot(dump: &[u8], dialect: Dialect, tier: Tier) -> Vm {
    let options = LoadOptions { dialect: Some(dialect), ..LoadOptions::default() };
    let dump = stampede_store::load_bytes(dump, "dump".as_ref(), &options).unwrap();
    let scheduler = Box::new(Scheduler::new(Box::new(Detached)));
    let mut vm = Vm::new(dump.world, stampede_builtins::table(dialect), scheduler);
    stampede_jit::install(&mut vm, tier.options());
    tasks::load_server_options(&mut vm);
    assert_eq!(stampede_store::restore(&mut vm, dump.waiting), [""; 0]);
    vm
}

impl Stage {
    pub fn new(dialect: Dialect, tier: Tier) -> Self {
        let mut stage = Self { vm: boot(BARE_WORLD.as_bytes(), dialect, tier), tier, reloads: false };
        stage.eval(PREPARE);
        stage
    }

    /// Has the world saved and loaded again whenever a task ends or suspends.
    pub fn reloading(self) -> Self {
        Self { reloads: true, ..self }
    }

    fn eval(&mut self, code: &str) {
        let program = tasks::compile(&self.vm, code.as_bytes()).unwrap();
        let ending = tasks::run_program(&mut self.vm, program, WIZARD, None);
        assert!(matches!(ending, Ending::Returned(_)), "{ending:?} from {code}");
    }

    fn system_property(&self, name: &str) -> Value {
        self.vm.world.property(SYSTEM, &name.into()).unwrap()
    }

    /// Runs `code`, and then the waiting tasks until `$finished` is set. Returns the lines of `$report`.
    pub fn perform(&mut self, code: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        self.eval(code);
        self.finish(deadline)
    }

    /// [`Stage::perform`] for a call of a verb on `#0`, which spares the JIT an evaluation.
    pub fn call(&mut self, verb: &str, args: List) -> String {
        tasks::run_server_verb(&mut self.vm, WIZARD, Value::Obj(SYSTEM), verb, args);
        self.finish(Instant::now() + PATIENCE)
    }

    /// A fault in the compiler only leaves a verb interpreted, which would give the right answers.
    fn assert_nothing_was_refused(&self) {
        assert_eq!(self.vm.jit_stats().refusals, 0, "the compiler refused a verb in {:?}", self.tier);
    }

    fn finish(&mut self, deadline: Instant) -> String {
        while !self.system_property("finished").is_true() {
            if Instant::now() > deadline {
                return "0 it never finished".into();
            }
            // A job on another thread has no due time.
            std::thread::sleep(tasks::next_wakeup(&self.vm).unwrap_or(Duration::from_millis(1)));
            tasks::run_ready(&mut self.vm, Duration::ZERO);
            if self.reloads {
                self.assert_nothing_was_refused();
                self.vm.world.collect_garbage();
                let (dump, dialect) =
                    (stampede_store::dump_to_bytes(&mut self.vm).unwrap(), self.vm.dialect());
                // The old world must be gone before the new one is made, or its garbage would be taken for the new one's.
                self.vm = boot(BARE_WORLD.as_bytes(), dialect, Tier::Interpreted);
                self.vm = boot(&dump, dialect, self.tier);
            }
        }
        self.assert_nothing_was_refused();
        let report = self.system_property("report");
        report.as_list().unwrap().iter().map(|line| format!("{}\n", line.to_str())).collect()
    }
}
