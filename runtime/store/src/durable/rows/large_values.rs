//! The large values that the store holds, and when each can go.
//!
//! A value of [`LARGE_VALUE`] bytes or more has rows of its own, however many places share it. The store keeps a
//! reference to it. It then cannot change and its address cannot be reused, so the address says that it is stored
//! already. A program that changes it gets a copy, and the copy is stored as a *script*: what to keep of the old
//! version, its *base*, and what to insert.
//!
//! A value is let go once no row uses it and nothing else in memory refers to it. Its rows stay for as long as it is
//! the base of another. Such a script may name values and waifs that are gone, but only in places that its
//! successors do not keep.

use std::collections::{BTreeMap, BTreeSet};

use stampede_value::{ShardedMap, Value, remains, reserve};
use stampede_world::{ChangeLog, LARGE_VALUE};

use crate::durable::log::batch::Batch;
use crate::durable::log::key::Space;
use crate::durable::log::wire;
use crate::sharing::identity;

const ITEMS_AT_ONCE: usize = 2048;

/// The first row of a large value.
#[derive(Clone, Copy, Default)]
pub struct Head {
    /// That of a string, a list or a map.
    pub tag: u8,
    /// False once it is only a base.
    pub is_held: bool,
    pub has_large_items: bool,
    /// 0 for none.
    pub base: i64,
    /// How many rows its script takes.
    pub pieces: u32,
    /// The length of the version that was last written whole, and what all the scripts since then cost.
    pub whole_length: u64,
    pub script_bytes: u64,
}

impl Head {
    pub fn write(&self, id: i64, batch: &mut Batch) {
        let mut bytes = vec![self.tag, self.is_held.into(), self.has_large_items.into()];
        for number in [self.base, self.pieces.into(), self.whole_length as i64, self.script_bytes as i64] {
            wire::put_number(&mut bytes, number);
        }
        batch.add(Space::LargeValues.key(id, 0), Some(&bytes));
    }

    pub fn read(bytes: &[u8]) -> Option<Head> {
        let (&[tag, is_held, has_large_items], mut rest) = bytes.split_first_chunk()?;
        let mut next = || wire::take_number(&mut rest);
        Some(Head {
            tag,
            is_held: is_held != 0,
            has_large_items: has_large_items != 0,
            base: next()?,
            pieces: next()?.try_into().ok()?,
            whole_length: next()?.try_into().ok()?,
            script_bytes: next()?.try_into().ok()?,
        })
    }
}

struct Held {
    id: i64,
    value: Value,
    /// By rows other than large values'. Those count as references in memory.
    uses: u32,
}

#[derive(Default)]
struct Entry {
    head: Head,
    /// How many have it as their base.
    successors: u32,
    address: Option<usize>,
}

/// A value that is being freed.
struct Dying {
    value: Value,
    has_large_items: bool,
    /// The next of a map's runs to look through.
    run: usize,
}

#[derive(Default)]
pub struct LargeValues {
    /// By address.
    held: ShardedMap<usize, Held>,
    entries: BTreeMap<i64, Entry>,
    /// The addresses of values that have lost a use.
    suspects: Vec<usize>,
    /// The ids of those whose rows may be of no more use.
    doomed: Vec<i64>,
    dying: Vec<Dying>,
    /// A map that was let go is still being freed, and holds some of the suspects.
    awaits_remains: bool,
    last_patrolled: i64,
    /// The bytes that a copy takes, and the id, of each held value for which that is much.
    dear_to_copy: BTreeSet<(usize, i64)>,
}

pub fn address_of(value: &Value) -> Option<usize> {
    identity(value).map(|(address, _)| address)
}

/// A map's copy shares most of it.
fn bytes_to_copy(value: &Value) -> usize {
    match value {
        Value::Str(text) => text.len(),
        Value::List(list) => size_of_val(&list[..]),
        _ => 0,
    }
}

impl LargeValues {
    /// Does a bounded part of having memory ready for the next change to the largest few. False if it is ready.
    pub fn prepare_for_copies(&self) -> bool {
        const MOST_VALUES: usize = 4;
        const MOST_BYTES: usize = 128 << 20;
        let mut room = MOST_BYTES;
        let sizes = self.dear_to_copy.iter().rev().take(MOST_VALUES).map(|(bytes, _)| *bytes);
        reserve::stock(sizes.filter(|&bytes| room.checked_sub(bytes).inspect(|&left| room = left).is_some()))
    }

    pub fn id_of(&self, value: &Value) -> Option<i64> {
        self.held.get(&address_of(value)?).map(|held| held.id)
    }

    pub fn head(&self, id: i64) -> Head {
        self.entries[&id].head
    }

    pub fn value_at(&self, address: usize) -> &Value {
        &self.held.get(&address).expect("a value is held while a row uses it").value
    }

    pub fn hold(&mut self, id: i64, value: Value, log: &ChangeLog) {
        let address = address_of(&value).expect("a large value has an address");
        log.set_held(&value, true);
        self.dear_to_copy
            .extend(Some((bytes_to_copy(&value), id)).filter(|(bytes, _)| *bytes >= reserve::LEAST_BYTES));
        self.entries.entry(id).or_default().address = Some(address);
        self.held.insert(address, Held { id, value, uses: 0 });
    }

    pub fn set_head(&mut self, id: i64, head: Head) {
        self.entries.entry(id).or_default().head = head;
        if head.base != 0 {
            self.entries.entry(head.base).or_default().successors += 1;
        }
    }

    pub fn add_use(&mut self, address: usize) {
        if let Some(held) = self.held.get_mut(&address) {
            held.uses += 1;
        }
    }

    pub fn end_use(&mut self, address: usize) {
        let Some(held) = self.held.get_mut(&address) else { return };
        held.uses -= 1;
        if held.uses == 0 {
            self.suspects.push(address);
        }
    }

    pub fn suspect(&mut self, value: &Value) {
        self.suspects.extend(address_of(value));
    }

    /// A crash may have come before these were let go.
    pub fn suspect_all(&mut self) {
        self.suspects.extend(self.held.keys());
        let is_left_over = |(_, entry): &(&i64, &Entry)| entry.address.is_none() && entry.successors == 0;
        self.doomed.extend(self.entries.iter().filter(is_left_over).map(|(id, _)| id));
    }

    /// Suspects the next few in turn. That finds those whose last reference was one that is not saved, such as a
    /// cache's.
    pub fn patrol(&mut self) {
        const AT_ONCE: usize = 512;
        let next = self.entries.range(self.last_patrolled + 1..).take(AT_ONCE);
        self.last_patrolled = 0;
        for (&id, entry) in next {
            self.last_patrolled = id;
            self.suspects.extend(entry.address);
        }
    }

    pub fn has_chores(&self) -> bool {
        !(self.suspects.is_empty() && self.doomed.is_empty() && self.dying.is_empty())
    }

    /// Does a bounded part of letting values go.
    pub fn do_chore(&mut self, log: &ChangeLog, batch: &mut Batch) {
        if let Some(dying) = self.dying.pop() {
            self.free_some(dying);
        } else if self.awaits_remains {
            remains::free_some(ITEMS_AT_ONCE);
            self.awaits_remains = remains::exist();
        } else if let Some(address) = self.suspects.pop() {
            self.release_if_unused(address, log, batch);
        } else if let Some(id) = self.doomed.pop() {
            self.delete_if_unused(id, batch);
        }
    }

    fn release_if_unused(&mut self, address: usize, log: &ChangeLog, batch: &mut Batch) {
        let is_unused = |held: &Held| held.uses == 0 && identity(&held.value) == Some((address, 1));
        if !self.held.get(&address).is_some_and(is_unused) {
            return;
        }
        let Held { id, value, .. } = self.held.remove(&address).expect("it was just found");
        log.set_held(&value, false);
        self.dear_to_copy.remove(&(bytes_to_copy(&value), id));
        let entry = self.entries.get_mut(&id).expect("a held value has an entry");
        entry.address = None;
        entry.head.is_held = false;
        self.dying.push(Dying { value, has_large_items: entry.head.has_large_items, run: 0 });
        if entry.successors > 0 {
            entry.head.write(id, batch);
        }
        self.delete_if_unused(id, batch);
    }

    fn delete_if_unused(&mut self, id: i64, batch: &mut Batch) {
        if !self.entries.get(&id).is_some_and(|entry| entry.address.is_none() && entry.successors == 0) {
            return;
        }
        let Head { base, pieces, .. } = self.entries.remove(&id).expect("it was just found").head;
        (0..=pieces).for_each(|piece| batch.add(Space::LargeValues.key(id, piece.into()), None));
        if let Some(entry) = self.entries.get_mut(&base) {
            entry.successors -= 1;
            self.doomed.push(base);
        }
    }

    fn free_some(&mut self, mut dying: Dying) {
        let mut suspect = |item: &Value| {
            if item.bytes() >= LARGE_VALUE {
                self.suspects.extend(address_of(item));
            }
        };
        match &mut dying.value {
            Value::List(list) if !list.is_flat() && !list.is_empty() => {
                let count = list.len().min(ITEMS_AT_ONCE);
                if dying.has_large_items {
                    list[..count].iter().for_each(suspect);
                }
                list.release_first(count);
            }
            Value::Map(map)
                if dying.has_large_items
                    && let Some(run) = map.run_at(dying.run) =>
            {
                run.iter().flat_map(|(key, item)| [key, item]).for_each(&mut suspect);
                dying.run += 1;
            }
            _ => return self.awaits_remains |= dying.has_large_items && !self.suspects.is_empty(),
        }
        self.dying.push(dying);
    }
}
