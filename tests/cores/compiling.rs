//! Every verb of every database compiles, and the verifier finds nothing after any pass.

use stampede::engine::{self, EngineOptions};
use stampede_connections::Detached;
use stampede_jit::{JitOptions, Mode};
use stampede_value::Value;
use stampede_vm::bytecode::Form;
use stampede_vm::{Callee, Vm};
use stampede_world::VerbFlags;

use crate::way_back::databases;

fn compile_every_verb(vm: &mut Vm) -> u64 {
    let verbs: Vec<_> = vm
        .world
        .objects()
        .flat_map(|(id, object)| object.verbs().iter().map(move |verb| (id, verb.clone())))
        .collect();
    let mut compiled = 0;
    for (id, verb) in verbs {
        let program = vm.world.program_of(&verb);
        let Ok(code) = vm.code_of(&program, verb.flags.has(VerbFlags::DEBUG), Form::Fast) else { continue };
        let callee = Callee::new(code, verb.names.clone(), verb.names.clone(), Value::Obj(id), verb.owner);
        vm.compile_now(&callee);
        assert_eq!(vm.jit_stats().refusals, 0, "#{id}:{}", verb.names);
        compiled += 1;
    }
    compiled
}

#[test]
fn every_verb_compiles() {
    let mut compiled = 0;
    for database in databases() {
        let count = stampede::on_vm_thread(|| {
            let mut engine = engine::boot_file(&database, &EngineOptions::default(), Box::new(Detached))?;
            let options = JitOptions { mode: Mode::Eager, verifies_each_pass: true, ..JitOptions::default() };
            stampede_jit::install(&mut engine.vm, options);
            Ok(compile_every_verb(&mut engine.vm))
        });
        compiled += count.unwrap();
    }
    eprintln!("{compiled} verbs were compiled.");
    assert!(compiled > 1000);
}
