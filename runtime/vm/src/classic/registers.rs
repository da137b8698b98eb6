//! Finds the registers that stand for a saved operand stack.
//!
//! Lowered code holds less than the classic stack does. An operand may be a variable itself, and a list that is
//! part built is still its separate items and splices. So each entry is an equation, whose unknowns are the
//! temporaries and the variables that the old server has emptied after their last read. `{@a, x, @b, f()}` may
//! have several solutions. Any will do, since nothing but that list reads its unknowns again.

use stampede_value::{List, Value, with_stack};

use super::{Progress, SavedActivation, StackEntry};
use crate::bytecode::{Operand, PLAYER, THIS, VARIABLES_START, reason};
use crate::lower::{StackSlot, VectorMap, WaitPoint};
use crate::tier::Code;

const REGISTER: usize = size_of::<Value>();
/// Bounds the search for the places where a list's splices end.
const STEPS_PER_ITEM: usize = 64;

/// Stricter than `equal()`, which takes `true` for 1 and -0.0 for 0.0.
pub(super) fn are_identical(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Float(a), Value::Float(b)) => a.to_bits() == b.to_bits(),
        (Value::List(a), Value::List(b)) => {
            a.ptr_eq(b) || a.len() == b.len() && with_stack(|| identical_prefix(a, b) == a.len())
        }
        (Value::Map(a), Value::Map(b)) => {
            let entries = a.iter().zip(b.iter());
            let mut pairs = entries.flat_map(|(a, b)| [(a.0, b.0), (a.1, b.1)]);
            a.ptr_eq(b) || a.len() == b.len() && with_stack(|| pairs.all(|(a, b)| are_identical(a, b)))
        }
        _ => a.type_of() == b.type_of() && a == b,
    }
}

fn identical_prefix(a: &[Value], b: &[Value]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| are_identical(a, b)).count()
}

#[derive(Clone)]
enum Content<'a> {
    Unknown,
    Value(Value),
    /// A list that is not built until the guess has proved right.
    Items(&'a [Value]),
}

pub(super) struct Registers<'a> {
    code: &'a Code,
    /// By [`Operand::index`], so with room for the header.
    contents: Vec<Content<'a>>,
    steps_left: usize,
}

impl<'a> Registers<'a> {
    /// `variables` are those of the whole program.
    pub fn new(code: &'a Code, saved: &SavedActivation, variables: &[Value]) -> Self {
        let mut contents = vec![Content::Unknown; code.variables.end as usize / REGISTER];
        for (home, value) in code.variables.homes.iter().zip(variables) {
            if home.is_register() && !matches!(value, Value::Unbound) {
                contents[home.index()] = Content::Value(value.clone());
            }
        }
        contents[THIS.index()] = Content::Value(saved.this.clone());
        contents[PLAYER.index()] = Content::Value(Value::Obj(saved.player));
        Registers { code, contents, steps_left: 0 }
    }

    /// From the first variable on.
    pub fn into_values(self) -> Vec<Value> {
        let first_temporary = self.code.variables.end as usize / REGISTER;
        let value = |(index, content)| match content {
            Content::Value(value) => value,
            Content::Items(items) => List::from_slice(items).into(),
            Content::Unknown if index < first_temporary => Value::Unbound,
            Content::Unknown => Value::ZERO,
        };
        self.contents.into_iter().enumerate().skip(VARIABLES_START as usize / REGISTER).map(value).collect()
    }

    /// None if the code, waiting at `point`, could not have had this stack.
    pub fn with_stack(
        mut self,
        vector: &VectorMap,
        point: &WaitPoint,
        progress: &'a Progress,
    ) -> Option<Self> {
        let live_end = self.code.instructions[point.instruction].live_end();
        self.contents.resize(live_end / REGISTER, Content::Unknown);
        let stack = vector.waits.stack(point);
        if stack.len() != progress.operands.len() {
            return None;
        }
        let mut lists = Vec::new();
        let mut is_exit = false;
        for (slot, entry) in stack.into_iter().zip(&progress.operands) {
            let fits = match (slot, entry) {
                (StackSlot::Catch(handlers), StackEntry::Catch(count)) => *handlers as i64 == *count,
                (StackSlot::Finally(id), StackEntry::Finally(offset))
                | (StackSlot::Handler(id), StackEntry::Value(Value::Int(offset))) => {
                    vector.handler(*id) == *offset
                }
                (StackSlot::Cursor(cursor), StackEntry::Clear) => self.equate(*cursor, &Value::Unbound),
                (StackSlot::List(operands), StackEntry::Value(list)) => {
                    lists.push((operands, list));
                    true
                }
                (StackSlot::Reason(why), StackEntry::Value(value)) => {
                    is_exit = value.as_int() == Some(reason::EXIT);
                    self.equate(*why, value)
                }
                (StackSlot::Value(exit), StackEntry::Value(value)) if std::mem::take(&mut is_exit) => {
                    let (ours, _) = vector.exits(self.code).find(|(_, classic)| classic == value)?;
                    self.equate(*exit, &ours)
                }
                // A constant is in the code already.
                (StackSlot::Value(operand) | StackSlot::Cursor(operand), StackEntry::Value(value)) => {
                    operand.is_constant() || self.equate(*operand, value)
                }
                _ => false,
            };
            fits.then_some(())?;
        }
        if let Some(kept) = point.kept {
            self.contents[kept.index()] = Content::Value(progress.temp.clone());
        }
        // Two lists may share a variable, so those that leave no choice go first.
        lists.sort_by_key(|(operands, list)| {
            (list.as_list().is_none(), self.unknown_splices(operands).count())
        });
        lists.into_iter().all(|(operands, list)| self.split(operands, list)).then_some(self)
    }

    fn content(&self, operand: Operand) -> Content<'a> {
        if operand.is_constant() {
            Content::Value(self.code.constants[operand.index()].clone())
        } else {
            self.contents[operand.index()].clone()
        }
    }

    fn unknown_splices(&self, operands: &[Operand]) -> impl Iterator<Item = Operand> {
        let is_unknown = |operand: &Operand| matches!(self.content(*operand), Content::Unknown);
        operands.iter().copied().filter(|operand| operand.is_splice()).filter(is_unknown)
    }

    /// Gives `operand` this value, or checks that it has it.
    fn equate(&mut self, operand: Operand, value: &Value) -> bool {
        match self.content(operand) {
            Content::Unknown => {
                self.contents[operand.index()] = Content::Value(value.clone());
                true
            }
            Content::Value(known) => are_identical(&known, value),
            Content::Items(known) => value.as_list().is_some_and(|list| {
                list.len() == known.len() && identical_prefix(list, known) == known.len()
            }),
        }
    }

    /// Makes `operands` come to `list`.
    fn split(&mut self, operands: &[Operand], list: &'a Value) -> bool {
        if let Value::List(items) = list {
            self.steps_left = (items.len() + operands.len()) * STEPS_PER_ITEM;
            return self.share_out(operands, items);
        }
        // Without the `d` bit, a bad splice has left its error in the list's place.
        let is_bad = |operand: &Operand| {
            operand.is_splice()
                && matches!(self.content(*operand), Content::Value(known) if known.as_list().is_none())
        };
        let unknown = self.unknown_splices(operands).next();
        operands.iter().any(is_bad) || unknown.is_some_and(|splice| self.equate(splice, list))
    }

    /// If it fails, the unknowns are still unknown.
    fn share_out(&mut self, operands: &[Operand], items: &'a [Value]) -> bool {
        let Some((&operand, later)) = operands.split_first() else { return items.is_empty() };
        if self.steps_left == 0 {
            return false;
        }
        self.steps_left -= 1;
        match (self.content(operand), operand.is_splice()) {
            (Content::Unknown, true) => {
                for length in (0..=items.len()).rev() {
                    self.contents[operand.index()] = Content::Items(&items[..length]);
                    if self.share_out(later, &items[length..]) {
                        return true;
                    }
                    if self.steps_left == 0 || later.is_empty() {
                        break;
                    }
                }
                self.contents[operand.index()] = Content::Unknown;
                false
            }
            (Content::Items(known), true) => self.share_out_after(known, later, items),
            (Content::Value(known), true) => {
                known.as_list().is_some_and(|known| self.share_out_after(known, later, items))
            }
            (before, false) => {
                let Some((item, rest)) = items.split_first() else { return false };
                let fits = self.equate(operand, item) && self.share_out(later, rest);
                if !fits && matches!(before, Content::Unknown) {
                    self.contents[operand.index()] = Content::Unknown;
                }
                fits
            }
        }
    }

    fn share_out_after(&mut self, known: &[Value], later: &[Operand], items: &'a [Value]) -> bool {
        let Some((own, rest)) = items.split_at_checked(known.len()) else { return false };
        let agreed = identical_prefix(known, own);
        self.steps_left = self.steps_left.saturating_sub(agreed);
        agreed == known.len() && self.share_out(later, rest)
    }
}
