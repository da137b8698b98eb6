//! Reading and replacing parts of lists, strings and maps.

use std::ops::Range;

use stampede_value::{Error, List, Map, Str, Value};

use super::operands::{self, Computed, both, edited, edited_list, edited_text, is_editable_text, offset};
use crate::bytecode::Opcode;
use crate::exec::builtin::Stop;
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::{ProfiledInstruction, history};

#[inline(always)]
pub(super) fn index(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    match both(frame, instruction) {
        (Value::List(list), Value::Int(index)) => Ok(instruction.fetch(&list[offset(*index, list.len())?])),
        (Value::Str(text), Value::Int(index)) if !instruction.when => {
            Ok(Str::from_byte(text[offset(*index, text.len())?]).into())
        }
        (Value::Map(map), key) if key.is_key() => Ok(instruction.fetch(map.get(key).ok_or(Error::Range)?)),
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(crate) fn span(from: i64, to: i64, length: usize) -> Result<Range<usize>, Error> {
    if from > to { Ok(0..0) } else { Ok(offset(from, length)?..offset(to, length)? + 1) }
}

fn owned((key, value): (&Value, &Value)) -> (Value, Value) {
    (key.clone(), value.clone())
}

fn require_keys(map: &Map, from: &Value, to: &Value) -> Result<(), Error> {
    map.get(from).and(map.get(to)).map(drop).ok_or(Error::Range)
}

#[inline(always)]
pub(super) fn slice(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (base, from) = both(frame, instruction);
    match (base, from, frame.get(instruction.c)) {
        (Value::Str(text), Value::Int(from), Value::Int(to)) => {
            let span = span(*from, *to, text.len())?;
            Ok(match is_editable_text(instruction, base) {
                true => edited_text(vm, frame, instruction, |text| text.keep(span)),
                false => Value::str(&text[span]),
            })
        }
        (Value::List(list), Value::Int(from), Value::Int(to)) => {
            let span = span(*from, *to, list.len())?;
            Ok(edited_list(vm, frame, instruction, |list| list.keep(span)))
        }
        (Value::Map(map), from, to) if from.is_key() && to.is_key() => {
            if from.key_order(to, false).is_le() {
                require_keys(map, from, to)?;
            }
            let inside = map.iter_from(from).take_while(|(key, _)| key.key_order(to, false).is_le());
            Ok(inside.map(owned).collect::<Map>().into())
        }
        _ => Err(Error::Type),
    }
}

pub(super) fn first(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    match operands::first(frame, instruction) {
        sequence @ (Value::Str(_) | Value::List(_)) => Ok(Value::flag(sequence.is_true())),
        Value::Map(map) => Ok(map.keys().next().cloned().unwrap_or(Value::Unbound)),
        _ => Err(Error::Type),
    }
}

#[inline]
pub(super) fn last(_: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    match operands::first(frame, instruction) {
        Value::Str(text) => Ok(text.len().into()),
        Value::List(list) => Ok(list.len().into()),
        Value::Map(map) => Ok(map.keys().next_back().cloned().unwrap_or(Value::Unbound)),
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(super) fn set_index(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let ((base, key), item) = (both(frame, instruction), frame.get(instruction.c));
    match (base, key, item) {
        (Value::List(list), Value::Int(index), _) => {
            let at = offset(*index, list.len())?;
            if item.is_heap() || item.tag() != list[at].tag() {
                instruction.note(history::RESIZED);
                vm.limits.check_list(
                    list.len(),
                    (list.item_bytes() + item.bytes()).saturating_sub(list[at].bytes()),
                )?;
            }
            let item = item.clone();
            Ok(edited_list(vm, frame, instruction, |list| list.set(at, item).release()))
        }
        (Value::Str(text), Value::Int(index), Value::Str(item)) => {
            let at = offset(*index, text.len())?;
            let [byte] = **item else { return Err(Error::InvArg) };
            Ok(edited_text(vm, frame, instruction, |text| text.bytes_mut()[at] = byte))
        }
        (Value::Map(map), _, _) if key.is_key() => {
            if base.bytes() + Map::entry_bytes(key, item) > vm.limits.map_bytes {
                vm.limits.check_map(map.bytes_after_insert(key, item))?;
            }
            let (key, item) = (key.clone(), item.clone());
            Ok(edited(vm, frame, instruction, |value| {
                if let Value::Map(map) = value {
                    map.insert(key, item);
                }
            }))
        }
        _ => Err(Error::Type),
    }
}

/// The offsets that `[from..to] = ...` replaces. If the range is backwards, the items in it are kept twice,
/// which is to say that they are added to the replacement.
fn replaced_and_repeated(from: i64, to: i64, length: usize) -> Result<[Range<usize>; 2], Error> {
    if from > length as i64 + 1 || to < 0 {
        return Err(Error::Range);
    }
    let (start, end) = ((from.max(1) - 1) as usize, length.min(to as usize));
    Ok([start..end.max(start), end.min(start)..start])
}

pub(super) fn set_range(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let operand = |index: usize| frame.get(frame.code().operand_list(instruction)[index]);
    match [0, 1, 2, 3].map(operand) {
        [Value::Str(text), Value::Int(from), Value::Int(to), Value::Str(middle)] => {
            let [replaced, repeated] = replaced_and_repeated(*from, *to, text.len())?;
            vm.limits.check_string(text.len() - replaced.len() + middle.len() + repeated.len())?;
            let middle =
                if repeated.is_empty() { middle.clone() } else { Str::concat(middle, &text[repeated]) };
            Ok(edited_text(vm, frame, instruction, |text| text.replace(replaced, &middle)))
        }
        [Value::List(list), Value::Int(from), Value::Int(to), Value::List(middle)] => {
            let [replaced, repeated] = replaced_and_repeated(*from, *to, list.len())?;
            let mut middle = middle.clone();
            middle.extend_from_slice(&list[repeated]);
            vm.limits.check_list(
                list.len() - replaced.len() + middle.len(),
                (list.item_bytes() + middle.item_bytes()).saturating_sub(list.bytes_in(replaced.clone())),
            )?;
            Ok(edited_list(vm, frame, instruction, |list| list.replace(replaced, &middle)))
        }
        [Value::Map(map), from, to, Value::Map(middle)] if from.is_key() && to.is_key() => {
            require_keys(map, from, to)?;
            let before = map.iter().take_while(|(key, _)| key.key_order(from, false).is_lt());
            let entries = before.chain(middle.iter()).chain(map.iter_from(to).skip(1));
            let result = entries.map(owned).collect::<Map>().into();
            vm.limits.check(&result).map(|()| result)
        }
        _ => Err(Error::Type),
    }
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
