//! The JIT's own behaviour. That the tiers agree on MOO's is tested by `tests/scripts`.

mod edits;
mod exits;
mod inlining;
mod invalidation;
mod lifetime;
mod limits;
mod listings;
mod passes;

use stampede_engine::Ending;
use stampede_jit::JitOptions;
use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::Dialect;
use stampede_vm::Tiering;
use stampede_vm::tier::ExitReason;

const HOT: u32 = 20;

/// It compiles from feedback as `--jit auto` does, but waits for the compiler so that runs repeat.
fn compiling() -> Moo {
    let tiering = Tiering { hot: HOT, eager: true, ..Tiering::AUTO };
    with_jit(JitOptions { tiering: Some(tiering), ..JitOptions::default() })
}

fn interpreted() -> Moo {
    Moo::bare(Setup::new(Dialect::ToastStunt, Tier::Interpreted))
}

fn with_jit(jit: JitOptions) -> Moo {
    Moo::bare(Setup::with_jit(Dialect::ToastStunt, jit))
}

trait JitProbes {
    /// Defines `#0:name`.
    fn define(&mut self, name: &str, code: &str) -> &mut Self;
    fn run_with_ticks(&mut self, ticks: i64, code: &str) -> Ending;
    fn exits(&self, reason: ExitReason) -> u64;
    fn all_exits(&self) -> u64;
}

impl JitProbes for Moo {
    fn define(&mut self, name: &str, code: &str) -> &mut Self {
        self.command_verb(&format!("#0:{name}"), "this none this", code);
        self
    }

    fn run_with_ticks(&mut self, ticks: i64, code: &str) -> Ending {
        self.begin(self.wizard, code, Some(ticks))
    }

    fn exits(&self, reason: ExitReason) -> u64 {
        self.engine.vm.jit_stats().exits[reason as usize]
    }

    fn all_exits(&self) -> u64 {
        self.engine.vm.jit_stats().exits.iter().sum()
    }
}
