//! What the JIT has been doing.

use stampede_vm::tier::ExitReason;

use crate::prelude::*;

builtins!(
    /// The JIT's counters since the server started, as `{name, value}` pairs: `enabled`, `ticks`,
    /// `native_ticks`, `compilations`, `recompilations`, `refusals`, `code_bytes`, and `exits`, which is a pair
    /// for each reason to leave machine code. Ticks are counted when a task ends or suspends. For wizards.
    fn jit_stats(vm: &Vm) -> Result<List, Error> {
        require_wizard(vm)?;
        let stats = vm.jit_stats();
        let pair = |name: &str, value: Value| Value::list([name.into(), value]);
        let count = |name: &str, count: u64| pair(name, Value::Int(count as i64));
        let exits = ExitReason::ALL.iter().map(|reason| count(reason.name(), stats.exits[*reason as usize]));
        Ok(List::from([
            pair("enabled", Value::flag(vm.has_compiler())),
            count("ticks", stats.ticks),
            count("native_ticks", stats.compiled_ticks),
            count("compilations", stats.compilations),
            count("recompilations", stats.recompilations),
            count("refusals", stats.refusals),
            count("code_bytes", vm.machine_code_bytes() as u64),
            pair("exits", Value::list(exits)),
        ]))
    }
);
