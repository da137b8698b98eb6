//! Reading and writing properties.

use stampede_value::{Error, Value};
use stampede_world::PropSite;

use super::operands::{Computed, first};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
fn site<'a>(frame: Frame, instruction: &ProfiledInstruction) -> &'a PropSite {
    &frame.code().property_sites[instruction.aux as usize]
}

#[inline(always)]
pub(super) fn get(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (target, site) = (first(frame, instruction), site(frame, instruction));
    if let Value::Obj(id) = *target
        && let Some(value) = vm.world.peek_property(id, site, frame.programmer())
    {
        study(vm, target, site);
        return Ok(instruction.fetch(value));
    }
    let result = vm.world.read_property(target, site, frame.programmer());
    study(vm, target, site);
    result.inspect(|value| instruction.note_result(value))
}

#[inline(always)]
fn study(vm: &Vm, target: &Value, site: &PropSite) {
    if vm.has_compiler() {
        vm.world.study_property(target, site);
    }
}

pub(super) fn get_named(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let name = frame.get(instruction.b).as_str().ok_or(Error::Type)?;
    let result =
        vm.world.read_property(first(frame, instruction), vm.named_sites.get(name), frame.programmer());
    result.inspect(|value| instruction.note_result(value))
}

#[inline]
pub(super) fn set(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (target, site, value) =
        (first(frame, instruction), site(frame, instruction), frame.get(instruction.c));
    if let Value::Obj(id) = *target
        && let Some(slot) = vm.world.property_slot(id, site, frame.programmer())
    {
        slot.set(value.clone());
        study(vm, target, site);
        return Ok(value.clone());
    }
    vm.world.write_property(target, site, value.clone(), frame.programmer())?;
    study(vm, target, site);
    after_write(vm, frame, instruction);
    Ok(value.clone())
}

pub(super) fn set_named(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (target, value) = (first(frame, instruction), frame.get(instruction.c));
    let name = frame.get(instruction.b).as_str().ok_or(Error::Type)?;
    vm.world.write_property(target, vm.named_sites.get(name), value.clone(), frame.programmer())?;
    after_write(vm, frame, instruction);
    Ok(value.clone())
}

fn after_write(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) {
    frame.set_instruction(instruction);
    vm.top = Some(frame);
    vm.refresh();
    let Some(id) = vm.world.take_wizard_change() else { return };
    let (prefix, event) =
        if vm.world.is_wizard(id) { ("", "Wizard bit set.") } else { ("DE", "Wizard bit unset.") };
    tracing::warn!("{prefix}WIZARDED: #{id} by programmer #{}", frame.programmer());
    vm.traceback(event.as_bytes()).iter().for_each(|line| tracing::info!("{line}"));
}
