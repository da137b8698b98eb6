//! A forked task that has not started.

use std::rc::Rc;

use stampede_lang::ast::{Predefined, VarId};
use stampede_value::{List, ObjId, Str, Value};

use super::frame::{CommandVariables, Extra, Frame};
use crate::bytecode::{Operand, THIS, VARIABLES_START, type_constant};
use crate::tier::{Callee, Code};

pub struct Fork {
    pub this: Value,
    pub player: ObjId,
    pub programmer: ObjId,
    callee: Rc<Callee>,
    code: Rc<Code>,
    command: Rc<CommandVariables>,
    /// A verb that forks always has `args` and `caller` among these.
    variables: List,
}

impl Fork {
    pub(crate) fn capture(frame: Frame, code: Rc<Code>) -> Fork {
        let count = (code.variables.end - VARIABLES_START) as usize / size_of::<Value>();
        Fork {
            this: frame.get(THIS).clone(),
            player: frame.player(),
            programmer: frame.programmer(),
            callee: frame.share_callee(),
            command: frame.inherited_command(),
            variables: List::from_slice(&frame.live_registers()[..count]),
            code,
        }
    }

    /// A fork from a dump. The callee's code is the fork's body in [`crate::bytecode::Form::Restored`], and
    /// its owner is the programmer.
    pub(crate) fn restore(
        callee: Rc<Callee>,
        this: Value,
        player: ObjId,
        command: Rc<CommandVariables>,
        variables: List,
    ) -> Fork {
        let code = callee.code.clone();
        assert_eq!(code.variables.end as usize, VARIABLES_START as usize + size_of_val(&*variables));
        Fork { this, player, programmer: callee.owner, command, variables, callee, code }
    }

    /// The verb that forked.
    pub fn callee(&self) -> &Rc<Callee> {
        &self.callee
    }

    /// The body, with its statements, program, first line and `d` bit.
    pub fn code(&self) -> &Rc<Code> {
        &self.code
    }

    /// Every variable of the program, in order. Those not yet assigned are [`Value::Unbound`].
    pub fn variables(&self) -> impl ExactSizeIterator<Item = (&Str, Value)> {
        self.code.program.variables.iter().enumerate().map(|(id, name)| (name, self.variable(id as VarId)))
    }

    fn variable(&self, id: VarId) -> Value {
        let home = self.code.variables.homes[id as usize];
        match self.code.program.predefined_variable(id) {
            _ if home != Operand::NONE && home.offset() >= VARIABLES_START as usize => {
                self.variables[(home.offset() - VARIABLES_START as usize) / size_of::<Value>()].clone()
            }
            Some(Predefined::This) => self.this.clone(),
            Some(Predefined::Player) => Value::Obj(self.player),
            Some(Predefined::Verb) => self.callee.verb_variable.clone(),
            Some(other) => type_constant(other).unwrap_or_else(|| self.command.get(other).clone()),
            None => Value::Unbound,
        }
    }

    /// The values that it holds references to, each once.
    pub fn held_values(&self) -> impl Iterator<Item = &Value> {
        std::iter::once(&self.this).chain(&self.variables)
    }

    pub(crate) fn into_frame(self, place: *mut Value) -> Frame {
        let mut extra = Extra::new(self.callee, self.this, List::new());
        extra.command = Some(self.command);
        let frame = Frame::push_owning(place, None, self.player, extra);
        // The callee's code owns its fork bodies.
        frame.header().code = Rc::as_ptr(&self.code);
        frame.header().programmer = self.programmer;
        frame.go_to(0);
        for (index, value) in self.variables.iter().enumerate() {
            frame.initialize(VARIABLES_START as usize + index * size_of::<Value>(), value.clone());
        }
        frame
    }
}
