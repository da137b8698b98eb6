//! Compiling the source that a player has typed.

use std::rc::Rc;

use stampede_connections::Programming;
use stampede_lang::ast::Program;
use stampede_value::{ObjId, Str};
use stampede_vm::Vm;
use stampede_world::{Author, VerbProgram};

use crate::engine::Engine;

/// [`Vm::parse`], with the messages as players see them.
pub fn compile(vm: &Vm, source: &[u8]) -> Result<Program, Vec<Str>> {
    vm.parse(source).map_err(|errors| errors.iter().map(|error| error.to_string().into()).collect())
}

impl Engine {
    /// Ends a `.program`.
    pub(crate) fn finish_programming(&mut self, player: ObjId, programming: &Programming) {
        self.vm.world.events.author = Author { player: Some(player), time: self.host.tasks.clock.now() };
        for message in install(&mut self.vm, programming) {
            self.host.connections.notify(player, &message);
        }
    }
}

/// Compiles and stores the program, and gives the lines to show.
fn install(vm: &mut Vm, programming: &Programming) -> Vec<Str> {
    let object = programming.object;
    if !vm.world.valid(object) {
        return vec![Str::new("That object appears to have disappeared ...")];
    }
    let Some(index) = vm.world.find_defined_verb(object, &programming.verb) else {
        return vec![Str::new("That verb appears to have disappeared ...")];
    };
    match programming.source().map_err(|refusal| vec![refusal]).and_then(|source| compile(vm, source)) {
        Ok(program) => {
            vm.world.set_verb_program(object, index, Rc::new(VerbProgram::from_syntax(program)));
            vec![Str::new("0 error(s)."), Str::new("Verb programmed.")]
        }
        Err(mut errors) => {
            errors.extend([format!("{} error(s).", errors.len()).into(), Str::new("Verb not programmed.")]);
            errors
        }
    }
}
