//! A bound on the work of one change to the hierarchy.
//!
//! The limits on a task's time and memory are checked between operations. One `chparent()` could get past
//! both: it gives every descendant every property of the new parent. So its cost is estimated first.

use foldhash::HashSet;
use stampede_value::{Error, ObjId};

use crate::state::object::ObjectKey;
use crate::state::slots::Slot;
use crate::state::world::World;

/// A unit is about a byte of new memory, or a nanosecond.
const MOST_EFFORT: usize = 1 << 30;

const PER_OBJECT: usize = 64;
const PER_MOVED_POSITION: usize = 2;
const PER_HASHED_NAME: usize = 32;

/// What is left of [`MOST_EFFORT`].
pub(crate) struct Effort(usize);

impl Effort {
    pub fn new() -> Self {
        Self(MOST_EFFORT)
    }

    fn spend(&mut self, count: usize, each: usize) -> Result<(), Error> {
        self.0 = self.0.checked_sub(count.saturating_mul(each)).ok_or(Error::Quota)?;
        Ok(())
    }

    /// For going through the names that these parents provide, and `growth` more from each.
    pub fn spend_on_names(&mut self, world: &World, parents: &[ObjId], growth: usize) -> Result<(), Error> {
        for (_, definer) in world.definers_above(parents) {
            self.spend(1 + definer.parents.as_slice().len(), PER_HASHED_NAME)?;
        }
        parents.iter().try_for_each(|&parent| self.spend(world[parent].slots.len() + growth, PER_HASHED_NAME))
    }

    /// For laying out these objects again, each with up to `growth` more properties.
    pub fn spend_on_layouts(
        &mut self,
        world: &World,
        keys: &[ObjectKey],
        growth: usize,
    ) -> Result<(), Error> {
        let (mut arrays, mut mixtures) = (HashSet::default(), HashSet::default());
        let mut last_array = 0;
        for &key in keys {
            let object = &world[key];
            let (parents, slots) = (object.parents.as_slice(), object.slots.len() + growth);
            self.spend(parents.len().max(1), PER_OBJECT)?;
            if !object.own_values().is_empty() {
                self.spend(slots, PER_MOVED_POSITION)?;
            }
            let array = object.slots.address();
            if std::mem::replace(&mut last_array, array) != array && arrays.insert(array) {
                self.spend(slots, size_of::<Slot>())?;
            }
            if parents.len() > 1 && mixtures.insert(parents) {
                self.spend_on_names(world, parents, growth)?;
            }
        }
        Ok(())
    }
}
