//! Which slot each property is in, and moving slots when the hierarchy or the definitions change.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use stampede_value::{ObjId, Str};

use crate::state::change_log::Part;
use crate::state::names::Folded;
use crate::state::object::{Object, ObjectKey};
use crate::state::slots::{Slot, Slots, unique_number};
use crate::state::values::NOWHERE;
use crate::state::world::World;

/// How to get from one array of slots to another.
struct Move {
    /// Kept so that no other arrays take their addresses while this is remembered.
    _ends: [Slots; 2],
    new: Slots,
    /// For each new slot, the old one.
    sources: Vec<u32>,
    /// How many slots at the start stay where they are.
    unmoved: usize,
}

impl Move {
    /// Slots that `old` has too keep their permissions; the others are as in `wanted`.
    fn new(old: &Slots, wanted: Slots) -> Self {
        let same = |(left, right): &(&Slot, &Slot)| left.id.identity() == right.id.identity();
        let unmoved = old.iter().zip(wanted.iter()).take_while(same).count();
        let tail = old[unmoved..].iter().rev().zip(wanted[unmoved..].iter().rev()).take_while(same).count();
        let middle: HashMap<u64, u32> =
            (unmoved..old.len() - tail).map(|index| (old[index].id.identity(), index as u32)).collect();
        let source_of = |slot: &Slot| middle.get(&slot.id.identity()).copied().unwrap_or(NOWHERE);
        let sources: Vec<u32> = (0..unmoved as u32)
            .chain(wanted[unmoved..wanted.len() - tail].iter().map(source_of))
            .chain((old.len() - tail) as u32..old.len() as u32)
            .collect();
        let kept = wanted.iter().zip(&sources).map(|(slot, &source)| Slot {
            id: slot.id,
            permissions: old.get(source as usize).unwrap_or(slot).permissions,
        });
        let new = if kept.clone().eq(wanted.iter().copied()) { wanted.clone() } else { kept.collect() };
        Self { _ends: [old.clone(), wanted], new, sources, unmoved }
    }

    fn apply(&self, object: &mut Object) {
        *object.slots_mut() = self.new.clone();
        if object.values.extent() > self.unmoved {
            object.values.rearrange(&self.sources);
        }
    }
}

/// Finds the run of slots that an object has for each definer's properties.
struct Blocks<'a> {
    heir: &'a Object,
    /// By identity. Only what comes through a later parent needs it.
    indexes: OnceCell<HashMap<u64, usize>>,
}

impl<'a> Blocks<'a> {
    fn of(heir: &'a Object) -> Self {
        Self { heir, indexes: OnceCell::new() }
    }

    /// None unless the object has properties that `definer` defines.
    fn find(&self, definer: &Object) -> Option<Range<usize>> {
        let (first, count) = (definer.definitions().first()?.id.identity(), definer.definitions().len());
        let (slots, usual) = (&self.heir.slots, definer.slots.len() - count);
        let start = if slots.get(usual).is_some_and(|slot| slot.id.identity() == first) {
            usual
        } else {
            let index_all = || slots.iter().map(|slot| slot.id.identity()).zip(0..).collect();
            *self.indexes.get_or_init(index_all).get(&first)?
        };
        Some(start..start + count)
    }
}

impl World {
    /// The slot of the object's property of that name, built-in properties aside.
    #[inline]
    pub(crate) fn find_slot(&self, object: &Object, name: &Str) -> Option<usize> {
        let index = self.layouts.indexes.get(object.layout, name);
        index.unwrap_or_else(|| self.search_slot(object, name)).map(|index| index as usize)
    }

    #[inline(never)]
    fn search_slot(&self, object: &Object, name: &Str) -> Option<u32> {
        let index = self.definers(object).find_map(|definer| {
            let position = definer.definitions.as_ref()?.position(name)?;
            Some((Blocks::of(object).find(definer)?.start + position) as u32)
        });
        self.layouts.indexes.insert(object.layout, name, index);
        index
    }

    /// The object's slots in the order of a dump: its own definitions, then each ancestor's.
    pub(crate) fn dump_order(&self, object: &Object) -> Rc<[u32]> {
        self.layouts.dump_order(object.layout, || {
            let mut order = Vec::with_capacity(object.slots.len());
            let blocks = Blocks::of(object);
            for (definer, block) in
                self.definers(object).filter_map(|definer| Some((definer, blocks.find(definer)?)))
            {
                order.extend(
                    definer.definitions_by_age().map(|(position, _)| (block.start + position) as u32),
                );
            }
            order.into()
        })
    }

    /// The slots that a new child of these parents gets.
    pub(crate) fn inherited_slots(&self, parents: &[ObjId]) -> Slots {
        match parents {
            [] => Slots::default(),
            &[parent] => self[parent].heir_slots().clone(),
            _ => {
                let sources: Vec<Slots> =
                    parents.iter().map(|&parent| self[parent].heir_slots().clone()).collect();
                let layouts = parents.iter().map(|&parent| self[parent].layout);
                self.layouts.mixture(layouts, sources, || self.mix(parents))
            }
        }
    }

    /// The first parent's slots, then each later definer's as the first parent to have them does.
    fn mix(&self, parents: &[ObjId]) -> Slots {
        let mut slots = self[parents[0]].heir_slots().to_vec();
        let mut names = HashSet::default();
        // The walk finishes with one parent before it starts on the next.
        let (mut current, mut blocks) = (0, Blocks::of(&self[parents[0]]));
        for (_, definer) in self.definers_above(parents).filter(|(_, above)| !above.definitions().is_empty())
        {
            let block = loop {
                if let Some(block) = blocks.find(definer) {
                    break block;
                }
                current += 1;
                blocks = Blocks::of(&self[parents[current]]);
            };
            let mut are_visible = vec![false; block.len()];
            for (position, definition) in definer.definitions_by_age() {
                are_visible[position] = names.insert(Folded(definition.name.clone()));
            }
            let own = definer.definitions().iter().zip(are_visible);
            for ((definition, is_visible), slot) in own.zip(&blocks.heir.heir_slots()[block]) {
                let id = if is_visible { definition.id } else { definition.id.shadowed() };
                slots.extend((current > 0).then_some(Slot { id, ..*slot }));
            }
        }
        slots.into_iter().collect()
    }

    /// What the object's `layout` and `next_definer` should be, given that its parents' are right.
    pub(crate) fn fresh_layout(&self, object: &Object) -> (u64, ObjId) {
        let layout = match object.definitions() {
            [] => self.inherited_class(object.parents.as_slice(), |parent| parent.layout),
            _ => unique_number(),
        };
        let next_definer = match self.object(object.first_parent) {
            Some(parent) if parent.definitions().is_empty() && !parent.has_several_parents() => {
                parent.next_definer
            }
            _ => object.first_parent,
        };
        (layout, next_definer)
    }

    /// Whether the object's own properties are in the same slots of all its heirs, so that
    /// [`change_slots`](Self::change_slots) can stand in for [`lay_out`](Self::lay_out).
    pub(crate) fn heirs_have_same_slots(&self, key: ObjectKey, heirs: &[ObjectKey]) -> bool {
        // The first definition and the last also change what the heirs' next definer is.
        self[key].definitions.as_ref().is_some_and(|own| own.as_slice().len() > 1 && !own.has_twins())
            && !self[key].has_several_parents()
            && heirs.iter().all(|&heir| !self[heir].has_several_parents())
    }

    /// Makes one change to the slots of all these objects, parents first, in place, and gives them new layouts.
    pub(crate) fn change_slots(&mut self, keys: &[ObjectKey], change: impl Fn(&mut Slots)) {
        if let [key] = *keys {
            let object = self.rearranged(key);
            change(object.slots_mut());
            object.layout = unique_number();
            return;
        }
        // Each array is first taken from all that share it, so that changing it need not copy it.
        let (mut arrays, mut numbers) = (Vec::new(), HashMap::default());
        let mut take = |slots: Slots| {
            *numbers.entry(slots.address()).or_insert_with(|| {
                arrays.push(slots);
                arrays.len() - 1
            })
        };
        let nothing = Slots::default();
        let taken: Vec<(usize, Option<usize>)> = keys
            .iter()
            .map(|&key| {
                let object = self.rearranged(key);
                (
                    take(std::mem::replace(&mut object.slots, nothing.clone())),
                    object.heir_slots.take().map(&mut take),
                )
            })
            .collect();
        arrays.iter_mut().for_each(change);
        for (&key, (own, for_heirs)) in keys.iter().zip(taken) {
            let (layout, _) = self.fresh_layout(&self[key]);
            let object = self.unrecorded(key);
            object.slots = arrays[own].clone();
            object.heir_slots = for_heirs.map_or_else(OnceCell::new, |array| arrays[array].clone().into());
            object.layout = layout;
        }
    }

    /// Brings the slots of these objects, parents first, into line with their parents and definitions.
    pub(crate) fn lay_out(&mut self, keys: impl IntoIterator<Item = ObjectKey>) {
        let mut shared_moves: HashMap<(usize, usize), Move> = HashMap::default();
        for key in keys {
            let object = &self[key];
            let inherited = self.inherited_slots(object.parents.as_slice());
            let layout = self.fresh_layout(object);
            let own_move;
            let change = if object.definitions().is_empty() {
                let addresses = (object.slots.address(), inherited.address());
                &*shared_moves.entry(addresses).or_insert_with(|| Move::new(&object.slots, inherited))
            } else {
                // Own definitions always have an old slot, so any permissions do here.
                let own = object.definitions().iter().map(|own| Slot { id: own.id, ..object.slots[0] });
                own_move = Move::new(&object.slots, inherited.iter().copied().chain(own).collect());
                &own_move
            };
            let object = self.rearranged(key);
            let value_count = object.own_values().len();
            change.apply(object);
            (object.layout, object.next_definer) = layout;
            if object.own_values().len() < value_count {
                self.recorded(key, Part::Values as u8);
            }
        }
    }
}
