//! The JIT's own behaviour. That the tiers agree on MOO's is tested by `tests/scripts`.

mod exits;
mod inlining;
mod lifetime;
mod listings;

use stampede_jit::{JitOptions, Mode};
use stampede_tasks::{self as tasks, Detached, Ending, Scheduler};
use stampede_value::{Dialect, Value};
use stampede_vm::native::ExitReason;
use stampede_vm::{Budget, Tiering, Vm};

const WIZARD: i64 = 2;
const HOT: u32 = 20;

struct Bench {
    vm: Vm,
    expected_refusals: u64,
}

impl Bench {
    /// It compiles from feedback as `--jit auto` does, but waits for the compiler so that runs repeat.
    fn new() -> Bench {
        let tiering = Tiering { hot: HOT, eager: true, ..Tiering::AUTO };
        Bench::with(JitOptions { tiering: Some(tiering), ..JitOptions::default() })
    }

    fn interpreted() -> Bench {
        Bench::with(JitOptions { mode: Mode::Off, ..JitOptions::default() })
    }

    fn with(jit: JitOptions) -> Bench {
        let dialect = Dialect::ToastStunt;
        let options = stampede_store::LoadOptions { dialect: Some(dialect), ..Default::default() };
        let dump =
            stampede_store::load_bytes(include_bytes!("../../perf/bare.db"), "bare".as_ref(), &options);
        let scheduler = Box::new(Scheduler::new(Box::new(Detached)));
        let mut vm = Vm::new(dump.unwrap().world, stampede_builtins::table(dialect), scheduler);
        stampede_jit::install(&mut vm, jit);
        Bench { vm, expected_refusals: 0 }
    }

    fn run_with_ticks(&mut self, ticks: i64, code: &str) -> Ending {
        let program = tasks::compile(&self.vm, code.as_bytes()).unwrap();
        let budget = Budget { ticks, seconds: 600, ..Budget::foreground(self.vm.dialect()) };
        let ending = tasks::run_program(&mut self.vm, program, WIZARD, Some(budget));
        assert_eq!(self.vm.jit_stats().refusals, self.expected_refusals, "refusals after {code}");
        ending
    }

    /// The result, as a literal.
    fn run(&mut self, code: &str) -> String {
        match self.run_with_ticks(1 << 40, code) {
            Ending::Returned(value) => format!("{value:?}"),
            other => panic!("{other:?} from {code}"),
        }
    }

    /// Defines `#0:name`.
    fn define(&mut self, name: &str, code: &str) -> &mut Bench {
        self.run(&format!(r#"add_verb(#0, {{#2, "rxd", "{name}"}}, {{"this", "none", "this"}});"#));
        assert_eq!(
            self.run(&format!(r#"return set_verb_code(#0, "{name}", {{{:?}}});"#, Value::str(code))),
            "{}"
        );
        self
    }

    fn exits(&self, reason: ExitReason) -> u64 {
        self.vm.jit_stats().exits[reason as usize]
    }

    fn all_exits(&self) -> u64 {
        self.vm.jit_stats().exits.iter().sum()
    }
}
