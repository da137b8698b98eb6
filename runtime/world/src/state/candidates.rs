//! Which anonymous objects the next collection examines, and when it is due.
//!
//! An object is *new* until a collection takes it up, and *old* afterwards. Most collections examine only the new.
//! All are examined once the old have grown by half. Either wait is longer in proportion to the work that the last
//! such collection wasted on live objects, which bounds the share of time that goes that way. Work on garbage does
//! not count: it was paid for by making the garbage.

use stampede_value::remains::bytes_allocated;

use crate::state::paged::Paged;

const FEWEST_TO_COLLECT: usize = 2000;
/// Each object that a collection waits for pays for this many wasted steps.
const STEPS_AN_OBJECT: usize = 16;
/// A few objects can hold much. So allocating this much counts as making an object, if any has been made.
const BYTES_AS_ONE_NEW: u64 = 16 << 10;
const BYTES_AS_ONE_OLD: u64 = 128 << 10;
const NO_NODE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    New,
    All,
}

/// What is known about one of the world's anonymous slots.
#[derive(Clone, Copy)]
struct Record {
    /// The object's place in the last collection that took it up.
    node: u32,
    is_new: bool,
    is_listed: bool,
    /// It was found to be garbage, and counts as neither new nor old.
    is_doomed: bool,
}

/// The objects that have come of one age since they were last collected.
struct Tally {
    count: usize,
    enough: usize,
    bytes_at_first: u64,
}

impl Tally {
    fn new() -> Self {
        Self { count: 0, enough: FEWEST_TO_COLLECT, bytes_at_first: bytes_allocated() }
    }

    #[inline]
    fn is_due(&self, bytes_as_one: u64) -> bool {
        self.count > 0
            && self.count.max(((bytes_allocated() - self.bytes_at_first) / bytes_as_one) as usize)
                > self.enough
    }

    fn add(&mut self) {
        if self.count == 0 {
            self.bytes_at_first = bytes_allocated();
        }
        self.count += 1;
    }
}

pub(crate) struct Candidates {
    records: Vec<Record>,
    /// Includes the slot of every new object that the running collection will not take up.
    listed: Paged<u32>,
    new: Tally,
    /// Net of the old objects that have been destroyed.
    old: Tally,
    requested: Option<Scope>,
    /// How many collections have run to their end.
    pub ended: u64,
}

impl Candidates {
    pub fn new() -> Self {
        Self {
            records: Vec::new(),
            listed: Paged::default(),
            new: Tally::new(),
            old: Tally::new(),
            requested: None,
            ended: 0,
        }
    }

    /// Objects that were loaded have none until they need one.
    fn record(&mut self, slot: u32) -> &mut Record {
        if self.records.len() <= slot as usize {
            self.records.resize(
                slot as usize + 1,
                Record { node: NO_NODE, is_new: false, is_listed: false, is_doomed: false },
            );
        }
        &mut self.records[slot as usize]
    }

    pub fn note_created(&mut self, slot: u32) {
        let record = self.record(slot);
        record.is_new = true;
        if !std::mem::replace(&mut record.is_listed, true) {
            self.listed.push(slot);
        }
        self.new.add();
    }

    pub fn note_destroyed(&mut self, slot: u32) {
        let record = self.record(slot);
        record.node = NO_NODE;
        if std::mem::take(&mut record.is_doomed) {
            return;
        }
        if std::mem::take(&mut record.is_new) {
            self.new.count -= 1;
        } else {
            self.lose_old();
        }
    }

    fn lose_old(&mut self) {
        if self.old.count > 0 {
            self.old.count -= 1;
        } else {
            self.old.enough = (self.old.enough - 1).max(FEWEST_TO_COLLECT);
        }
    }

    pub fn new_count(&self) -> usize {
        self.new.count
    }

    pub fn request(&mut self, scope: Scope) {
        self.requested = self.requested.max(Some(scope));
    }

    #[inline]
    pub fn requested(&self) -> Option<Scope> {
        self.requested
    }

    /// What has grown enough to be collected unasked.
    #[inline]
    pub fn overdue(&self) -> Option<Scope> {
        match self.old.is_due(BYTES_AS_ONE_OLD) {
            true => Some(Scope::All),
            false => self.new.is_due(BYTES_AS_ONE_NEW).then_some(Scope::New),
        }
    }

    /// Gives the slots that may have new objects. The collection must offer them all to [`take_up`](Self::take_up).
    pub fn begin(&mut self, scope: Scope) -> Paged<u32> {
        self.requested.take_if(|requested| *requested <= scope);
        self.new.bytes_at_first = bytes_allocated();
        std::mem::take(&mut self.listed)
    }

    /// Whether the slot had a new object. That is old from now on.
    pub fn take_up(&mut self, slot: u32) -> bool {
        let record = self.record(slot);
        record.is_listed = false;
        let was_new = std::mem::take(&mut record.is_new);
        if was_new {
            self.new.count -= 1;
            self.old.add();
        }
        was_new
    }

    pub fn set_node(&mut self, slot: u32, node: usize) {
        self.record(slot).node = node as u32;
    }

    /// It may be that of an earlier collection, but never that of an earlier object in the slot.
    #[inline]
    pub fn node(&self, slot: u32) -> Option<usize> {
        self.records
            .get(slot as usize)
            .filter(|record| record.node != NO_NODE)
            .map(|record| record.node as usize)
    }

    pub fn note_garbage(&mut self, slot: u32) {
        self.record(slot).is_doomed = true;
        self.lose_old();
    }

    pub fn end(&mut self, scope: Scope, survivors: usize, wasted_steps: usize) {
        self.ended += 1;
        let enough = FEWEST_TO_COLLECT.max(wasted_steps / STEPS_AN_OBJECT);
        match scope {
            Scope::New => self.new.enough = enough,
            Scope::All => self.old = Tally { enough: enough.max(survivors / 2), ..Tally::new() },
        }
    }
}
