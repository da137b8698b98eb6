//! Where a task is.

use std::rc::Rc;

use stampede_value::{ObjId, Value};
use stampede_vm::{Activation, Callee};

/// A place in a verb that a task is at.
#[derive(Clone)]
pub struct Position {
    pub callee: Rc<Callee>,
    pub this: Value,
    pub line: u32,
    pub player: ObjId,
    pub programmer: ObjId,
}

impl Position {
    pub fn of(frame: Activation) -> Self {
        let (player, programmer) = (frame.player(), frame.programmer());
        Self {
            callee: frame.share_callee(),
            this: frame.this().clone(),
            line: frame.line(),
            player,
            programmer,
        }
    }
}
