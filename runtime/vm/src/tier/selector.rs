//! For each name that verbs are called by, what it means to each class of receiver.
//!
//! A selector owns the callees in its table. Frames, and machine code between a look-up and its call, hold plain
//! pointers to them, so whoever empties a table must first pin the callees of the running frames. A name has one
//! callee for each verb, however many classes inherit it, so a call site can tell verbs apart by address.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::{Rc, Weak};

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;
use stampede_value::{Error, ObjId, Str, Value};
use stampede_world::{Notices, verb_name_matches};

use super::callee::{Callee, WAIF_PREFIX};
use super::unit::Unit;
use super::weak_list::WeakList;

/// Bounds what made-up names and short-lived classes can fill the tables with.
const MOST_ADDITIONS: usize = 1 << 17;
const RECENT: usize = 512;
/// No object has this class.
pub const NO_CLASS: u64 = u64::MAX;

/// The outcome of a look-up in one word: a callee's address, or below [`Found::FIRST_ADDRESS`] an error's code.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Found(usize);

impl Found {
    pub const FIRST_ADDRESS: usize = 64;
    /// Only the interpreter can tell.
    pub(crate) const UNKNOWN: Found = Found(Self::FIRST_ADDRESS - 1);

    pub(crate) fn verb(callee: &Callee) -> Found {
        Found(std::ptr::from_ref(callee).expose_provenance())
    }

    pub(crate) fn error(error: Error) -> Found {
        Found(error as usize)
    }

    /// # Safety
    /// The table that it came from must not have been emptied since, nor be while the callee is in use.
    #[inline(always)]
    pub(crate) unsafe fn callee<'a>(self) -> Option<&'a Callee> {
        // SAFETY: passed on to the caller.
        (self.0 >= Self::FIRST_ADDRESS).then(|| unsafe { &*std::ptr::with_exposed_provenance(self.0) })
    }

    pub(crate) fn as_error(self) -> Option<Error> {
        Error::ALL.get(self.0).copied()
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct TableEntry {
    pub class: u64,
    pub found: Found,
}

const VACANT: TableEntry = TableEntry { class: NO_CLASS, found: Found::UNKNOWN };
static EMPTY_TABLE: [TableEntry; 1] = [VACANT];

#[repr(C)]
pub(crate) struct Selector {
    /// Open addressing. A class is at `class & mask`, or soon after.
    pub table: Cell<*const TableEntry>,
    pub mask: Cell<u64>,
    pub name: Str,
    contents: RefCell<Contents>,
    for_waifs: OnceCell<Rc<Selector>>,
}

#[derive(Default)]
struct Contents {
    entries: Vec<TableEntry>,
    filled: usize,
    owned: Vec<Rc<Callee>>,
    /// These outlive the table, so that a verb that has not changed keeps the address that machine code knows.
    by_definer: HashMap<ObjId, Weak<Callee>>,
    dependents: WeakList<Unit>,
}

impl Selector {
    #[inline(always)]
    pub fn find(&self, class: u64) -> Option<Found> {
        let mut index = class;
        loop {
            // SAFETY: the table has `mask + 1` entries.
            let entry = unsafe { *self.table.get().add((index & self.mask.get()) as usize) };
            match entry.class {
                known if known == class => return Some(entry.found),
                NO_CLASS => return None,
                _ => index = index.wrapping_add(1),
            }
        }
    }

    /// The callee that is already in use for the same verb, or else this one.
    fn canonical(&self, callee: Rc<Callee>, definer: ObjId) -> Rc<Callee> {
        let by_definer = &mut self.contents.borrow_mut().by_definer;
        let is_same = |known: &Rc<Callee>| {
            Rc::ptr_eq(&known.code, &callee.code)
                && (known.owner, &known.names) == (callee.owner, &callee.names)
        };
        by_definer.get(&definer).and_then(Weak::upgrade).filter(is_same).unwrap_or_else(|| {
            by_definer.insert(definer, Rc::downgrade(&callee));
            callee
        })
    }

    fn insert(&self, entry: TableEntry) {
        let Contents { entries, filled, .. } = &mut *self.contents.borrow_mut();
        let place = |entries: &mut [TableEntry], entry: TableEntry| {
            let places =
                (0..entries.len()).map(|step| (entry.class as usize).wrapping_add(step) % entries.len());
            let vacant = places.into_iter().find(|index| entries[*index].class == NO_CLASS);
            entries[vacant.expect("the table is never full")] = entry;
        };
        *filled += 1;
        // It is kept sparse, so that a class is nearly always in its first place.
        if *filled * 4 > entries.len() {
            let old = std::mem::replace(entries, vec![VACANT; (*filled * 4).next_power_of_two()]);
            old.into_iter().filter(|old| old.class != NO_CLASS).for_each(|old| place(entries, old));
        }
        place(entries, entry);
        self.table.set(entries.as_ptr());
        self.mask.set(entries.len() as u64 - 1);
    }

    fn clear(&self) {
        self.table.set(EMPTY_TABLE.as_ptr());
        self.mask.set(0);
        let owned = {
            let contents = &mut *self.contents.borrow_mut();
            contents.entries = Vec::new();
            contents.filled = 0;
            std::mem::take(&mut contents.owned)
        };
        drop(owned);
        self.contents.borrow_mut().by_definer.retain(|_, callee| callee.strong_count() > 0);
    }

    pub fn add_dependent(&self, unit: &Rc<Unit>) {
        self.contents.borrow_mut().dependents.push(Rc::downgrade(unit));
    }
}

pub(crate) struct Selectors {
    /// By the hash that ignores case, since a verb's names do.
    by_hash: HashMap<u32, SmallVec<[Rc<Selector>; 1]>>,
    /// The last that was asked for, of those whose hashes end alike.
    recent: Box<[Cell<*const Selector>; RECENT]>,
    additions: usize,
    /// Advances whenever a table is emptied, or `pass()` may have come to mean another verb.
    pub epoch: u64,
}

impl Default for Selectors {
    fn default() -> Self {
        Selectors {
            by_hash: HashMap::default(),
            recent: Box::new(std::array::from_fn(|_| Cell::new(std::ptr::null()))),
            additions: 0,
            epoch: 1,
        }
    }
}

impl Selectors {
    /// Longer names are not worth the memory that remembering them would pin.
    pub const LONGEST_NAME: usize = 1024;

    /// The result is good until the tables are next all emptied.
    #[inline(always)]
    pub fn recently_used<'a>(&self, name: &Str) -> Option<&'a Selector> {
        let place = &self.recent[name.folded_hash() as usize % RECENT];
        // SAFETY: `by_hash` owns each, and `clear` forgets them here before it drops any.
        let known = || unsafe { place.get().as_ref() };
        known().filter(|selector| selector.name.ptr_eq(name) || selector.name == *name).or_else(|| {
            place.set(Rc::as_ptr(self.existing(name)?));
            known()
        })
    }

    #[inline(never)]
    fn existing(&self, name: &Str) -> Option<&Rc<Selector>> {
        self.by_hash.get(&name.folded_hash())?.iter().find(|selector| selector.name == *name)
    }

    pub fn named(&mut self, name: &Str) -> Rc<Selector> {
        /// Spellings that differ only in case share a hash, so each further one counts for more.
        const CROWDING: usize = 256;
        self.existing(name).cloned().unwrap_or_else(|| {
            let selector = Rc::new(Selector {
                table: Cell::new(EMPTY_TABLE.as_ptr()),
                mask: Cell::new(0),
                name: name.clone(),
                contents: RefCell::default(),
                for_waifs: OnceCell::new(),
            });
            let spellings = self.by_hash.entry(name.folded_hash()).or_default();
            self.additions += 1 + name.len() / 64 + spellings.len() * CROWDING;
            spellings.push(selector.clone());
            selector
        })
    }

    /// The selector for the same call on a waif.
    #[inline]
    pub fn for_waifs<'a>(&mut self, selector: &'a Selector) -> &'a Rc<Selector> {
        selector.for_waifs.get_or_init(|| self.named(&Str::concat(WAIF_PREFIX, &selector.name)))
    }

    /// A verb that an anonymous object defines is not remembered, since that would keep the object alive.
    pub fn remember(&mut self, selector: &Selector, class: u64, outcome: Result<Rc<Callee>, Error>) -> Found {
        let found = match outcome {
            Err(error) => Found::error(error),
            Ok(callee) => {
                let Value::Obj(definer) = callee.definer else { return Found::UNKNOWN };
                let callee = selector.canonical(callee, definer);
                let found = Found::verb(&callee);
                selector.contents.borrow_mut().owned.push(callee);
                found
            }
        };
        selector.insert(TableEntry { class, found });
        self.additions += 1;
        found
    }

    pub fn is_full(&self) -> bool {
        self.additions >= MOST_ADDITIONS
    }

    fn all(&self) -> impl Iterator<Item = &Rc<Selector>> {
        self.by_hash.values().flatten()
    }

    /// Empties every table, and forgets the names that no call site uses.
    pub fn clear(&mut self) {
        self.all().for_each(|selector| selector.clear());
        self.recent.iter().for_each(|place| place.set(std::ptr::null()));
        self.by_hash.retain(|_, spellings| {
            spellings.retain(|selector| Rc::strong_count(selector) > 1);
            !spellings.is_empty()
        });
        self.additions = 0;
        self.epoch += 1;
    }

    /// Empties the tables that the notices affect, and gives the machine code that relies on them.
    pub fn apply(&mut self, notices: &Notices) -> Vec<Rc<Unit>> {
        self.epoch += 1;
        let mut affected: Vec<&Rc<Selector>> = Vec::new();
        if notices.all_verbs {
            affected.extend(self.all());
        }
        for names in notices.verb_names.iter().filter(|_| !notices.all_verbs) {
            if names.contains(&b'*') {
                affected.extend(self.all().filter(|selector| verb_name_matches(names, &selector.name)));
                continue;
            }
            for name in names.split(|byte| *byte == b' ') {
                affected.extend(self.by_hash.get(&Str::new(name).folded_hash()).into_iter().flatten());
            }
        }
        let mut seen = HashSet::default();
        affected.retain(|selector| seen.insert(Rc::as_ptr(selector)));
        let mut dependents = Vec::new();
        for selector in affected {
            dependents.extend(selector.contents.borrow().dependents.live());
            selector.clear();
        }
        dependents
    }
}

impl Drop for Selectors {
    /// A table owns callees, whose call sites own selectors.
    fn drop(&mut self) {
        self.clear();
    }
}
