//! What the world remembers about verb look-ups, and when it forgets.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::{Dialect, ObjId, Str};

use crate::state::names::{CACHE_ENTRIES, NameCache};
use crate::state::program::VerbProgram;
use crate::state::verb::Verb;
use crate::state::verb_index::{FEWEST_INDEXED, VerbIndex};

/// Where a verb is defined: on a numbered object, at an index.
pub(crate) type VerbPlace = (ObjId, u32);

#[derive(Clone, Copy)]
struct Answer<T> {
    generation: u64,
    found: T,
}

pub(crate) struct VerbCache {
    calls: NameCache<Answer<Option<VerbPlace>>>,
    /// The first verb of each name, callable or not. Most commands name none on most objects.
    commands: NameCache<Answer<Option<VerbPlace>>>,
    /// The index of an object's own first verb of each name. Objects with verbs never share a class.
    definitions: NameCache<Answer<Option<u32>>>,
    /// For objects with many verbs, by class.
    indexes: RefCell<HashMap<u64, VerbIndex>>,
    /// Answers from earlier generations are stale.
    generation: u64,
    hits: Cell<u64>,
    negative_hits: Cell<u64>,
    misses: Cell<u64>,
    empty_program: OnceCell<Rc<VerbProgram>>,
}

pub struct VerbCacheStats {
    pub hits: u64,
    /// Hits that said there is no such verb.
    pub negative_hits: u64,
    pub misses: u64,
    /// How many times the cache has been emptied.
    pub generation: u64,
    pub entries: usize,
    pub capacity: usize,
}

impl VerbCache {
    pub fn new() -> Self {
        Self {
            calls: NameCache::new(),
            commands: NameCache::new(),
            definitions: NameCache::new(),
            indexes: RefCell::default(),
            generation: 0,
            hits: Cell::new(0),
            negative_hits: Cell::new(0),
            misses: Cell::new(0),
            empty_program: OnceCell::new(),
        }
    }

    /// The verb that a call of this name runs. Only these look-ups count in the statistics.
    #[inline]
    pub fn call(
        &self,
        class: u64,
        name: &Str,
        search: impl FnOnce() -> Option<VerbPlace>,
    ) -> Option<VerbPlace> {
        if let Some(answer) = self.calls.get(class, name)
            && answer.generation == self.generation
        {
            let counter = if answer.found.is_some() { &self.hits } else { &self.negative_hits };
            counter.set(counter.get() + 1);
            return answer.found;
        }
        self.misses.set(self.misses.get() + 1);
        let found = search();
        self.calls.insert(class, name, Answer { generation: self.generation, found });
        found
    }

    #[inline]
    pub fn command(
        &self,
        class: u64,
        word: &Str,
        search: impl FnOnce() -> Option<VerbPlace>,
    ) -> Option<VerbPlace> {
        self.recall(&self.commands, class, word, search)
    }

    #[inline]
    pub fn definition(&self, class: u64, name: &Str, search: impl FnOnce() -> Option<u32>) -> Option<u32> {
        self.recall(&self.definitions, class, name, search)
    }

    #[inline]
    fn recall<T: Copy>(
        &self,
        answers: &NameCache<Answer<T>>,
        class: u64,
        name: &Str,
        search: impl FnOnce() -> T,
    ) -> T {
        match answers.get(class, name) {
            Some(answer) if answer.generation == self.generation => answer.found,
            _ => {
                let found = search();
                answers.insert(class, name, Answer { generation: self.generation, found });
                found
            }
        }
    }

    /// The first of an object's own verbs that `wanted` accepts. It must accept none that `name` does not name.
    #[inline]
    pub fn search(
        &self,
        class: u64,
        verbs: &[Verb],
        name: &Str,
        wanted: impl Fn(&Verb) -> bool,
    ) -> Option<usize> {
        if verbs.len() < FEWEST_INDEXED {
            return verbs.iter().position(wanted);
        }
        self.indexes.borrow_mut().entry(class).or_default().find(verbs, name, wanted)
    }

    /// Must come before a class's verbs are removed or renamed, and before it goes out of use.
    pub fn forget_index(&mut self, class: u64) {
        self.indexes.get_mut().remove(&class);
    }

    /// The program that all unprogrammed verbs share.
    #[inline]
    pub fn empty_program(&self, dialect: Dialect) -> &Rc<VerbProgram> {
        self.empty_program
            .get_or_init(|| Rc::new(VerbProgram::from_source(b"".as_slice(), dialect, dialect.format())))
    }

    pub fn stats(&self) -> VerbCacheStats {
        VerbCacheStats {
            hits: self.hits.get(),
            negative_hits: self.negative_hits.get(),
            misses: self.misses.get(),
            generation: self.generation,
            entries: self.calls.count(|answer| answer.generation == self.generation),
            capacity: CACHE_ENTRIES,
        }
    }

    pub fn forget_lookups(&mut self) {
        self.generation += 1;
    }

    pub fn renumber(&mut self, old: ObjId, new: ObjId) {
        let answers = self.calls.answers_mut().chain(self.commands.answers_mut());
        for (definer, _) in answers.filter_map(|answer| answer.found.as_mut()).filter(|place| place.0 == old)
        {
            *definer = new;
        }
    }
}
