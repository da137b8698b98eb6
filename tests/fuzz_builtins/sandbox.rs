//! The bare world in this process, with small limits.

use std::time::Duration;

use stampede::cli::{EngineOptions, JitChoice};
use stampede::engine;
use stampede_store::{LoadOptions, load_bytes};
use stampede_tasks::{self as tasks, Detached, Ending, scheduler};
use stampede_value::{Dialect, Value};
use stampede_vm::Vm;
use tempfile::TempDir;

use crate::panics;

const PREPARE: &str = r#"
    for name in ({"max_string_concat", "max_list_value_bytes", "max_map_value_bytes", "max_concat_catchable"})
      add_property($server_options, name, 20000, {#2, "r"});
    endfor
    load_server_options();"#;

pub struct Sandbox {
    pub vm: Vm,
    _directory: TempDir,
}

impl Sandbox {
    pub fn new(dialect: Dialect) -> Sandbox {
        panics::start_counting();
        let directory = TempDir::new().unwrap();
        let [file_dir, exec_dir] = ["files", "executables"].map(|name| Some(directory.path().join(name)));
        file_dir.iter().chain(&exec_dir).for_each(|path| std::fs::create_dir(path).unwrap());
        let options = EngineOptions { jit: JitChoice::Off, file_dir, exec_dir, ..EngineOptions::default() };
        let loading = LoadOptions { dialect: Some(dialect), ..LoadOptions::default() };
        let dump = load_bytes(include_bytes!("../../perf/bare.db"), "bare.db".as_ref(), &loading).unwrap();
        let mut vm = engine::boot(dump.world, &options, Box::new(Detached));
        assert!(!scheduler(&mut vm).allows_outbound());
        tasks::load_server_options(&mut vm);
        let mut sandbox = Sandbox { vm, _directory: directory };
        sandbox.run(PREPARE, 0).unwrap();
        sandbox
    }

    /// Runs `code` as the wizard, and the jobs and tasks that it starts. None if it failed or still waits.
    pub fn run(&mut self, code: &str, seed: u64) -> Option<Value> {
        let vm = &mut self.vm;
        let program =
            tasks::compile(vm, code.as_bytes()).unwrap_or_else(|faults| panic!("{code}: {faults:?}"));
        let ending = tasks::run_program(vm, program, 2, None);
        tasks::run_ready(vm, Duration::from_millis(1));
        while scheduler(vm).has_jobs() {
            std::thread::park_timeout(Duration::from_millis(1));
            tasks::run_ready(vm, Duration::from_millis(1));
        }
        assert_eq!(panics::count(), 0, "FUZZ_SEED={seed}: {code}");
        match scheduler(vm).take_ending().unwrap_or(ending) {
            Ending::Returned(value) => Some(value),
            _ => None,
        }
    }
}

pub fn quoted(text: &str) -> String {
    Value::str(text).to_literal().to_string()
}
