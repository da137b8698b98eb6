//! Assignments such as `this.p[k] = x` and `this.p = {@this.p, x}`, done without copying.
//!
//! The value to edit is in a temporary, and so is shared with the place it came from. `Update` empties
//! that place, runs the editing instruction on the now unshared value, and stores the result. If anything
//! is in doubt it changes nothing, and the ordinary instructions that follow it run instead.

use stampede_value::Value;

use super::operands::{Decided, added_operands};
use super::{arithmetic, building, indexing, intrinsics};
use crate::bytecode::{Opcode, Root, Step, Update};
use crate::exec::edits::{self, child, edit_child, is_same};
use crate::exec::frame::Frame;
use crate::exec::machine::Vm;
use crate::tier::ProfiledInstruction;

#[inline(always)]
pub(super) fn in_place(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    // `this.count = this.count + n` looks the same until it runs.
    if frame.get(instruction.a).is_heap() { try_in_place(vm, frame, instruction) } else { Ok(false) }
}

fn try_in_place(vm: &mut Vm, frame: Frame, instruction: &ProfiledInstruction) -> Decided {
    let code = frame.code();
    let plan = &code.updates[instruction.aux as usize];
    let editor = &code.instructions[code.index_of(instruction) + 1];
    if vm.ticks <= plan.ticks || !has_room(vm, frame, plan, editor) {
        return Ok(false);
    }
    let place: *mut Value = match plan.root {
        Root::Variable(variable) => frame.register(variable),
        Root::Property { object, site } => {
            let site = &code.property_sites[site as usize];
            let added = added_operands(frame, editor).flat_map(|operand| match operand.is_special() {
                true => frame.args(),
                false => std::slice::from_ref(frame.get(operand)),
            });
            let slot = vm.world.property_place(frame.get(object), site, frame.programmer(), added);
            let Some(slot) = slot else { return Ok(false) };
            slot
        }
    };
    // SAFETY: editors read only their operands, the limits and the dialect, so nothing moves the place.
    let place = unsafe { &mut *place };
    let unchanged = plan.path.first().is_none_or(|step| is_same(place, frame.get(step.container)));
    let leaf = plan.path.iter().try_fold(&*place, |container, step| child(container, frame.get(step.key)));
    if !unchanged || !leaf.is_some_and(|leaf| is_same(leaf, frame.get(editor.a))) {
        return Ok(false);
    }
    let edited = edit_within(vm, frame, place, &plan.path, editor);
    if edited {
        vm.ticks -= plan.ticks;
        frame.consume(instruction);
    }
    Ok(edited)
}

/// Whether the containers around the edited value are sure to stay within their limits.
#[inline]
fn has_room(vm: &Vm, frame: Frame, plan: &Update, editor: &ProfiledInstruction) -> bool {
    let Some(outermost) = plan.path.first() else { return true };
    let growth = added_operands(frame, editor)
        .try_fold(0, |sum, operand| (!operand.is_special()).then(|| sum + frame.get(operand).bytes()));
    growth.is_some_and(|growth| edits::has_room(&vm.limits, frame.get(outermost.container), growth))
}

fn edit_within(
    vm: &mut Vm,
    frame: Frame,
    place: &mut Value,
    path: &[Step],
    editor: &ProfiledInstruction,
) -> bool {
    let Some((step, deeper)) = path.split_first() else {
        place.take().release();
        let result = match editor.op {
            Opcode::SetIndex => indexing::set_index(vm, frame, editor).ok(),
            Opcode::SetRange => indexing::set_range(vm, frame, editor).ok(),
            Opcode::Slice => indexing::slice(vm, frame, editor).ok(),
            Opcode::MakeList => building::make_list(vm, frame, editor).ok(),
            Opcode::Add => arithmetic::add(vm, frame, editor, frame.get(editor.a), frame.get(editor.b)).ok(),
            _ => intrinsics::attempt(vm, frame, editor),
        };
        let edited = result.is_some();
        place.set(result.unwrap_or_else(|| frame.get(editor.a).clone()));
        return edited;
    };
    if step.container.is_temporary() {
        frame.register(step.container).take().release();
    }
    let edited =
        edit_child(place, frame.get(step.key), |inner| edit_within(vm, frame, inner, deeper, editor));
    if !edited && step.container.is_temporary() {
        *frame.register(step.container) = place.clone();
    }
    edited
}
