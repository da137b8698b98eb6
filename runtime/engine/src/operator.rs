//! Code that the operator runs, and whose end goes to them and not to the world's error handlers.

use stampede_lang::ast::Program;
use stampede_value::{List, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_vm::bytecode::Form;
use stampede_vm::{Budget, Callee, TaskStart};
use stampede_world::VerbProgram;

use crate::engine::Engine;
use crate::host::{Ending, Ground, Watch};
use crate::turn::{beginning, server_start};

impl Engine {
    /// Runs statements as `eval()` would for `wizard`. With no `budget`, the limits are those of a command.
    pub fn run_program(&mut self, program: Program, wizard: ObjId, budget: Option<Budget>) -> Ending {
        self.run_program_with(program, true, wizard, budget)
    }

    /// [`run_program`](Self::run_program) with a choice of the `d` bit.
    pub fn run_program_with(
        &mut self,
        program: Program,
        debug: bool,
        wizard: ObjId,
        budget: Option<Budget>,
    ) -> Ending {
        let Ok(code) = self.vm.code_of(&VerbProgram::from_syntax(program), debug, Form::Fast) else {
            return Ending::Failed(vec![Str::new("The program is too large.")]);
        };
        let callee = Callee::new(code, Str::empty(), Str::new("Input to EVAL"), Value::Obj(NOTHING), wizard);
        self.run_watched(server_start(callee, Value::Obj(NOTHING), List::new(), wizard), budget)
    }

    /// Calls `#0:verb(@args)`, if there is such a verb. Once it suspends it is an ordinary task.
    pub fn run_watched_hook(&mut self, verb: &str, args: List) -> Option<Ending> {
        let callee = self.find_hook(&Value::Obj(SYSTEM), &Str::new(verb))?;
        let ending = self.run_watched(server_start(callee, Value::Obj(SYSTEM), args, NOTHING), None);
        self.stop_watching();
        Some(ending)
    }

    /// How the latest program ended, once it has.
    pub fn take_ending(&mut self) -> Option<Ending> {
        self.host.watch.take_ending()
    }

    /// Makes that program's task an ordinary one, whose errors go to the world.
    pub fn stop_watching(&mut self) {
        self.host.watch = Watch::default();
    }

    fn run_watched(&mut self, start: TaskStart, budget: Option<Budget>) -> Ending {
        let id = self.host.tasks.new_id();
        self.host.watch = Watch::on(id);
        // Emergency mode runs no waiting task.
        self.without_offloading(|engine| {
            engine.run_turn(id, Ground::Foreground, beginning(&start), None, |vm, host, usual| {
                vm.call(host, start, budget.unwrap_or(usual))
            })
        });
        self.take_ending().unwrap_or(Ending::Suspended)
    }
}
