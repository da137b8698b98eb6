//! Functions for machine code. Unless it says otherwise, none runs MOO code, fails or touches a frame.

use std::mem::ManuallyDrop;

use stampede_value::{List, Map, ObjId, Str, Value};
use stampede_world::PropSite;

use crate::exec::builtin::BuiltinResult;
use crate::exec::convention::{Parts, guarded};
use crate::exec::frame::Frame;
use crate::exec::interpreter;
use crate::exec::machine::Vm;
use crate::exec::metering::Moment;
use crate::tier::{Callee, Exit, ProfiledInstruction, Status};

pub extern "C" fn is_true(value: Parts) -> u64 {
    value.value().is_true().into()
}

pub extern "C" fn are_equal(a: Parts, b: Parts) -> u64 {
    a.value().equals(&b.value(), false).into()
}

pub extern "C" fn are_equal_texts(a: ManuallyDrop<Str>, b: ManuallyDrop<Str>) -> u64 {
    a.eq_ignore_case(&b).into()
}

/// `map[key]`, unless that would be an error.
pub extern "C" fn map_item(map: ManuallyDrop<Map>, key: Parts) -> *const Value {
    let key = key.value();
    let found = if key.is_key() { map.get(&key) } else { None };
    found.map_or(std::ptr::null(), std::ptr::from_ref)
}

/// The same, with all that is for other keys left out.
pub extern "C" fn map_item_for_text(map: ManuallyDrop<Map>, key: ManuallyDrop<Str>) -> *const Value {
    let key = ManuallyDrop::new(Value::Str(ManuallyDrop::into_inner(key)));
    map.get(&key).map_or(std::ptr::null(), std::ptr::from_ref)
}

/// A turn of `for item, key in (map)`. Gives 0 if the loop is over.
///
/// # Safety
/// The places must be live registers, and `key` may be null.
pub unsafe extern "C" fn next_entry(
    map: ManuallyDrop<Map>,
    cursor: *mut Value,
    item: *mut Value,
    key: *mut Value,
) -> u64 {
    // SAFETY: passed on to the caller.
    unsafe { interpreter::next_entry(&map, cursor, item, key) }.into()
}

/// `text[from..to]`, unless that would be an error.
pub extern "C" fn substring(text: ManuallyDrop<Str>, from: i64, to: i64) -> Option<Str> {
    Some(Str::new(&text[interpreter::span(from, to, text.len()).ok()?]))
}

/// `text + more`, which must be within the limit. It takes over `text`, and leaves `room` if it must copy it.
pub extern "C" fn extend_text(mut text: Str, more: ManuallyDrop<Str>, room: usize) -> Str {
    if text.ref_count() != 1 || text.ptr_eq(&more) {
        return if text.is_empty() { Str::clone(&more) } else { Str::concat_with_room(&text, &more, room) };
    }
    text.push(&more);
    text
}

/// A list of the items from `start` on.
///
/// # Safety
/// `items` must point at `count` values.
pub unsafe extern "C" fn rest_of(items: *const Value, count: usize, start: usize) -> List {
    // SAFETY: passed on to the caller.
    List::from_slice(unsafe { std::slice::from_raw_parts(items, count) }.get(start..).unwrap_or_default())
}

/// `wanted in list`, for a `list` that is known to be one.
pub extern "C" fn position(wanted: Parts, list: Parts) -> usize {
    list.value().as_list().and_then(|list| list.position(&wanted.value(), false)).map_or(0, |at| at + 1)
}

/// `list = {@list, item}`. Gives 0, having changed nothing, if that would be an error.
pub extern "C" fn append_item(vm: &Vm, list: &mut Value, item: Parts) -> u64 {
    let (Value::List(list), item) = (list, item.value()) else { return 0 };
    let fits = vm.limits.check_list(list.len() + 1, list.item_bytes() + item.bytes()).is_ok();
    if fits {
        list.push(Value::clone(&item));
    }
    fits.into()
}

/// `list[index] = item`. Gives 0, having changed nothing, if that would be an error.
pub extern "C" fn set_item(vm: &Vm, list: &mut Value, index: i64, item: Parts) -> u64 {
    let (Value::List(list), item, offset) = (list, item.value(), index.wrapping_sub(1) as usize) else {
        return 0;
    };
    let Some(old) = list.get(offset) else { return 0 };
    let bytes = (list.item_bytes() + item.bytes()).saturating_sub(old.bytes());
    let fits = vm.limits.check_list(list.len(), bytes).is_ok();
    if fits {
        list.set(offset, Value::clone(&item)).release();
    }
    fits.into()
}

/// Gives a variable a list of its own, if it shares one.
pub extern "C" fn unshare_list(list: &mut Value) {
    if let Value::List(list) = list {
        list.reserve(0);
    }
}

/// `text = text + more`. Gives 0, having changed nothing, if that would be an error.
pub extern "C" fn append_text(vm: &Vm, text: &mut Value, more: Parts) -> u64 {
    let more = more.value();
    let (Value::Str(text), Value::Str(more)) = (text, &*more) else { return 0 };
    let fits = vm.limits.check_string(text.len() + more.len()).is_ok();
    if fits {
        // The clone keeps it from moving, should both be one string.
        text.push(&more.clone());
    }
    fits.into()
}

pub extern "C" fn peek_property<'a>(
    vm: &'a Vm,
    id: ObjId,
    site: &PropSite,
    programmer: ObjId,
) -> Option<&'a Value> {
    vm.world.peek_property(id, site, programmer)
}

pub extern "C" fn property_slot<'a>(
    vm: &'a mut Vm,
    id: ObjId,
    site: &PropSite,
    programmer: ObjId,
) -> Option<&'a mut Value> {
    vm.world.property_slot(id, site, programmer)
}

/// The call's receiver and name must be in the frame.
pub extern "C" fn cached_callee<'a>(vm: &Vm, frame: Frame, call: &ProfiledInstruction) -> Option<&'a Callee> {
    interpreter::cached_callee(vm, frame, call, frame.get(call.a))
}

/// Calls a pure built-in whose arguments have been checked. It may look at the frames' headers and variables.
///
/// # Safety
/// `args` must point at `count` values.
#[expect(improper_ctypes_definitions, reason = "machine code only passes `function` along")]
pub unsafe extern "C" fn call_pure(
    vm: &mut Vm,
    frame: Frame,
    call: &ProfiledInstruction,
    function: fn(&mut Vm, &[Value]) -> BuiltinResult,
    args: *const Value,
    count: usize,
) -> Parts {
    frame.set_instruction(call);
    vm.top = Some(frame);
    Parts::of_attempt(|| {
        // SAFETY: passed on to the caller.
        let result = function(vm, unsafe { std::slice::from_raw_parts(args, count) });
        let result = result.map_or(Value::Unbound, Value::by_words);
        vm.take_samples(Moment::RanBuiltin(call.aux));
        Ok(result)
    })
}

/// Releases the frame's registers between two offsets.
pub extern "C" fn release(frame: Frame, from: usize, to: usize) {
    frame.release(from, to);
}

/// Sees a call through when the callee's machine code did not simply return. It runs MOO code, and
/// gives the status of the calling instruction.
pub extern "C" fn finish_call(vm: &mut Vm, frame: Frame, ticks: i64, callee: Frame, code: u64) -> Exit {
    guarded(vm, ticks, |vm| {
        let status = match vm.settle(callee, Exit { code, ticks }) {
            Status::Jump => vm.interpret(callee),
            finished => finished,
        };
        vm.after_call(frame, callee, status)
    })
}
