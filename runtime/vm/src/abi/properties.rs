//! Properties that machine code does not read or write by itself.

use std::mem::ManuallyDrop;

use stampede_value::{Error, ObjId, Str, Value};
use stampede_world::PropSite;

use crate::exec::convention::Parts;
use crate::exec::machine::Vm;

#[inline(always)]
fn read(world: &stampede_world::World, target: &Value, site: &PropSite, programmer: ObjId) -> Parts {
    Parts::of_attempt(|| match *target {
        Value::Obj(id) if let Some(value) = world.peek_property(id, site, programmer) => Ok(value.clone()),
        Value::Waif(ref waif) => world.read_waif_property(waif, site, programmer),
        _ => world.read_property(target, site, programmer),
    })
}

/// A write that must be acted on at once is left to the interpreter.
#[inline(always)]
fn write(
    world: &mut stampede_world::World,
    target: &Value,
    site: &PropSite,
    value: &Value,
    programmer: ObjId,
) -> Parts {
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
