//! Worlds to measure in.

use stampede::cli::{EngineOptions, JitChoice};
use stampede::engine;
use stampede_tasks::{self as tasks, Detached, Ending};
use stampede_value::{List, Value};
use stampede_vm::Vm;

/// The starter world, with limits that no benchmark reaches.
pub fn starter(jit: JitChoice) -> Vm {
    let options = EngineOptions { jit, ..EngineOptions::default() };
    let mut vm = engine::boot_starter(None, &options, Box::new(Detached));
    run(
        &mut vm,
        r#"for name in ({"fg_ticks", "bg_ticks", "fg_seconds", "bg_seconds", "queued_task_limit"})
             `add_property($server_options, name, 0, {player, "r"}) ! E_INVARG';
             $server_options.(name) = 1000000000;
           endfor
           load_server_options();"#,
    );
    vm
}

/// Runs statements as the wizard. They must return without suspending.
pub fn run(vm: &mut Vm, code: &str) -> Value {
    let program = tasks::compile(vm, code.as_bytes()).unwrap();
    let wizard = engine::first_wizard(&vm.world).unwrap();
    match tasks::run_program(vm, program, wizard, None) {
        Ending::Returned(value) => value,
        other => panic!("{code} ended with {other:?}"),
    }
}

/// Adds the verb `#0:name`.
pub fn add_verb(vm: &mut Vm, name: &str, code: &str) {
    let lines = Value::list(code.lines().map(Value::str)).to_literal();
    let install = format!(
        r#"add_verb(#0, {{player, "rxd", "{name}"}}, {{"this", "none", "this"}});
           return set_verb_code(#0, "{name}", {lines});"#
    );
    assert_eq!(run(vm, &install), Value::list([]), "{name} does not compile");
}

/// Calls `#0:name()` as a new task.
pub fn call(vm: &mut Vm, name: &str) -> Value {
    tasks::run_hook(vm, name, List::new()).unwrap_or_else(|| panic!("{name} did not return"))
}
