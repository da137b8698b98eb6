//! Weighs values, with the waifs and anonymous objects that they hold.
//!
//! A string, list or map knows its `value_bytes()` already, and is walked only to find handles. Handles can form any
//! graph, and `value_bytes()` counts a waif once for each path to it, which can be 2^n. So here each is counted once
//! in the whole world, for the holder that reaches it through the fewest other handles. That way a property that has
//! one member of a large structure is not blamed for the rest. The search is breadth first from all holders at once,
//! does not recurse, and enters each shared list once.

use foldhash::HashSet;
use stampede_builtins::{ANONYMOUS_BYTES, EMPTY_WAIF_BYTES, record_bytes, verb_bytes};
use stampede_value::{Value, handles_made, take_unreferenced};
use stampede_vm::Vm;
use stampede_world::Object;

/// What [`record_bytes`] allows for each value.
pub const BYTES_IN_SLOT: u64 = 16;

pub struct Scale<'a> {
    pub vm: &'a Vm,
    /// The addresses of the handles, and of the shared lists and maps, that have been met.
    seen: HashSet<usize>,
    /// The handles in the order that they were met, each with its holder's number.
    handles: Vec<(usize, Value)>,
    /// How many of those have been weighed.
    weighed: usize,
}

impl<'a> Scale<'a> {
    pub fn new(vm: &'a Vm) -> Self {
        Self { vm, seen: HashSet::default(), handles: Vec::new(), weighed: 0 }
    }

    /// Leaves out what is behind handles, which [`Self::weigh_handles`] gives later.
    pub fn weigh(&mut self, holder: usize, value: &Value) -> u64 {
        if handles_made() > 0 && may_hold_handle(value) {
            self.find_handles(holder, value);
        }
        value.bytes() as u64
    }

    fn find_handles(&mut self, holder: usize, value: &Value) {
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            match value {
                Value::List(list) if list.ref_count() == 1 || self.seen.insert(list.address()) => {
                    pending.extend(list.iter().filter(|item| may_hold_handle(item)));
                }
                Value::Map(map) if map.ref_count() == 1 || self.seen.insert(map.address()) => {
                    pending.extend(map.held().filter(|part| may_hold_handle(part)));
                }
                Value::Waif(waif) if self.seen.insert(waif.address()) => {
                    self.handles.push((holder, value.clone()))
                }
                Value::Anon(anon) if self.seen.insert(anon.address()) => {
                    self.handles.push((holder, value.clone()))
                }
                _ => {}
            }
        }
    }

    /// Calls `charge` with a holder and the bytes to add to it, for each handle that has been met since the last call
    /// and each that those lead to.
    pub fn weigh_handles(&mut self, mut charge: impl FnMut(usize, u64)) {
        while let Some((holder, handle)) = self.handles.get(self.weighed).cloned() {
            self.weighed += 1;
            let bytes = if let Value::Waif(waif) = &handle {
                let values = waif.properties.borrow();
                EMPTY_WAIF_BYTES as u64
                    + values.iter().map(|(_, value)| self.weigh(holder, value)).sum::<u64>()
            } else if let Some(object) = self.vm.world.object_of(&handle) {
                let values =
                    object.own_values().iter().map(|value| self.weigh(holder, value) - BYTES_IN_SLOT);
                values.sum::<u64>() + self.without_values(object) + ANONYMOUS_BYTES as u64
            } else {
                continue;
            };
            // The reference itself was counted with the value that has it.
            charge(holder, bytes - handle.bytes() as u64);
        }
    }

    /// The object's `object_bytes()` if all its values were integers.
    pub fn without_values(&self, object: &Object) -> u64 {
        let verbs = object.verbs().iter().map(|verb| verb_bytes(self.vm, verb));
        (record_bytes(self.vm, object) + verbs.sum::<usize>()) as u64
    }

    /// Breaks the cycles that would keep waifs alive after their world is dropped.
    pub fn empty_waifs(self) {
        for waif in self.handles.iter().filter_map(|(_, handle)| handle.as_waif()) {
            waif.properties.take();
        }
    }
}

fn may_hold_handle(value: &Value) -> bool {
    matches!(value, Value::List(_) | Value::Map(_) | Value::Waif(_) | Value::Anon(_))
}

/// A dropped world's handles wait for `recycle` verbs that nobody will call.
pub fn free_unreferenced() {
    while stampede_value::has_unreferenced() {
        for handle in take_unreferenced() {
            match handle {
                Value::Waif(waif) => waif.mark_finalized(),
                Value::Anon(anon) => anon.mark_finalized(),
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use stampede_value::{Dialect, Map, Waif};
    use stampede_world::World;

    use super::*;
    use crate::engine::{self, Detached, EngineOptions, JitChoice};

    fn with_scale(test: impl FnOnce(Scale)) {
        let options = EngineOptions { jit: JitChoice::Off, ..EngineOptions::default() };
        let engine = engine::boot(World::new(Dialect::ToastStunt), &options, Box::new(Detached));
        test(Scale::new(&engine.vm));
    }

    fn waif(scale: &Scale, values: &[Value]) -> Waif {
        let waif = scale.vm.world.new_waif(0, 0);
        scale.vm.world.fill_waif(&waif, (1..).zip(values.iter().cloned()).collect());
        waif
    }

    /// The bytes and the number of handles.
    fn weigh_whole(scale: &mut Scale, value: &Value) -> (u64, u64) {
        let mut total = (scale.weigh(0, value), 0);
        scale.weigh_handles(|_, bytes| total = (total.0 + bytes, total.1 + 1));
        total
    }

    #[test]
    fn lists_and_waifs_may_be_a_million_deep() {
        with_scale(|mut scale| {
            let empty = Value::Waif(waif(&scale, &[]));
            let lists = (0..1_000_000).fold(empty, |inner, _| Value::list([inner]));
            assert_eq!(weigh_whole(&mut scale, &lists), (32 * 1_000_000 + 72, 1));
            let waifs = (0..1_000_000).fold(Value::ZERO, |inner, _| Value::Waif(waif(&scale, &[inner])));
            assert_eq!(weigh_whole(&mut scale, &waifs), (72 * 1_000_000 + 16, 1_000_000));
        });
    }

    #[test]
    fn a_waif_at_the_end_of_countless_paths_counts_once() {
        with_scale(|mut scale| {
            let doubled = |scale: &Scale, pair: &dyn Fn(Value) -> Value| {
                (0..100).fold(Value::Waif(waif(scale, &[])), |inner, _| pair(inner))
            };
            let lists = doubled(&scale, &|inner| Value::list([inner.clone(), inner]));
            let maps = doubled(&scale, &|inner| Map::from_iter([("a", inner.clone()), ("b", inner)]).into());
            let waifs = doubled(&scale, &|inner| Value::Waif(waif(&scale, &[inner.clone(), inner])));
            assert_eq!(weigh_whole(&mut scale, &lists).1, 1);
            assert_eq!(weigh_whole(&mut scale, &maps).1, 1);
            assert_eq!(weigh_whole(&mut scale, &waifs), (101 * 72 + 100 * 24, 101));
        });
    }

    #[test]
    fn a_cycle_of_waifs_is_weighed_and_then_freed() {
        with_scale(|mut scale| {
            let list = Value::list([Value::ZERO]);
            let first = waif(&scale, &[]);
            let second = waif(&scale, &[Value::Waif(first.clone()), list.clone()]);
            scale.vm.world.fill_waif(&first, vec![(1, Value::Waif(second))]);
            assert_eq!(weigh_whole(&mut scale, &Value::Waif(first)), (2 * 72 + 24 + 48, 2));
            scale.empty_waifs();
            free_unreferenced();
            assert_eq!(list.as_list().unwrap().ref_count(), 1);
            assert!(!stampede_value::has_unreferenced());
        });
    }
}
