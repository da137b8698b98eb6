//! From a waiting frame to the classic form.

use std::rc::Rc;

use stampede_lang::classic::{Encoding, Site};
use stampede_value::{Error, List, Value};

use super::{FrozenFrame, Progress, StackEntry, saved_offsets, vectors_of};
use crate::bytecode::{Operand, reason};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::exec::traceback::Activation;
use crate::lower::{StackSlot, Translation, VectorMap};

impl Activation<'_> {
    /// For a frame of a suspended task. The offsets are those of the world's own dialect.
    pub fn freeze(self, vm: &Vm) -> FrozenFrame {
        let verb = &self.callee().code;
        let translation =
            verb.translation.get_or_init(|| Box::new(Translation::new(vm, verb, Encoding::of(vm.dialect()))));
        let fork = (!std::ptr::eq(Rc::as_ptr(verb), self.code())).then(|| {
            let number = vectors_of(verb).iter().position(|code| std::ptr::eq(Rc::as_ptr(code), self.code()));
            number.expect("a frame runs its verb or one of its forks")
        });
        let vector = &translation.vectors[fork.unwrap_or(translation.vectors.len() - 1)];
        let point = vector.waits.at(self.position());
        let progress = match point {
            Some(point) => {
                let (error_pc, pc) = saved_offsets(&vector.offsets, point.site);
                let temp = point.kept.map_or(Value::Unbound, |kept| self.frame.get(kept).clone());
                Progress {
                    operands: operands(self.frame, vector, &vector.waits.stack(point)),
                    temp,
                    pc,
                    error_pc,
                }
            }
            None => {
                assert!(self.position() == 0, "a frame waits where lowering did not expect it");
                Progress { operands: Vec::new(), temp: Value::Unbound, pc: 0, error_pc: 0 }
            }
        };
        let mut variables: Vec<_> = self.variables().map(|(name, value)| (name.clone(), value)).collect();
        for dead in point.iter().flat_map(|point| vector.offsets.cleared(point.site)) {
            variables[dead as usize].1 = Value::Unbound;
        }
        FrozenFrame {
            variables,
            source: translation.source.clone(),
            fork: fork.map(|number| number as u32),
            progress,
            is_portable: translation.has_classic_offsets
                && point.is_some_and(|point| matches!(point.site, Site::Call(_))),
        }
    }

    /// Whether `set_thread_mode(0)` has not been called in it.
    pub fn is_threaded(self) -> bool {
        !self.frame.header().unthreaded
    }
}

fn operands(frame: Frame, vector: &VectorMap, stack: &[&StackSlot]) -> Vec<StackEntry> {
    let mut is_exit = false;
    let entry = |slot: &&StackSlot| {
        let value = match **slot {
            StackSlot::Catch(handlers) => return StackEntry::Catch(handlers as i64),
            StackSlot::Finally(id) => return StackEntry::Finally(vector.handler(id)),
            StackSlot::Cursor(cursor) if matches!(frame.get(cursor), Value::Unbound) => {
                return StackEntry::Clear;
            }
            StackSlot::Handler(id) => Value::Int(vector.handler(id)),
            StackSlot::List(ref items) => list_so_far(frame, items),
            StackSlot::Reason(why) => {
                is_exit = frame.get(why).as_int() == Some(reason::EXIT);
                frame.get(why).clone()
            }
            StackSlot::Value(exit) if std::mem::take(&mut is_exit) => {
                let found = vector.exits(frame.code()).find(|(ours, _)| ours == frame.get(exit));
                found.expect("only a `Leave` enters a `finally` block for this reason").1
            }
            StackSlot::Value(Operand::ARGS) => List::from_slice(frame.args()).into(),
            StackSlot::Value(operand) | StackSlot::Cursor(operand) => frame.get(operand).clone(),
        };
        StackEntry::Value(value)
    };
    stack.iter().map(entry).collect()
}

/// Without the `d` bit, a bad splice leaves its error in the list's place.
fn list_so_far(frame: Frame, items: &[Operand]) -> Value {
    let mut list = List::new();
    for &item in items {
        if !item.is_splice() {
            list.push(frame.get(item).clone());
        } else if let Some(spliced) = frame.items(item) {
            list.extend(spliced.iter().cloned());
        } else {
            return Value::Err(Error::Type);
        }
    }
    list.into()
}
