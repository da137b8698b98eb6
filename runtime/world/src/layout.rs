//! Which slot each property is in, and moving slots when the hierarchy or the definitions change.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use stampede_value::{ObjId, Str};

use crate::changes::Part;
use crate::names::{Folded, NameCache};
use crate::object::{Object, ObjectKey};
use crate::slots::{Slot, Slots, unique_number};
use crate::values::NOWHERE;
use crate::world::World;

pub(crate) struct LayoutCaches {
    indexes: NameCache<Option<u32>>,
    /// The order in which dumps hold the slots of the layout last asked about.
    dump_order: RefCell<Option<(u64, Rc<[u32]>)>>,
    mixer: std::hash::RandomState,
}

impl LayoutCaches {
    pub fn new() -> Self {
        Self {
            indexes: NameCache::new(),
            dump_order: RefCell::new(None),
            mixer: std::hash::RandomState::new(),
        }
    }
}

/// How to get from one array of slots to another.
struct Move {
    /// Kept so that no other array takes its address while this is remembered.
    _old: Slots,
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
        Self { _old: old.clone(), new, sources, unmoved }
    }

    fn apply(&self, object: &mut Object) {
        *object.slots_mut() = self.new.clone();
        if object.values.extent() > self.unmoved {
            object.values.rearrange(&self.sources);
        }
    }
}

/// The slots that `heir` has for the properties defined on `definer`, which is itself or an ancestor.
fn block(heir: &Object, definer: &Object) -> Range<usize> {
    let Some(first) = definer.definitions().first() else { return 0..0 };
    let is_first = |slot: &Slot| slot.id.identity() == first.id.identity();
    let count = definer.definitions().len();
    let usual = definer.slots.len() - count;
    let start = if heir.slots.get(usual).is_some_and(is_first) {
        usual
    } else {
        heir.slots.iter().position(is_first).expect("an heir has its ancestors' properties")
    };
    start..start + count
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
        let index = self.lineage(object).find_map(|definer| {
            let position = definer.definitions.as_ref()?.position(name)?;
            Some((block(object, definer).start + position) as u32)
        });
        self.layouts.indexes.insert(object.layout, name, index);
        index
    }

    /// The object's slots in the order of a dump: its own definitions, then each ancestor's.
    pub(crate) fn dump_order(&self, object: &Object) -> Rc<[u32]> {
        let mut cached = self.layouts.dump_order.borrow_mut();
        if let Some((layout, order)) = &*cached
            && *layout == object.layout
        {
            return order.clone();
        }
        let mut order = Vec::with_capacity(object.slots.len());
        for definer in self.lineage(object) {
            order.extend(block(object, definer).map(|index| index as u32));
        }
        cached.insert((object.layout, order.into())).1.clone()
    }

    /// The slots that a new child of these parents gets.
    pub(crate) fn inherited_slots(&self, parents: &[ObjId]) -> Slots {
        match parents {
            [] => Slots::default(),
            &[parent] => self[parent].heir_slots().clone(),
            &[first, ..] => {
                let mut slots = self[first].heir_slots().to_vec();
                let mut definers = HashSet::default();
                let mut names = HashSet::default();
                for &parent in parents {
                    for (_, definer) in self.ancestry(&[parent]).filter(|(id, _)| definers.insert(*id)) {
                        let inherited = &self[parent].heir_slots()[block(&self[parent], definer)];
                        for (definition, slot) in definer.definitions().iter().zip(inherited) {
                            let visible = names.insert(Folded(definition.name.clone()));
                            let id = if visible { definition.id } else { definition.id.shadowed() };
                            slots.extend((parent != first).then_some(Slot { id, ..*slot }));
                        }
                    }
                }
                slots.into_iter().collect()
            }
        }
    }

    /// The layout or verb class of an object that adds nothing to its parents.
    pub(crate) fn inherited_class(&self, parents: &[ObjId], class_of: impl Fn(&Object) -> u64) -> u64 {
        match parents {
            [] => 0,
            &[parent] => class_of(&self[parent]),
            // A keyed hash lets siblings agree without a table that would have to be pruned.
            _ => {
                let classes: Vec<u64> = parents.iter().map(|&parent| class_of(&self[parent])).collect();
                self.layouts.mixer.hash_one(classes) >> 2 | 1 << 62
            }
        }
    }

    pub(crate) fn fresh_layout(&self, object: &Object) -> u64 {
        if object.definitions().is_empty() {
            self.inherited_class(object.parents.as_slice(), |parent| parent.layout)
        } else {
            unique_number()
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
            let change = if object.definitions().is_empty() && !object.has_several_parents() {
                let addresses = (object.slots.address(), inherited.address());
                &*shared_moves.entry(addresses).or_insert_with(|| Move::new(&object.slots, inherited))
            } else {
                // Own definitions always have an old slot, so any permissions do here.
                let own = object.definitions().iter().map(|own| Slot { id: own.id, ..object.slots[0] });
                own_move = Move::new(&object.slots, inherited.iter().copied().chain(own).collect());
                &own_move
            };
            let object = self.edit(key, Part::Properties);
            change.apply(object);
            object.layout = layout;
        }
    }
}
