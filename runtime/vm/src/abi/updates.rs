//! Assignments such as `this.p[k] = x` and `l[i][j] = x`, done without copying.
//!
//! The operands lie in one array: the target of the property if there is one, a container and a key for each step
//! down, the value to edit, and the editor's other operands. The containers and the edited value are still in the
//! places that they were read from, so the references that machine code gives up are let go first, and what is
//! left is unshared. If the edit then fails they are taken again, which is sound because each of those values is
//! either untouched, or was copied since something else holds it.

use std::mem::ManuallyDrop;

use stampede_value::{ObjId, Value};
use stampede_world::PropSite;

use super::operators::{Edit, for_each_edit};
use super::values::values;
use crate::exec::convention::Parts;
use crate::exec::edits::{self, Held, child, edit_child, is_same};
use crate::exec::frame::borrow;
use crate::exec::machine::Vm;

#[derive(Clone, Copy)]
pub struct UpdateShape {
    /// The number of steps.
    pub depth: u8,
    /// The number of operands, less any target.
    pub count: u8,
    /// A bit for each of those that is given.
    pub given: u32,
}

const _: () = assert!(2 * crate::bytecode::Update::DEEPEST < u32::BITS as usize);

impl UpdateShape {
    pub fn to_word(self) -> u64 {
        u64::from(self.depth) | u64::from(self.count) << 8 | u64::from(self.given) << 16
    }

    #[inline(always)]
    fn from_word(word: u64) -> UpdateShape {
        UpdateShape { depth: word as u8, count: (word >> 8) as u8, given: (word >> 16) as u32 }
    }
}

struct Update<'a> {
    edit: Edit,
    shape: UpdateShape,
    operands: &'a [Value],
}

impl Update<'_> {
    /// # Safety
    /// `first` must point at the operands that the shape describes.
    #[inline(always)]
    unsafe fn new(edit: Edit, shape: u64, first: *const Value) -> Self {
        let shape = UpdateShape::from_word(shape);
        // SAFETY: passed on to the caller.
        Update { edit, shape, operands: unsafe { values(first, shape.count.into()) } }
    }

    fn steps(&self) -> &[[Value; 2]] {
        self.operands[..2 * usize::from(self.shape.depth)].as_chunks().0
    }

    fn subject(&self) -> &Value {
        &self.operands[2 * usize::from(self.shape.depth)]
    }

    fn others(&self) -> &[Value] {
        &self.operands[2 * usize::from(self.shape.depth) + 1..]
    }

    #[inline(always)]
    fn has_room(&self, vm: &Vm) -> bool {
        let added = || self.others().iter().map(Value::bytes).sum();
        self.shape.depth == 0 || edits::has_room(&vm.limits, &self.operands[0], added())
    }

    /// Visits the operands that are given, from the one at `start` on.
    #[inline(always)]
    fn for_each_given(&self, start: usize, visit: impl Fn(ManuallyDrop<Value>)) {
        let mut remaining = self.shape.given >> start << start;
        while remaining != 0 {
            visit(borrow(&self.operands[remaining.trailing_zeros() as usize]));
            remaining &= remaining - 1;
        }
    }

    /// Whether each container and the edited value are still where they were read from.
    #[inline(always)]
    fn is_current(&self) -> bool {
        (0..usize::from(self.shape.depth)).all(|step| {
            let [container, key, inner] = [0, 1, 2].map(|part| &self.operands[2 * step + part]);
            child(container, key).is_some_and(|child| is_same(child, inner))
        })
    }

    /// `root` holds the first operand. Those from `start` on are let go.
    #[inline(always)]
    fn in_place(&self, vm: &Vm, root: &mut Value, start: usize) -> bool {
        self.for_each_given(start, |value| ManuallyDrop::into_inner(value).release());
        let is_done = self.edit_within(vm, root, self.steps());
        if !is_done {
            self.for_each_given(start, |value| std::mem::forget(Value::clone(&value)));
        }
        is_done
    }

    #[inline(always)]
    fn edit_within(&self, vm: &Vm, place: &mut Value, steps: &[[Value; 2]]) -> bool {
        match steps {
            [] => self.edit_at(vm, place),
            [[_, key]] => edit_child(place, key, |inner| self.edit_at(vm, inner)),
            [[_, key], deeper @ ..] => {
                edit_child(place, key, |inner| self.edit_deep_within(vm, inner, deeper))
            }
        }
    }

    #[inline(never)]
    fn edit_deep_within(&self, vm: &Vm, place: &mut Value, steps: &[[Value; 2]]) -> bool {
        self.edit_within(vm, place, steps)
    }

    #[inline(always)]
    fn edit_at(&self, vm: &Vm, place: &mut Value) -> bool {
        let Some(Ok(result)) = self.edit.apply(vm, Held { place, is_given: true }, self.others()) else {
            return false;
        };
        place.set(result);
        true
    }

    /// What the ordinary instructions would store.
    #[inline(never)]
    fn by_copying(&self, vm: &Vm) -> Option<Value> {
        let shared = |value: &Value| Held { place: std::ptr::from_ref(value).cast_mut(), is_given: false };
        let edited = self.edit.apply(vm, shared(self.subject()), self.others())?.ok()?;
        let put_back = |inner: Value, [container, key]: &[Value; 2]| {
            edits::set_index(&vm.limits, shared(container), key, &inner).ok()
        };
        self.steps().iter().rev().try_fold(edited, put_back)
    }

    fn release_given(&self) {
        self.for_each_given(0, |value| ManuallyDrop::into_inner(value).release());
    }
}

/// The address of the function for an update, and its `detail`. It takes the VM, the operands, their shape and the
/// detail, and for a property also the site and the programmer. For a variable it gives the new value.
#[allow(clippy::undocumented_unsafe_blocks, reason = "it misses comments in a macro's argument")]
pub fn function(edit: Edit, is_of_property: bool) -> (usize, u64) {
    for_each_edit!(edit, |edit| {
        unsafe extern "C" fn of_variable(vm: &Vm, first: *const Value, shape: u64, detail: u64) -> Parts {
            // SAFETY: machine code has put the operands there.
            update_variable(vm, &unsafe { Update::new(edit(detail), shape, first) })
        }
        unsafe extern "C" fn of_property(
            vm: &mut Vm,
            target: *const Value,
            shape: u64,
            detail: u64,
            site: &PropSite,
            programmer: ObjId,
        ) -> Parts {
            // SAFETY: likewise, after the target.
            let (target, update) = unsafe { (&*target, Update::new(edit(detail), shape, target.add(1))) };
            update_property(vm, target, &update, site, programmer)
        }
        if is_of_property { of_property as *const () as usize } else { of_variable as *const () as usize }
    })
}

#[inline(always)]
fn update_variable(vm: &Vm, update: &Update) -> Parts {
    let is_unshared = match &update.operands[0] {
        Value::List(list) => list.ref_count() == 1,
        other => other.as_map().is_some_and(|map| map.ref_count() == 1),
    };
    if update.shape.given & 1 == 1 && is_unshared && update.is_current() && update.has_room(vm) {
        // Editing an item does not move an unshared container, so after a failure the operand is still right.
        let mut root = borrow(&update.operands[0]);
        let is_done = update.in_place(vm, &mut root, 2);
        return if is_done { Parts::of(ManuallyDrop::into_inner(root)) } else { Parts::UNKNOWN };
    }
    let Some(root) = update.by_copying(vm) else { return Parts::UNKNOWN };
    update.release_given();
    Parts::of(root)
}

#[inline(always)]
fn update_property(
    vm: &mut Vm,
    target: &Value,
    update: &Update,
    site: &PropSite,
    programmer: ObjId,
) -> Parts {
    let place = vm.world.property_place(target, site, programmer, update.others().iter());
    // SAFETY: edits read only their operands, the limits and the dialect, so nothing moves the place.
    if let Some(root) = place.map(|place| unsafe { &mut *place })
        && is_same(root, &update.operands[0])
        && update.is_current()
        && update.has_room(vm)
    {
        return if update.in_place(vm, root, 0) { Parts::of(Value::ZERO) } else { Parts::UNKNOWN };
    }
    let value = update.by_copying(vm).filter(|_| !vm.world.is_write_noticed(target, site));
    if value.is_none_or(|value| vm.world.write_property(target, site, value, programmer).is_err()) {
        return Parts::UNKNOWN;
    }
    update.release_given();
    Parts::of(Value::ZERO)
}
