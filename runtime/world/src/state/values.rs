//! The values of an object's properties. Most are clear, and those cost a byte each.

use stampede_value::Value;

/// Marks a slot with no value, or no source. It fails any bounds check, also when cut to a byte.
pub(crate) const NOWHERE: u32 = u32::MAX;

/// The most values that one-byte positions can reach.
const MOST_NARROW: usize = u8::MAX as usize;

/// Only one of `narrow` and `wide` is in use. It says where each slot's value is in `values`; slots past
/// its end are clear.
#[derive(Default)]
pub(crate) struct Values {
    narrow: Box<[u8]>,
    wide: Box<[u32]>,
    values: Vec<Value>,
}

/// Sets an item, growing the array by half again if it is too short.
fn put<T: Copy>(items: &mut Box<[T]>, index: usize, item: T, filler: T) {
    if items.len() <= index {
        let len = (index + 1).max(items.len() * 3 / 2).next_multiple_of(16);
        *items = items.iter().copied().chain(std::iter::repeat_n(filler, len - items.len())).collect();
    }
    items[index] = item;
}

impl Values {
    pub const NARROW: usize = std::mem::offset_of!(Values, narrow);
    pub const WIDE: usize = std::mem::offset_of!(Values, wide);
    pub const VALUES: usize = std::mem::offset_of!(Values, values);

    /// `positions` says where each slot's value is, or is [`NOWHERE`].
    pub fn new(positions: impl Iterator<Item = u32>, values: Vec<Value>) -> Self {
        match values.len() {
            0 => Self::default(),
            1..=MOST_NARROW => {
                Self { narrow: positions.map(|position| position as u8).collect(), values, ..Self::default() }
            }
            _ => Self { wide: positions.collect(), values, ..Self::default() },
        }
    }

    /// Out of the bounds of `values` if the slot is clear.
    #[inline(always)]
    fn position(&self, index: usize) -> usize {
        match self.narrow.get(index) {
            Some(&position) => position.into(),
            None => self.wide.get(index).map_or(usize::MAX, |&position| position as usize),
        }
    }

    fn position_or_nowhere(&self, index: usize) -> u32 {
        Some(self.position(index))
            .filter(|&position| position < self.values.len())
            .map_or(NOWHERE, |at| at as u32)
    }

    fn set_position(&mut self, index: usize, position: u32) {
        if self.wide.is_empty() {
            put(&mut self.narrow, index, position as u8, u8::MAX);
        } else {
            put(&mut self.wide, index, position, NOWHERE);
        }
    }

    /// Every slot from this one on is clear.
    pub fn extent(&self) -> usize {
        self.narrow.len() + self.wide.len()
    }

    pub fn is_wide(&self) -> bool {
        !self.wide.is_empty()
    }

    /// In no particular order.
    pub fn as_slice(&self) -> &[Value] {
        &self.values
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&Value> {
        self.values.get(self.position(index))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut Value> {
        let position = self.position(index);
        self.values.get_mut(position)
    }

    #[inline]
    pub fn set(&mut self, index: usize, value: Value) {
        if let Some(place) = self.get_mut(index) {
            return place.set(value);
        }
        if self.values.len() == MOST_NARROW && self.wide.is_empty() {
            self.wide = (0..self.extent()).map(|index| self.position_or_nowhere(index)).collect();
            self.narrow = Box::default();
        }
        self.set_position(index, self.values.len() as u32);
        self.values.push(value);
    }

    pub fn clear(&mut self, index: usize) {
        self.clear_below(index, self.extent());
    }

    /// Every slot from `end` on must be clear.
    fn clear_below(&mut self, index: usize, end: usize) {
        let freed = self.position(index);
        if freed < self.values.len() {
            let last = self.values.len() - 1;
            if freed != last
                && let Some(moved) = (0..end).rfind(|&index| self.position(index) == last)
            {
                self.set_position(moved, freed as u32);
            }
            self.set_position(index, NOWHERE);
            self.values.swap_remove(freed);
        }
    }

    /// Follows [`Slots::swap_remove`](super::slots::Slots::swap_remove) on an object that had `count` slots.
    pub fn swap_remove(&mut self, index: usize, last: usize, count: usize) {
        let end = self.extent().min(count);
        self.clear_below(index, end);
        self.move_slot(last, index);
        (last + 1..end).for_each(|slot| self.move_slot(slot, slot - 1));
    }

    /// Makes room for a clear slot at `index`, in an object that has `count`.
    pub fn open_slot(&mut self, index: usize, count: usize) {
        (index..self.extent().min(count)).rev().for_each(|slot| self.move_slot(slot, slot + 1));
    }

    /// `to` must be clear.
    fn move_slot(&mut self, from: usize, to: usize) {
        let position = self.position_or_nowhere(from);
        if position != NOWHERE {
            self.set_position(to, position);
            self.set_position(from, NOWHERE);
        }
    }

    /// Gives each slot the value of the slot that `sources` names for it, and drops the rest.
    pub fn rearrange(&mut self, sources: &[u32]) {
        let mut positions: Vec<u32> =
            sources.iter().map(|&source| self.position_or_nowhere(source as usize)).collect();
        let mut values = std::mem::take(&mut self.values);
        let kept = positions.iter().filter(|&&position| position != NOWHERE).count();
        if kept < values.len() {
            let mut old = std::mem::replace(&mut values, Vec::with_capacity(kept));
            for position in positions.iter_mut().filter(|position| **position != NOWHERE) {
                values.push(old[*position as usize].take());
                *position = values.len() as u32 - 1;
            }
        }
        *self = Self::new(positions.into_iter(), values);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contents(values: &Values) -> Vec<Option<i64>> {
        (0..700).map(|index| values.get(index).and_then(Value::as_int)).collect()
    }

    #[test]
    fn values_survive_the_change_from_narrow_to_wide_and_back() {
        let (mut values, mut expected) = (Values::default(), vec![None; 700]);
        for step in 0..600 {
            let index = step * 37 % 600;
            values.set(index, Value::Int(step as i64));
            expected[index] = Some(step as i64);
            if step % 5 == 0 {
                values.clear(step / 2 * 37 % 600);
                expected[step / 2 * 37 % 600] = None;
            }
            assert_eq!(contents(&values), expected);
        }
        values.rearrange(&(500..600).collect::<Vec<_>>());
        expected.drain(..500);
        expected.resize(700, None);
        assert_eq!(contents(&values), expected);
        assert_eq!(values.as_slice().len(), expected.iter().flatten().count());
    }
}
