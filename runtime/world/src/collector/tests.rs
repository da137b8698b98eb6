//! Collections in slices, checked against a search of the whole graph.

use std::collections::BTreeSet;

use fastrand::Rng;
use stampede_value::{Dialect, List, Map, ObjId, Str, Value};

use crate::{Flag, ObjectKey, Parents, PropSite, PropertyFlags, World};

const CLASS: ObjId = 0;
const NAMES: [&str; 3] = ["next", "other", "spare"];
/// What a slice may take beyond what it was given: a page is freed in one go.
const OVERRUN: usize = 4096;

struct Heap {
    world: World,
    /// What a task's variables would hold.
    roots: Vec<Value>,
    /// What the store would.
    stored: Vec<Value>,
}

impl Heap {
    fn new() -> Heap {
        let mut world = World::new(Dialect::ToastStunt);
        world.create(Parents::default(), CLASS).unwrap();
        world.set_flag(CLASS, Flag::Wizard, true);
        let mut heap = Heap { world, roots: vec![Value::ZERO; 3], stored: Vec::new() };
        for name in NAMES {
            heap.define(name);
            heap.define(&format!(":{name}"));
        }
        heap
    }

    fn define(&mut self, name: &str) {
        self.world.add_property(CLASS, Str::new(name), Value::ZERO, CLASS, PropertyFlags::READ).unwrap();
    }

    fn object(&mut self) -> Value {
        Value::Anon(self.world.create_anonymous(Parents::One(CLASS), CLASS).unwrap())
    }

    fn waif(&mut self) -> Value {
        Value::Waif(self.world.new_waif(CLASS, CLASS))
    }

    /// Errors are what MOO code would get too.
    fn set(&mut self, target: &Value, name: &str, value: Value) {
        let _ = self.world.write_property_named(target, &Str::new(name), value, CLASS);
    }

    fn get(&self, target: &Value, name: &str) -> Option<Value> {
        self.world.read_property(target, &PropSite::new(Str::new(name)), CLASS).ok()
    }

    /// Each object holds the next, by way of what `link` makes of it.
    fn ring(&mut self, length: usize, mut link: impl FnMut(&mut Heap, Value) -> Value) -> Value {
        let last = self.object();
        let mut first = last.clone();
        for _ in 1..length {
            let next = link(self, first);
            first = self.object();
            self.set(&first, "next", next);
        }
        let next = link(self, first.clone());
        self.set(&last, "next", next);
        first
    }

    /// The slots of the anonymous objects that the roots reach. It touches none of them.
    fn reachable(&self) -> BTreeSet<u32> {
        let (mut slots, mut seen) = (BTreeSet::new(), BTreeSet::new());
        let mut pending = self.roots.clone();
        while let Some(value) = pending.pop() {
            match &value {
                Value::List(list) if seen.insert(list.address()) => pending.extend_from_slice(list),
                Value::Map(map) if seen.insert(map.address()) => {
                    pending.extend(map.keys().chain(map.values()).cloned());
                }
                Value::Waif(waif) if seen.insert(waif.address()) => {
                    pending.extend(waif.properties.borrow().iter().map(|(_, value)| value.clone()));
                }
                Value::Anon(anon) => {
                    if let Some(object) = self.world.get(ObjectKey::Anonymous(anon.slot.get()))
                        && slots.insert(anon.slot.get())
                    {
                        pending.extend_from_slice(object.own_values());
                    }
                }
                _ => {}
            }
        }
        slots
    }

    /// Finalises one batch, none of which may be reachable, and says how many it had.
    fn finalize(&mut self) -> usize {
        self.world.close_finalization_batch();
        let live = if self.world.has_finalization_batch() { self.reachable() } else { BTreeSet::new() };
        let mut count = 0;
        while let Some(value) = self.world.take_first_pending() {
            assert!(
                value.as_anon().is_none_or(|anon| !live.contains(&anon.slot.get())),
                "a live object was queued"
            );
            self.world.begin_finalization(&value);
            self.world.finish_finalization(value);
            count += 1;
        }
        count
    }

    /// Gives the steps that it took.
    fn collect_in_slices(&mut self, steps: usize) -> usize {
        let mut total = 0;
        while self.world.has_collecting_to_do() {
            let taken = self.world.collect_some(steps);
            assert!(taken <= steps + OVERRUN, "a slice took {taken} steps");
            total += taken;
        }
        total
    }

    fn existing(&self) -> BTreeSet<u32> {
        self.world.anonymous_objects().map(|(slot, _)| slot).collect()
    }

    fn release_stored(&mut self) {
        self.stored.drain(..).for_each(|value| self.world.changes.set_held(&value, false));
    }

    /// Something that the value holds, found as MOO code would find it.
    fn part_of(&self, value: &Value, rng: &mut Rng) -> Option<Value> {
        let parts: Vec<Value> = match value {
            Value::List(list) => list.to_vec(),
            Value::Map(map) => map.keys().chain(map.values()).cloned().collect(),
            _ => NAMES.iter().filter_map(|name| self.get(value, name)).collect(),
        };
        rng.choice(parts.into_iter().filter(Value::is_heap).collect::<Vec<_>>())
    }

    fn wrap(&mut self, inner: Value, rng: &mut Rng) -> Value {
        match rng.u8(..8) {
            _ if inner.bytes() > 20_000 => Value::ZERO,
            0 => Value::list([inner]),
            1 => Value::list([inner.clone(), inner]),
            2 => Value::list((0..300).map(|at| if at % 140 == 0 { inner.clone() } else { Value::ZERO })),
            3 => Map::from_iter(
                (0..rng.i64(1..70)).map(|key| (key, if key == 0 { inner.clone() } else { Value::ZERO })),
            )
            .into(),
            4 => {
                let waif = self.waif();
                self.set(&waif, "next", inner);
                waif
            }
            _ => inner,
        }
    }

    fn mutate(&mut self, rng: &mut Rng) {
        let [here, there] = [(); 2].map(|()| rng.usize(..self.roots.len()));
        let name = NAMES[rng.usize(..NAMES.len())];
        let target = self.roots[here].clone();
        let other = self.roots[there].clone();
        match rng.u8(..100) {
            // Moving along is what can carry a reference from a count not yet read to one that has been.
            0..60 => self.roots[here] = self.part_of(&target, rng).unwrap_or(target),
            60..64 => self.roots[there] = self.part_of(&target, rng).unwrap_or_default(),
            64..70 => self.roots[here] = Value::ZERO,
            70..74 => self.roots[here] = self.ring(rng.usize(1..6), |heap, next| heap.wrap(next, rng)),
            74..77 => self.roots[here] = self.wrap(other, rng),
            77..87 => {
                let value = self.wrap(other, rng);
                self.set(&target, name, value);
            }
            87..90 => {
                self.roots[there] = self.get(&target, name).unwrap_or_default();
                self.set(&target, name, Value::ZERO);
            }
            90..94 if other.bytes() < 20_000 => {
                let site = PropSite::new(Str::new(name));
                if let Some(place) = self.world.property_place(&target, &site, CLASS, [&other].into_iter()) {
                    // SAFETY: nothing else uses the target's properties meanwhile.
                    match unsafe { &mut *place } {
                        Value::List(list) if rng.bool() => list.push(other),
                        Value::List(list) => self.roots[there] = list.pop().unwrap_or_default(),
                        Value::Map(map) if other.is_key() => drop(map.insert(other, Value::ZERO)),
                        _ => {}
                    }
                }
            }
            94 => drop(target.as_anon().inspect(|anon| self.world.destroy_anonymous(anon))),
            95 => {
                let name = format!("{}{name}", if rng.bool() { ":" } else { "" });
                self.world.delete_property(CLASS, &Str::new(&name)).unwrap();
                self.define(&name);
            }
            96..98
                if matches!(target, Value::List(_) | Value::Map(_)) && !self.world.changes.holds(&target) =>
            {
                self.world.changes.set_held(&target, true);
                self.stored.push(target);
            }
            98 => self.release_stored(),
            _ => {}
        }
    }
}

#[test]
fn random_changes_between_slices_lose_nothing_and_leave_nothing() {
    for seed in 0..150 {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let mut heap = Heap::new();
        let (most_steps, most_changes) = (rng.usize(1..30), rng.usize(1..4));
        for _ in 0..1500 {
            (0..rng.usize(..=most_changes)).for_each(|_| heap.mutate(&mut rng));
            match rng.u8(..3) {
                _ if heap.world.has_collecting_to_do() => {}
                0 => drop(heap.world.request_collection_of_new()),
                _ => heap.world.request_collection(),
            }
            heap.world.collect_some(rng.usize(1..=most_steps));
            if rng.bool() {
                heap.finalize();
            }
        }
        heap.release_stored();
        heap.collect_in_slices(7);
        loop {
            heap.world.request_collection();
            heap.collect_in_slices(7);
            if heap.finalize() == 0 {
                break;
            }
        }
        assert_eq!(heap.existing(), heap.reachable());
    }
}

/// Runs `change` once, after each number of steps in turn, on a heap that `build` makes afresh.
fn at_every_step(build: impl Fn(&mut Heap), change: impl Fn(&mut Heap)) {
    for moment in 0..60 {
        let mut heap = Heap::new();
        build(&mut heap);
        heap.world.request_collection();
        heap.world.collect_some(moment);
        change(&mut heap);
        heap.collect_in_slices(1);
        heap.finalize();
    }
}

#[test]
fn a_reference_that_a_class_takes_from_an_object_is_not_mistaken_for_one_from_outside() {
    let build = |heap: &mut Heap| {
        let [dead, live] = [(); 2].map(|()| heap.ring(1, |_, next| next));
        heap.set(&dead, "other", live.clone());
        heap.roots[0] = live;
    };
    at_every_step(build, |heap| heap.world.delete_property(CLASS, &Str::new("other")).unwrap());
}

#[test]
fn nor_is_one_that_saving_takes_from_a_waif() {
    let build = |heap: &mut Heap| {
        let [dead, live] = [(); 2].map(|()| heap.ring(1, |_, next| next));
        let waif = heap.waif();
        heap.set(&waif, "other", live.clone());
        let list = Value::list([waif]);
        heap.set(&dead, "other", list.clone());
        heap.world.changes.set_held(&list, true);
        heap.stored.push(list);
        heap.roots[0] = live;
    };
    at_every_step(build, |heap| {
        heap.world.delete_property(CLASS, &Str::new(":other")).unwrap();
        heap.world.saved_waif(heap.stored[0].as_list().unwrap()[0].as_waif().unwrap());
    });
}

#[test]
fn a_stream_of_dead_cycles_is_collected_in_small_lots_beside_a_large_live_structure() {
    let mut heap = Heap::new();
    heap.roots[0] = heap.ring(20_000, |_, next| next);
    heap.collect_in_slices(1000);
    let mut steps = 0;
    for _ in 0..200 {
        (0..100).for_each(|_| drop(heap.ring(2, |_, next| Value::list([next]))));
        heap.roots[0] = heap.get(&heap.roots[0], "next").unwrap();
        steps += heap.collect_in_slices(1000);
        heap.finalize();
        assert!(heap.world.anonymous.len() < 23_000);
    }
    assert!(steps < 40_000 * 15, "{steps}");
}

#[test]
fn cycles_that_die_old_are_collected_too() {
    let mut heap = Heap::new();
    for _ in 0..20 {
        heap.roots[0] = heap.ring(2500, |_, next| next);
        heap.collect_in_slices(1000);
        heap.finalize();
    }
    assert!(heap.world.anonymous.len() <= 10_000);
}

#[test]
fn a_few_cycles_that_hold_much_are_collected_early() {
    let mut heap = Heap::new();
    let megabyte = vec![b'x'; 1 << 20];
    for _ in 0..200 {
        heap.ring(1, |_, next| Value::list([next, Value::str(&megabyte)]));
        heap.collect_in_slices(1000);
        heap.finalize();
    }
    assert!(heap.world.anonymous.len() < 50);
}

#[test]
fn a_huge_dead_cycle_is_found_in_slices_whatever_it_runs_through() {
    const COUNT: usize = 30_000;
    let shapes: [fn(&mut Heap, Value) -> Value; 4] = [
        |heap, hub| {
            (1..COUNT).fold(hub, |next, _| {
                let object = heap.object();
                heap.set(&object, "next", next);
                object
            })
        },
        |heap, hub| Value::list((1..COUNT).map(|_| heap.object()).chain([hub])),
        |heap, hub| {
            (1..COUNT)
                .map(|_| heap.object())
                .chain([hub])
                .zip(0i64..)
                .map(|(it, key)| (key, it))
                .collect::<Map>()
                .into()
        },
        |heap, hub| {
            (1..COUNT).fold(hub, |next, _| {
                let (waif, object) = (heap.waif(), heap.object());
                heap.set(&waif, "next", next);
                heap.set(&waif, "other", object);
                waif
            })
        },
    ];
    for shape in shapes {
        let mut heap = Heap::new();
        heap.ring(1, shape);
        assert!(heap.collect_in_slices(100) < COUNT * 20);
        assert_eq!(heap.world.collector_stats().pending_anonymous, COUNT);
    }
}

#[test]
fn a_large_value_that_candidates_share_with_the_world_is_not_scanned() {
    let mut heap = Heap::new();
    let large: List = (0..100_000).map(|_| Value::str("text")).collect();
    heap.ring(10, |_, next| Value::list([next, large.clone().into()]));
    heap.world.request_collection();
    assert!(heap.collect_in_slices(100) < 200);
    assert_eq!(heap.finalize(), 10);
}

#[test]
fn a_whole_collection_takes_over_from_one_that_is_running() {
    for moment in 0..40 {
        let mut heap = Heap::new();
        heap.roots[0] = heap.ring(3, |_, next| Value::list([next]));
        heap.world.request_collection_of_new();
        heap.world.collect_some(moment);
        heap.roots[0] = Value::ZERO;
        heap.world.collect_garbage();
        assert_eq!((heap.world.collector_stats().unexamined, heap.finalize()), (0, 3));
    }
}
