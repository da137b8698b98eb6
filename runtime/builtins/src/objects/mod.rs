//! The built-ins for objects and their properties and verbs, and the checks that they share.

pub(crate) mod hierarchy;
pub(crate) mod lifecycle;
mod listings;
pub(crate) mod locations;
pub(crate) mod properties;
pub(crate) mod sizes;
pub(crate) mod statistics;
pub(crate) mod verb_code;
pub(crate) mod verbs;

use stampede_value::ObjId;
use stampede_vm::Continuation;
use stampede_world::{Flag as ObjectFlag, ObjectKey};

use crate::prelude::*;

/// A constant name, made and hashed once.
macro_rules! name {
    ($text:literal) => {{
        thread_local!(static NAME: Str = Str::new($text));
        NAME.with(Str::clone)
    }};
}

use name;

/// E_TYPE unless it is some kind of object. A waif passes, though it is never valid.
fn require_object(value: &Value) -> Result<(), Error> {
    if matches!(value, Value::Obj(_) | Value::Anon(_) | Value::Waif(_)) { Ok(()) } else { Err(Error::Type) }
}

/// A valid object, numbered or anonymous.
fn valid_object(vm: &Vm, value: &Value) -> Result<ObjectKey, Error> {
    require_object(value)?;
    vm.world.key_of(value).ok_or(Error::InvArg)
}

/// A valid numbered object. Only those can be given properties and verbs.
fn valid_numbered(vm: &Vm, value: &Value) -> Result<ObjId, Error> {
    valid_id(vm, value.as_obj().ok_or(Error::Type)?)
}

fn valid_id(vm: &Vm, id: ObjId) -> Result<ObjId, Error> {
    if vm.world.valid(id) { Ok(id) } else { Err(Error::InvArg) }
}

fn require(is_allowed: bool) -> Result<(), Error> {
    if is_allowed { Ok(()) } else { Err(Error::Perm) }
}

/// The programmer must be `owner` or a wizard.
fn require_owner(vm: &Vm, owner: ObjId) -> Result<(), Error> {
    require(vm.world.acts_for(vm.programmer(), owner))
}

/// The object must have the flag, unless the programmer is its owner or a wizard.
fn require_flag(vm: &Vm, key: impl Into<ObjectKey>, flag: ObjectFlag) -> Result<(), Error> {
    require(vm.world.allows(&vm.world[key], vm.programmer(), flag))
}

/// Only a wizard may give a property or a verb to someone else.
fn require_same_owner(vm: &Vm, owner: ObjId, new_owner: ObjId) -> Result<(), Error> {
    if owner == new_owner { Ok(()) } else { require_wizard(vm) }
}

/// Reads permissions such as `"rc"`. The first of `letters` is the lowest bit.
fn parse_permissions(text: &[u8], letters: &[u8]) -> Result<u8, Error> {
    text.iter().try_fold(0, |bits, letter| {
        let bit = letters.iter().position(|known| known.eq_ignore_ascii_case(letter)).ok_or(Error::InvArg)?;
        Ok(bits | 1 << bit)
    })
}

fn show_permissions(bits: u8, letters: &[u8]) -> Value {
    let (mut text, mut length) = ([0; u8::BITS as usize], 0);
    for (bit, letter) in letters.iter().enumerate() {
        text[length] = *letter;
        length += usize::from(bits >> bit & 1);
    }
    Value::str(&text[..length])
}

/// Names the limit behind the world's E_QUOTA.
fn reshaped<T>(result: Result<T, Error>) -> Result<T, Stop> {
    result.map_err(|error| match error {
        Error::Quota => raise(error, "Too many inherited properties to change at once", Value::ZERO),
        _ => error.into(),
    })
}

fn object_list(ids: impl IntoIterator<Item = ObjId>) -> List {
    ids.into_iter().map(Value::Obj).collect()
}

/// Prepares a call of a verb that need not exist. None if it does not, or if the object is invalid.
fn call_hook(
    vm: &mut Vm,
    this: &Value,
    verb: &Str,
    args: &[Value],
    (step, state): (u8, &[Value]),
) -> Result<Option<Stop>, Error> {
    if vm.world.key_of(this).is_none() {
        return Ok(None);
    }
    let callee = match vm.resolve(this, verb) {
        Err(Error::VerbNf) => return Ok(None),
        found => found?,
    };
    vm.call_resolved(callee, this, List::from_slice(args), Some(Continuation::new(step, state))).map(Some)
}
