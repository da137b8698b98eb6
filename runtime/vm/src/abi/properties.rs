//! Properties that machine code does not read or write by itself.

use std::mem::ManuallyDrop;

use stampede_value::{Error, ObjId, Str, Value, Waif};
use stampede_world::{PropSite, World};

use crate::exec::convention::Parts;
use crate::exec::machine::Vm;

#[inline(always)]
fn read(world: &World, target: &Value, site: &PropSite, programmer: ObjId) -> Parts {
    match *target {
        Value::Obj(id) if let Some(value) = world.peek_property(id, site, programmer) => {
            Parts::of(value.clone())
        }
        _ => read_slowly(world, target, site, programmer),
    }
}

#[inline(never)]
fn read_slowly(world: &World, target: &Value, site: &PropSite, programmer: ObjId) -> Parts {
    Parts::of_attempt(|| world.read_property(target, site, programmer))
}

/// A write that must be acted on at once is left to the interpreter.
#[inline(always)]
fn write(world: &mut World, target: &Value, site: &PropSite, value: &Value, programmer: ObjId) -> Parts {
    if let Value::Obj(id) = *target
        && let Some(slot) = world.property_slot(id, site, programmer)
    {
        slot.set(value.clone());
        return Parts::of(Value::ZERO);
    }
    if world.is_write_noticed(target, site) {
        return Parts::UNKNOWN;
    }
    Parts::of_attempt(|| world.write_property(target, site, value.clone(), programmer).map(|()| Value::ZERO))
}

pub extern "C" fn get(vm: &Vm, target: Parts, site: &PropSite, programmer: ObjId) -> Parts {
    read(&vm.world, &target.value(), site, programmer)
}

pub extern "C" fn get_named(vm: &mut Vm, target: Parts, name: Parts, programmer: ObjId) -> Parts {
    match name.value().as_str() {
        Some(name) => read(&vm.world, &target.value(), vm.named_sites.get(name), programmer),
        None => Parts::failure(Error::Type),
    }
}

pub extern "C" fn set(
    vm: &mut Vm,
    [target, value]: &[Value; 2],
    site: &PropSite,
    programmer: ObjId,
) -> Parts {
    write(&mut vm.world, target, site, value, programmer)
}

pub extern "C" fn set_named(
    vm: &mut Vm,
    [target, value]: &[Value; 2],
    name: ManuallyDrop<Str>,
    programmer: ObjId,
) -> Parts {
    write(&mut vm.world, target, vm.named_sites.get(&name), value, programmer)
}

/// Where the waif keeps its own value under this key, or null.
pub extern "C" fn waif_value(waif: ManuallyDrop<Waif>, key: u64) -> *const Value {
    // SAFETY: nothing is changing them, since no MOO code runs while anything borrows them.
    let own = unsafe { &*waif.properties.as_ptr() };
    own.iter().find(|(known, _)| *known == key).map_or(std::ptr::null(), |(_, value)| value)
}

pub extern "C" fn set_waif_value(vm: &Vm, waif: ManuallyDrop<Waif>, key: u64, value: Parts) -> Parts {
    let written = vm.world.set_waif_value(&waif, key, Value::clone(&value.value()));
    written.map_or_else(Parts::failure, |()| Parts::of(Value::ZERO))
}
