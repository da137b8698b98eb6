//! Chains of tasks: a task that nothing forked, with every fork and timer that descends from it.

use std::cell::Cell;
use std::rc::Rc;

use stampede_value::ObjId;
use stampede_vm::{Callee, Starter};

use crate::clock::Micros;
use crate::task::{Task, TaskId};

/// Chains are not saved. A task that has been loaded begins a new one at its next turn.
pub struct Chain {
    /// That of its first task, which may have ended.
    pub id: TaskId,
    pub starter: Starter,
    pub began: Micros,
    /// The time that the log of busy chains has yet to hear of.
    pub(crate) unlogged: Cell<Micros>,
}

impl Chain {
    pub(crate) fn new(id: TaskId, starter: Starter, began: Micros) -> Chain {
        Chain { id, starter, began, unlogged: Cell::new(0) }
    }
}

impl Task {
    /// That of its chain, or of the one that it will begin.
    pub fn chain_id(&self) -> TaskId {
        self.chain.as_ref().map_or(self.id, |chain| chain.id)
    }
}

/// The running task's place in a chain. Most tasks never wait or fork, so a chain is made only when one does.
#[derive(Default)]
pub(crate) enum Lineage {
    #[default]
    NotRunning,
    First(ObjId, Rc<Callee>),
    In(Rc<Chain>),
}

impl Lineage {
    pub fn starter(&self) -> Option<Starter> {
        match self {
            Lineage::NotRunning => None,
            Lineage::First(player, callee) => Some(Starter::new(*player, callee)),
            Lineage::In(chain) => Some(chain.starter.clone()),
        }
    }

    #[inline]
    pub fn chain(&self) -> Option<&Rc<Chain>> {
        if let Lineage::In(chain) = self { Some(chain) } else { None }
    }

    /// The chain for a task that descends from the running one.
    #[inline]
    pub fn pass_on(&mut self, running: TaskId, now: Micros) -> Option<Rc<Chain>> {
        if let Lineage::First(player, callee) = self {
            *self = Lineage::In(Rc::new(Chain::new(running, Starter::new(*player, callee), now)));
        }
        self.chain().cloned()
    }
}
