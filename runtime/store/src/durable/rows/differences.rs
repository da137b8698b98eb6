//! Finds what a new version of a list, string or map has kept of the old one, a bounded piece at a time.
//!
//! Items are the same only if they are the very same: a comparison is two words, whatever they hold. Any answer
//! is right as long as what it keeps is the same. A poor one only costs bytes.

use std::ops::Range;

use stampede_value::{Map, Value};

const MOST_KEPT: usize = 32 << 10;
/// How far to look for the end of a change. Beyond it, everything counts as replaced.
const WINDOWS: [usize; 6] = [16, 128, 1 << 10, 8 << 10, 64 << 10, 256 << 10];

pub trait Item: Sized {
    /// So many equal items in a row are taken to be no accident.
    const ANCHOR: usize;
    const MOST_INSERTED: usize;
    fn is_same(&self, other: &Self) -> bool;
    /// Alike for anchors that are the same.
    fn fingerprint(anchor: &[Self]) -> u64;

    fn common_prefix(old: &[Self], new: &[Self]) -> usize {
        old.iter().zip(new).take_while(|(old, new)| old.is_same(new)).count()
    }
}

impl Item for u8 {
    const ANCHOR: usize = 24;
    const MOST_INSERTED: usize = 64 << 10;

    fn is_same(&self, other: &u8) -> bool {
        self == other
    }

    fn fingerprint(anchor: &[u8]) -> u64 {
        let words = anchor.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        words.fold(0, |mixed, word| mixed.rotate_left(21) ^ word)
    }

    fn common_prefix(old: &[u8], new: &[u8]) -> usize {
        const BLOCK: usize = 32;
        let blocks = old.as_chunks::<BLOCK>().0.iter().zip(new.as_chunks().0);
        let start = BLOCK * blocks.take_while(|(old, new)| old == new).count();
        start + old[start..].iter().zip(&new[start..]).take_while(|(old, new)| old == new).count()
    }
}

/// With its tag, this says which value it is.
#[inline(always)]
fn payload(value: &Value) -> u64 {
    match value {
        Value::Int(number) | Value::Obj(number) => *number as u64,
        Value::Float(number) => number.to_bits(),
        Value::Str(text) => text.address() as u64,
        Value::List(list) => list.address() as u64,
        Value::Map(map) => map.address() as u64,
        Value::Anon(anon) => anon.address() as u64,
        Value::Waif(waif) => waif.address() as u64,
        Value::Err(error) => error.code() as u64,
        Value::Bool(truth) => u64::from(*truth),
        Value::Unbound => 0,
    }
}

impl Item for Value {
    const ANCHOR: usize = 6;
    const MOST_INSERTED: usize = 512;

    #[inline(always)]
    fn is_same(&self, other: &Value) -> bool {
        self.tag() == other.tag() && payload(self) == payload(other)
    }

    fn fingerprint(anchor: &[Value]) -> u64 {
        anchor.iter().fold(0, |mixed, item| mixed.rotate_left(11) ^ payload(item))
    }
}

/// What comes next in the new version.
#[derive(Debug, PartialEq)]
pub enum Step<T> {
    /// These items of the old one. They are after all that were kept before.
    Keep(Range<usize>),
    Insert(T),
}

#[derive(Default)]
pub struct SequenceWalk {
    old: usize,
    new: usize,
    /// Where the two agree again after the change that is being inserted.
    old_resumes: usize,
    new_resumes: usize,
}

impl SequenceWalk {
    /// It keeps nothing.
    pub fn inserting_all() -> Self {
        Self { new_resumes: usize::MAX, ..Self::default() }
    }

    /// An insertion has the new items, and then the old ones from the place where they go.
    pub fn next<'a, T: Item>(&mut self, old: &'a [T], new: &'a [T]) -> Option<Step<(&'a [T], &'a [T])>> {
        let rest = new.get(self.new..).filter(|rest| !rest.is_empty())?;
        while self.new >= self.new_resumes {
            self.old = self.old_resumes;
            let kept = T::common_prefix(&old[self.old..], &rest[..rest.len().min(MOST_KEPT)]);
            let (skipped, inserted) =
                if kept > 0 { (kept, 0) } else { end_of_change(&old[self.old..], rest) };
            self.old_resumes += skipped;
            self.new_resumes = self.new + inserted;
            if kept > 0 {
                self.new += kept;
                return Some(Step::Keep(self.old..self.old_resumes));
            }
        }
        let inserted = &rest[..rest.len().min(self.new_resumes - self.new).min(T::MOST_INSERTED)];
        let replaced = old.get(self.old..).unwrap_or_default();
        self.new += inserted.len();
        self.old += inserted.len();
        Some(Step::Insert((inserted, replaced)))
    }
}

/// How many items of each to pass before they agree again. Their first items differ.
fn end_of_change<T: Item>(old: &[T], new: &[T]) -> (usize, usize) {
    let agree = |&(in_old, in_new): &(usize, usize)| {
        let length = T::ANCHOR.min(old.len() - in_old).min(new.len() - in_new);
        let are_both_ending = old.len() - in_old == new.len() - in_new;
        (length == T::ANCHOR || length > 0 && are_both_ending)
            && T::common_prefix(&old[in_old..][..length], &new[in_new..]) == length
    };
    let shorter = old.len().min(new.len());
    let mut searched = 1;
    for window in WINDOWS {
        let replacement = (searched..window.min(shorter)).map(|count| (count, count)).find(agree);
        if let Some(found) = replacement.or_else(|| shifted(old, new, window, agree)) {
            return found;
        }
        searched = window;
        if window >= old.len().max(new.len()) {
            break;
        }
    }
    let from_the_ends = Some((old.len() - shorter, new.len() - shorter)).filter(agree);
    from_the_ends.unwrap_or((old.len().min(searched), if old.is_empty() { new.len() } else { searched }))
}

/// Looks for samples of the old items among the new.
fn shifted<T: Item>(
    old: &[T],
    new: &[T],
    window: usize,
    agree: impl Fn(&(usize, usize)) -> bool,
) -> Option<(usize, usize)> {
    const SAMPLES: usize = 64;
    const BUCKET_BITS: u32 = 10;
    let bucket =
        |anchor| (T::fingerprint(anchor).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - BUCKET_BITS)) as usize;
    let mut places = [u32::MAX; 1 << BUCKET_BITS];
    let anchors = old.windows(T::ANCHOR).take(window);
    let stride = anchors.len().div_ceil(SAMPLES).max(1);
    for (place, anchor) in anchors.enumerate().step_by(stride).rev() {
        places[bucket(anchor)] = place as u32;
    }
    let candidates =
        new.windows(T::ANCHOR).take(window).map(|anchor| places[bucket(anchor)] as usize).zip(0..);
    let (in_old, in_new) = candidates.filter(|(place, _)| *place != u32::MAX as usize).find(agree)?;
    let before = old[..in_old].iter().rev().zip(new[..in_new].iter().rev());
    let earlier = before.take_while(|(old, new)| old.is_same(new)).count();
    Some((in_old - earlier, in_new - earlier))
}

#[derive(Clone, Copy, Default)]
struct Place {
    run: usize,
    slot: usize,
    index: usize,
}

impl Place {
    fn rest(self, map: &Map) -> &[(Value, Value)] {
        map.run_at(self.run).map_or(&[], |run| &run[self.slot..])
    }

    fn pass(&mut self, count: usize, rest: &[(Value, Value)]) {
        self.index += count;
        self.slot += count;
        if count == rest.len() {
            self.run += 1;
            self.slot = 0;
        }
    }
}

/// Entries count as items. Most runs of them are shared by both versions, and are passed in one step.
#[derive(Default)]
pub struct MapWalk {
    old: Place,
    new: Place,
}

impl MapWalk {
    pub fn next<'a>(&mut self, old: Option<&Map>, new: &'a Map) -> Option<Step<&'a [(Value, Value)]>> {
        let start = self.old.index;
        loop {
            let old_rest = old.map_or(&[][..], |old| self.old.rest(old));
            let new_rest = self.new.rest(new);
            let same = match std::ptr::eq(old_rest, new_rest) {
                true => new_rest.len(),
                false => {
                    let pairs = old_rest.iter().zip(new_rest);
                    pairs.take_while(|(old, new)| old.0.is_same(&new.0) && old.1.is_same(&new.1)).count()
                }
            };
            let kept = start..self.old.index;
            if same > 0 && kept.len() < MOST_KEPT {
                self.old.pass(same, old_rest);
                self.new.pass(same, new_rest);
                continue;
            }
            if !kept.is_empty() {
                return Some(Step::Keep(kept));
            }
            let (key, _) = new_rest.first()?;
            let is_gone = |&index: &usize| {
                let old = &old_rest[index].0;
                let has_moved = || old_rest.get(index + 1).is_some_and(|(next, _)| next.is_same(key));
                !old.is_same(key)
                    && (Map::key_precedes(old, key)
                        || Map::orders_by_age(old) && (new.get(old).is_none() || has_moved()))
            };
            let gone = (0..old_rest.len()).take_while(is_gone).count();
            if gone > 0 {
                self.old.pass(gone, old_rest);
                return Some(Step::Insert(&[]));
            }
            let count = if old_rest.is_empty() { new_rest.len() } else { 1 };
            if old_rest.first().is_some_and(|(old, _)| old.is_same(key)) {
                self.old.pass(1, old_rest);
            }
            self.new.pass(count, new_rest);
            return Some(Step::Insert(&new_rest[..count]));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays the steps, and gives how many items they inserted.
    fn inserted<T: Item + Clone>(old: &[T], new: &[T]) -> usize {
        let mut walk = SequenceWalk::default();
        let mut made = Vec::new();
        let mut count = 0;
        let mut passed = 0;
        while let Some(step) = walk.next(old, new) {
            match step {
                Step::Keep(range) => {
                    assert!(std::mem::replace(&mut passed, range.end) <= range.start);
                    made.extend_from_slice(&old[range]);
                }
                Step::Insert((items, _)) => {
                    count += items.len();
                    made.extend_from_slice(items);
                }
            }
        }
        assert!(made.len() == new.len() && T::common_prefix(&made, new) == new.len());
        count
    }

    #[test]
    fn scattered_splices_cost_about_their_size() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let old: Vec<u8> = (0..random.usize(..30_000)).map(|_| random.u8(..)).collect();
            let mut new = old.clone();
            let mut allowed = 0;
            for _ in 0..random.usize(..4) {
                let [removed, added] = [(); 2].map(|()| random.choice([0, 1, 1, 7, 300]).unwrap());
                let start = random.usize(..=new.len());
                let items: Vec<u8> = (0..added).map(|_| random.u8(..)).collect();
                new.splice(start..new.len().min(start + removed), items);
                allowed += added + 2 * u8::ANCHOR;
            }
            let values = |bytes: &[u8]| bytes.iter().map(|&byte| Value::Int(byte.into())).collect::<Vec<_>>();
            assert!(inserted(&old, &new) <= allowed, "seed {seed}");
            assert!(inserted(&values(&old), &values(&new)) <= allowed, "seed {seed}");
        }
    }

    #[test]
    fn sequences_of_few_letters_come_out_right() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let [old, new] = [(); 2].map(|()| {
                (0..random.usize(..200)).map(|_| Value::flag(random.u8(..8) == 0)).collect::<Vec<_>>()
            });
            inserted(&old, &new);
        }
    }
}
