//! Worlds to measure in.

use stampede::cli::{EngineOptions, JitChoice};
use stampede::engine;
use stampede_connections::Detached;
use stampede_engine::{Ending, Engine};
use stampede_value::{List, Value};

/// The starter world, with limits that no benchmark reaches.
pub fn starter(jit: JitChoice) -> Engine {
    let options = EngineOptions { jit, ..EngineOptions::default() };
    let mut engine = engine::boot_starter(None, &options, Box::new(Detached));
    run(
        &mut engine,
        r#"for name in ({"fg_ticks", "bg_ticks", "fg_seconds", "bg_seconds", "queued_task_limit"})
             `add_property($server_options, name, 0, {player, "r"}) ! E_INVARG';
             $server_options.(name) = 1000000000;
           endfor
           load_server_options();"#,
    );
    engine
}

/// Runs statements as the wizard. They must return without suspending.
pub fn run(engine: &mut Engine, code: &str) -> Value {
    let program = stampede_engine::compile(&engine.vm, code.as_bytes()).unwrap();
    let wizard = engine::first_wizard(&engine.vm.world).unwrap();
    match engine.run_program(program, wizard, None) {
        Ending::Returned(value) => value,
        other => panic!("{code} ended with {other:?}"),
    }
}

/// Adds the verb `#0:name`.
pub fn add_verb(engine: &mut Engine, name: &str, code: &str) {
    let lines = Value::list(code.lines().map(Value::str)).to_literal();
    let install = format!(
        r#"add_verb(#0, {{player, "rxd", "{name}"}}, {{"this", "none", "this"}});
           return set_verb_code(#0, "{name}", {lines});"#
    );
    assert_eq!(run(engine, &install), Value::list([]), "{name} does not compile");
}

/// Calls `#0:name()` as a new task.
pub fn call(engine: &mut Engine, name: &str) -> Value {
    engine.run_hook(name, List::new()).unwrap_or_else(|| panic!("{name} did not return"))
}
