//! Reading and replacing parts of lists, strings and maps.

use stampede_value::{Error, List, Str, Value};

use super::operands::{self, Computed, both, edited};
use crate::bytecode::Opcode;
use crate::exec::builtin::Stop;
use crate::exec::edits::{self, offset};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
pub(super) fn index(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (base, key) = both(frame, instruction);
    item_of(base, key, instruction.when).inspect(|item| instruction.note_result(item))
}

/// A string has no items that can be assigned to in turn.
#[inline(always)]
pub(crate) fn item_of(base: &Value, key: &Value, is_assigned_to: bool) -> Computed {
    match (base, key) {
        (Value::List(list), Value::Int(index)) => Ok(list[offset(*index, list.len())?].clone()),
        (Value::Str(text), Value::Int(index)) if !is_assigned_to => {
            Ok(Str::from_byte(text[offset(*index, text.len())?]).into())
        }
        (Value::Map(map), key) if key.is_key() => Ok(map.get(key).ok_or(Error::Range)?.clone()),
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(super) fn slice(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (_, from) = both(frame, instruction);
    edits::slice(edited(vm, frame, instruction), from, frame.get(instruction.c))
}

pub(super) fn first(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    first_of(operands::first(frame, instruction))
}

pub(crate) fn first_of(collection: &Value) -> Computed {
    match collection {
        Value::Str(_) | Value::List(_) => Ok(Value::flag(collection.is_true())),
        Value::Map(map) => Ok(map.keys().next().cloned().unwrap_or(Value::Unbound)),
        _ => Err(Error::Type),
    }
}

#[inline]
pub(super) fn last(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    last_of(operands::first(frame, instruction))
}

#[inline]
pub(crate) fn last_of(collection: &Value) -> Computed {
    match collection {
        Value::Str(text) => Ok(text.len().into()),
        Value::List(list) => Ok(list.len().into()),
        Value::Map(map) => Ok(map.keys().next_back().cloned().unwrap_or(Value::Unbound)),
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(super) fn set_index(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (_, key) = both(frame, instruction);
    let item = frame.get(instruction.c);
    instruction.note_result(item);
    edits::set_index(&vm.limits, edited(vm, frame, instruction), key, item)
}

pub(super) fn set_range(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let [from, to, middle] = [1, 2, 3].map(|index| frame.get(frame.code().operand_list(instruction)[index]));
    edits::set_range(&vm.limits, edited(vm, frame, instruction), from, to, middle)
}

impl Vm {
    /// Indexing a waif calls `:_index` or `:_set_index`, if a wizard owns its class.
    pub(crate) fn index_waif(&mut self, frame: Frame, instruction: &ProfiledInstruction) -> Stop {
        let waif = frame.get(instruction.a);
        let mut args = List::from([frame.get(instruction.b).clone()]);
        let is_write = instruction.op == Opcode::SetIndex;
        args.extend(is_write.then(|| frame.get(instruction.c).clone()));
        match waif.as_waif().and_then(|waif| self.world.waif_class(waif).map(|class| class.owner())) {
            None => return Error::InvInd.into(),
            Some(owner) if !self.world.is_wizard(owner) => return Error::Type.into(),
            Some(_) => {}
        }
        let name = if is_write { "_set_index" } else { "_index" };
        let call = self.call_verb(waif, &name.into(), args, None);
        call.unwrap_or_else(|error| if error == Error::VerbNf { Error::Type } else { error }.into())
    }
}
