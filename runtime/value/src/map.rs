//! Copy-on-write maps, ordered by key without regard to case.
//!
//! A small map is one [`Block`] of entries in order. A large one is a [`Directory`] of such blocks.

use crate::map_block::{Block, Entry, MOST_ENTRIES, Record};
use crate::map_directory::Directory;
use crate::map_iter::Entries;
use crate::{List, Value, map_booleans, map_keys};

/// What ToastStunt counts for a tree node besides its key and value.
const ENTRY_BYTES: usize = 24;

/// A MOO map. Callers check [`Value::is_key`]. Changing a shared map first copies the part that changes.
#[derive(Clone)]
#[repr(transparent)]
pub struct Map(pub(crate) Block);

/// A leaf's position in the order of leaves, and a slot in it. A small map is its own only leaf.
#[derive(Clone, Copy)]
struct Place {
    position: usize,
    slot: usize,
}

#[inline(always)]
pub(crate) fn entry_bytes(key: &Value, value: &Value) -> usize {
    ENTRY_BYTES + key.bytes() + value.bytes()
}

impl Map {
    #[inline]
    pub fn new() -> Map {
        Map::with_capacity(0)
    }

    /// Room is made for no more entries than a small map has.
    #[inline]
    pub fn with_capacity(entries: usize) -> Map {
        Map(Block::with_capacity(entries.min(MOST_ENTRIES)))
    }

    /// A map of the same keys, with what `convert` makes of each value, in order.
    #[inline]
    pub fn map_values(&self, mut convert: impl FnMut(&Value) -> Value) -> Map {
        match self.0.directory() {
            None => Map(self.0.map_values(convert)),
            Some(_) => self.iter().map(|(key, value)| (key.clone(), convert(value))).collect(),
        }
    }

    #[inline]
    pub fn ref_count(&self) -> u32 {
        self.0.ref_count()
    }

    #[inline]
    pub fn ptr_eq(&self, other: &Map) -> bool {
        self.address() == other.address()
    }

    /// Identifies the block while it lives.
    #[inline]
    pub fn address(&self) -> usize {
        self.0.address()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.directory().map_or(self.0.len(), Directory::len)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn all_entry_bytes(&self) -> usize {
        self.0.directory().map_or(self.0.bytes(), Directory::bytes)
    }

    /// Capped like a list's, so that sums over shared structure cannot overflow.
    #[inline]
    pub(crate) fn content_bytes(&self) -> usize {
        16 + self.all_entry_bytes().min(u32::MAX as usize)
    }

    /// What [`Value::bytes`] would be after `insert(key, value)`.
    pub fn bytes_after_insert(&self, key: &Value, value: &Value) -> usize {
        let replaced = self.entry(key).map_or(0, |(key, value)| entry_bytes(key, value));
        32 + self.all_entry_bytes() + entry_bytes(key, value) - replaced
    }

    /// An upper bound on what one insertion adds to [`Value::bytes`].
    #[inline]
    pub fn entry_bytes(key: &Value, value: &Value) -> usize {
        entry_bytes(key, value)
    }

    #[inline(always)]
    pub fn get(&self, key: &Value) -> Option<&Value> {
        self.entry(key).map(|(_, value)| value)
    }

    /// The key as it is stored, and its value.
    #[inline(always)]
    pub fn entry(&self, key: &Value) -> Option<(&Value, &Value)> {
        let (key, value) = self.stored(key)?;
        match *key {
            Value::Bool(truth) if self.hides(truth) => None,
            _ => Some((key, value)),
        }
    }

    #[inline(always)]
    fn stored(&self, key: &Value) -> Option<&Entry> {
        let hash = map_keys::hash(key);
        match self.0.directory() {
            None => self.0.entries().get(self.0.find(hash, key)?),
            Some(directory) => directory.entry(hash, key),
        }
    }

    #[cold]
    fn hides(&self, truth: bool) -> bool {
        let mut from_other = self.iter_from(&Value::Bool(!truth));
        if !matches!((from_other.next(), from_other.next()), (Some((Value::Bool(_), _)), Some((Value::Bool(older), _))) if *older == truth)
        {
            return false;
        }
        let verdict = &self.0.notes().finds_both_booleans;
        let is_found = verdict.get().unwrap_or_else(|| {
            let arrivals: Vec<u32> = self.leaves().flat_map(Block::arrivals).copied().collect();
            let newer = self.keys().take_while(|key| !matches!(key, Value::Bool(_))).count();
            map_booleans::is_reachable(&arrivals, newer + 1)
        });
        verdict.set(Some(is_found));
        !is_found
    }

    /// Like `insert`, but a key that is there already keeps its value.
    #[inline]
    pub fn insert_if_new(&mut self, key: Value, value: Value) {
        if self.stored(&key).is_none() {
            self.add(map_keys::hash(&key), (key, value));
        }
    }

    /// Returns the value it replaced. The new spelling of the key replaces the old one too.
    #[inline]
    pub fn insert(&mut self, key: Value, value: Value) -> Option<Value> {
        let hash = map_keys::hash(&key);
        let replace = |entry: &mut Entry, key, value| {
            entry.0.set(key);
            Some(entry.1.replace(value))
        };
        if let Some(directory) = self.0.directory_mut() {
            if let Some((leaf, slot)) = directory.find(hash, &key) {
                return directory.edit(leaf, slot, |entry| replace(entry, key, value));
            }
        } else if let Some(slot) = self.0.find(hash, &key) {
            return self.0.edit(slot, |entry| replace(entry, key, value));
        }
        self.add(hash, (key, value));
        None
    }

    fn add(&mut self, hash: u32, entry: Entry) {
        if self.0.len() == MOST_ENTRIES {
            self.replace_block(Block::large(Directory::of([self.0.clone()])));
        } else if self.0.directory().is_none() {
            self.0.reserve(1);
        }
        let notes = self.0.notes_mut();
        let record = Record { hash, arrival: notes.next_arrival, entry };
        notes.next_arrival = notes.next_arrival.wrapping_add(1);
        notes.finds_both_booleans.set(None);
        let has_wrapped = notes.next_arrival == 0;
        match self.0.directory_mut() {
            Some(directory) => directory.insert(record),
            None => self.0.insert(self.0.slot_for(&record.entry.0), record),
        }
        if has_wrapped {
            self.renumber();
        }
    }

    /// Keys that have no order are ordered by their arrivals, so those must not come round.
    #[cold]
    fn renumber(&mut self) {
        let mut arrivals: Vec<u32> = self.leaves().flat_map(Block::arrivals).copied().collect();
        arrivals.sort_unstable();
        self.pack(|arrival| arrivals.partition_point(|earlier| *earlier < arrival) as u32);
        self.0.notes_mut().next_arrival = arrivals.len() as u32;
    }

    fn replace_block(&mut self, mut block: Block) {
        *block.notes_mut() = self.0.notes().clone();
        self.0 = block;
    }

    /// Moves the entries to as few leaves as will hold them.
    fn pack(&mut self, new_arrival: impl Fn(u32) -> u32) {
        let mut records = self.leaves().flat_map(Block::cloned_records);
        let leaf_from = |start: usize| {
            let count = (self.len() - start).min(MOST_ENTRIES);
            let mut leaf = Block::with_capacity(count);
            for record in records.by_ref().take(count) {
                leaf.push(Record { arrival: new_arrival(record.arrival), ..record });
            }
            leaf
        };
        let mut leaves: Vec<Block> = (0..self.len().max(1)).step_by(MOST_ENTRIES).map(leaf_from).collect();
        drop(records);
        self.replace_block(if leaves.len() == 1 {
            leaves.remove(0)
        } else {
            Block::large(Directory::of(leaves))
        });
    }

    /// Lets `edit` change the value of `key` where it lies, if the key is there with just this spelling.
    #[inline]
    pub fn edit<R>(&mut self, key: &Value, edit: impl FnOnce(&mut Value) -> R) -> Option<R> {
        let hash = map_keys::hash(key);
        let edit = |entry: &mut Entry| (entry.0 == *key).then(|| edit(&mut entry.1));
        if let Some(directory) = self.0.directory_mut() {
            let (leaf, slot) = directory.find(hash, key)?;
            return directory.edit(leaf, slot, edit);
        }
        self.0.edit(self.0.find(hash, key)?, edit)
    }

    pub fn remove(&mut self, key: &Value) -> Option<Value> {
        let hash = map_keys::hash(key);
        let (_, value) = match self.0.directory_mut() {
            Some(directory) => directory.find(hash, key).map(|(leaf, slot)| directory.remove(leaf, slot))?,
            None => self.0.remove(self.0.find(hash, key)?).entry,
        };
        self.0.notes().finds_both_booleans.set(None);
        if self.0.directory().is_some_and(Directory::is_sparse) {
            self.pack(|arrival| arrival);
        }
        Some(value)
    }

    #[inline(always)]
    fn leaf_at(&self, position: usize) -> Option<&Block> {
        match self.0.directory() {
            None => (position == 0).then_some(&self.0),
            Some(directory) => Some(directory.leaves().get(*directory.order().get(position)?)),
        }
    }

    fn leaves(&self) -> impl Iterator<Item = &Block> {
        (0..).map_while(|position| self.leaf_at(position))
    }

    /// The entries, in runs that each lie together.
    pub(crate) fn runs(&self) -> impl Iterator<Item = &[Entry]> {
        self.leaves().map(Block::entries)
    }

    /// One of those runs. Copies of a map share the runs that neither has changed.
    pub fn run_at(&self, position: usize) -> Option<&[(Value, Value)]> {
        self.leaf_at(position).map(Block::entries)
    }

    /// Whether `key` comes before `later`, which is another key, in a map that has both.
    pub fn key_precedes(key: &Value, later: &Value) -> bool {
        map_keys::precedes(key, later)
    }

    /// Whether keys of this type are listed newest first, and not by their values.
    pub fn orders_by_age(key: &Value) -> bool {
        matches!(key, Value::Bool(_) | Value::Anon(_) | Value::Waif(_))
    }

    /// The map that lists these keys and values, in turn, in this order.
    pub fn from_listing(entries: &[[Value; 2]]) -> Map {
        let by_type =
            entries.chunk_by(|[left, _], [right, _]| Map::orders_by_age(left) && left.tag() == right.tag());
        let mut map = Map::with_capacity(entries.len());
        for [key, value] in by_type.flat_map(|entries| entries.iter().rev()) {
            map.insert(key.clone(), value.clone());
        }
        map
    }

    /// Where `key` is or would be. That may be just beyond the end of a leaf.
    fn place_of(&self, key: &Value) -> Place {
        let hash = map_keys::hash(key);
        let (position, slot) = match self.0.directory() {
            None => (0, self.0.find(hash, key).unwrap_or_else(|| self.0.slot_for(key))),
            Some(directory) => match directory.find(hash, key) {
                Some((leaf, slot)) => (directory.position_of(leaf), slot),
                None => directory.place_for(key),
            },
        };
        Place { position, slot }
    }

    #[inline]
    fn entries_from(&self, Place { position, slot }: Place) -> Entries<'_> {
        let first = self.leaf_at(position).map_or(&[][..], |leaf| &leaf.entries()[slot..]);
        let rest =
            self.0.directory().map(|directory| (directory.leaves(), &directory.order()[position + 1..]));
        Entries::new(first, rest, self.len())
    }

    #[inline]
    pub fn iter(&self) -> Entries<'_> {
        self.entries_from(Place { position: 0, slot: 0 })
    }

    /// The entries from `key` onwards.
    pub fn iter_from<'a>(&'a self, key: &Value) -> impl Iterator<Item = (&'a Value, &'a Value)> + use<'a> {
        let mut entries = self.entries_from(self.place_of(key));
        std::iter::from_fn(move || entries.next())
    }

    /// The first value from `key` onwards, and the key after it. A walk that asks for each key in turn needs no
    /// search.
    #[inline(always)]
    pub fn step(&self, key: &Value) -> Option<(&Value, Option<&Value>)> {
        let finger = &self.0.notes().finger;
        let position = finger.get() as usize / MOST_ENTRIES;
        let slot = finger.get() as usize % MOST_ENTRIES;
        let run = self.0.directory().map_or(self.0.entries(), |directory| directory.walked_entries(position));
        if let Some([(here, value), rest @ ..]) = run.get(slot..)
            && map_keys::same(here, key)
        {
            if let [(next, _), ..] = rest {
                finger.set(finger.get() + 1);
                return Some((value, Some(next)));
            }
            let next = self.leaf_at(position + 1).map(|leaf| &leaf.entries()[0].0);
            finger.set(if next.is_some() { ((position + 1) * MOST_ENTRIES) as u32 } else { 0 });
            return Some((value, next));
        }
        self.step_by_search(key)
    }

    #[inline(never)]
    fn step_by_search(&self, key: &Value) -> Option<(&Value, Option<&Value>)> {
        let place = self.place_of(key);
        let mut entries = self.entries_from(place);
        let (_, value) = entries.next()?;
        let next = entries.next().map(|(next, _)| next);
        self.0.notes().finger.set(match next {
            None => 0,
            Some(_) if place.slot + 1 < self.leaf_at(place.position)?.len() => {
                (place.position * MOST_ENTRIES + place.slot + 1) as u32
            }
            Some(_) => ((place.position + 1) * MOST_ENTRIES) as u32,
        });
        Some((value, next))
    }

    #[inline]
    pub fn first_key(&self) -> Option<&Value> {
        Some(&self.leaf_at(0)?.entries().first()?.0)
    }

    #[inline]
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        self.iter().map(|(key, _)| key)
    }

    #[inline]
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        self.iter().map(|(_, value)| value)
    }

    pub fn key_list(&self) -> List {
        self.column(|(key, _)| key)
    }

    pub fn value_list(&self) -> List {
        self.column(|(_, value)| value)
    }

    #[inline(always)]
    fn column(&self, part: impl Fn(&Entry) -> &Value) -> List {
        let mut entries = self.runs().flatten();
        List::from_fn(self.len(), |_| entries.next().map_or(Value::ZERO, |entry| part(entry).clone()))
    }

    /// The values to which this very block holds references, for code that accounts for every reference. A large
    /// map holds its entries through lists and maps that its copies share.
    pub fn held(&self) -> impl Iterator<Item = &Value> {
        let entries = self.0.entries().iter();
        let leaves = self.0.directory().map(|directory| directory.leaves().as_value());
        entries.clone().map(|(key, _)| key).chain(entries.map(|(_, value)| value)).chain(leaves)
    }
}

impl Default for Map {
    fn default() -> Self {
        Map::new()
    }
}

impl<K: Into<Value>> FromIterator<(K, Value)> for Map {
    fn from_iter<I: IntoIterator<Item = (K, Value)>>(entries: I) -> Map {
        let entries = entries.into_iter();
        let mut map = Map::with_capacity(entries.size_hint().0);
        for (key, value) in entries {
            map.insert(key.into(), value);
        }
        map
    }
}

impl PartialEq for Map {
    fn eq(&self, other: &Map) -> bool {
        self.equals(other, true)
    }
}

impl std::fmt::Debug for Map {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Value::Map(self.clone()).fmt(f)
    }
}
