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
        return Ok(instruction.fetch(value));
    }
    vm.world.read_property(target, site, frame.programmer()).inspect(|value| instruction.note_result(value))
}

pub(super) fn get_named(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let name = frame.get(instruction.b).as_str().ok_or(Error::Type)?;
    vm.world.read_property(first(frame, instruction), vm.named_sites.get(name), frame.programmer())
}

#[inline]
pub(super) fn set(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (target, site, value) =
        (first(frame, instruction), site(frame, instruction), frame.get(instruction.c));
    if let Value::Obj(id) = *target
        && let Some(slot) = vm.world.property_slot(id, site, frame.programmer())
    {
        slot.set(value.clone());
        return Ok(value.clone());
    }
    vm.world.write_property(target, site, value.clone(), frame.programmer())?;
    log_wizard_change(vm, frame, instruction);
    Ok(value.clone())
}

pub(super) fn set_named(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Computed {
    let (target, value) = (first(frame, instruction), frame.get(instruction.c));
    let name = frame.get(instruction.b).as_str().ok_or(Error::Type)?;
    vm.world.write_property(target, vm.named_sites.get(name), value.clone(), frame.programmer())?;
    log_wizard_change(vm, frame, instruction);
    Ok(value.clone())
}

fn log_wizard_change(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) {
    let Some(id) = vm.world.take_wizard_change() else { return };
    frame.set_instruction(instruction);
    vm.top = Some(frame);
    let (prefix, event) =
        if vm.world.is_wizard(id) { ("", "Wizard bit set.") } else { ("DE", "Wizard bit unset.") };
    tracing::warn!("{prefix}WIZARDED: #{id} by programmer #{}", frame.programmer());
    vm.traceback(event.as_bytes()).iter().for_each(|line| tracing::info!("{line}"));
}
