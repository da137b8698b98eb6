//! The places where a frame can wait, with what the classic stack would hold at each.

use stampede_lang::ast::NodeId;
use stampede_lang::classic::Site;

use crate::bytecode::Operand;

/// One entry of the classic operand stack.
#[derive(Clone, Debug)]
pub(crate) enum StackSlot {
    Value(Operand),
    /// A list that is part built. Some of its operands may be splices.
    List(Vec<Operand>),
    /// The cursor of a `for` loop over the value below it.
    Cursor(Operand),
    /// The address of a catch expression's or an `except` arm's handler.
    Handler(NodeId),
    /// Marks that many pairs of codes and handler below it.
    Catch(usize),
    /// Marks a `try` whose `finally` has not begun.
    Finally(NodeId),
    /// Why a `finally` block is running, as one of [`super::reason`]. Its value is the next slot.
    Reason(Operand),
}

/// An instruction at which a frame can wait, or which a waiting `finally` block can have interrupted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WaitPoint {
    pub instruction: usize,
    pub site: Site,
    /// In an indexed assignment, where its value is kept to be the result.
    pub kept: Option<Operand>,
    top: Option<usize>,
}

/// Those of one verb's or fork's code, in the order of their instructions.
#[derive(Default)]
pub(crate) struct WaitPoints {
    pub points: Vec<WaitPoint>,
    /// Each with the one below it. Points share them, or deep expressions would take quadratic room.
    slots: Vec<(StackSlot, Option<usize>)>,
    /// Where the bottom of the present stack is among `slots`.
    recorded: Vec<usize>,
}

impl WaitPoints {
    pub(super) fn add(&mut self, instruction: usize, site: Site, stack: &[StackSlot], kept: Option<Operand>) {
        self.truncate(stack.len());
        for slot in &stack[self.recorded.len()..] {
            self.slots.push((slot.clone(), self.recorded.last().copied()));
            self.recorded.push(self.slots.len() - 1);
        }
        self.points.push(WaitPoint { instruction, site, kept, top: self.recorded.last().copied() });
    }

    /// Must follow every pop of the stack.
    pub(super) fn truncate(&mut self, height: usize) {
        self.recorded.truncate(height);
    }

    pub fn at(&self, instruction: usize) -> Option<&WaitPoint> {
        self.points
            .binary_search_by_key(&instruction, |point| point.instruction)
            .ok()
            .map(|index| &self.points[index])
    }

    /// The bottom first, and without the operands of the call itself.
    pub fn stack(&self, point: &WaitPoint) -> Vec<&StackSlot> {
        let downwards = std::iter::successors(point.top, |&index| self.slots[index].1);
        let mut stack: Vec<_> = downwards.map(|index| &self.slots[index].0).collect();
        stack.reverse();
        stack
    }
}
