//! Finding the verb that a call or a command means.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use stampede_value::{Error, NOTHING, ObjId, Str, Value};

use crate::names::{CACHE_ENTRIES, NameCache};
use crate::object::{Object, ObjectKey};
use crate::program::VerbProgram;
use crate::slots::unique_number;
use crate::verbs::{Verb, VerbArgs, VerbFlags, verb_name_matches};
use crate::world::World;

#[derive(Clone)]
pub struct FoundVerb {
    pub definer: Value,
    pub names: Str,
    pub owner: ObjId,
    pub debug: bool,
    pub program: Rc<VerbProgram>,
}

/// Where a verb is defined: on a numbered object, at an index.
type Place = (ObjId, u32);

#[derive(Clone, Copy)]
struct Answer<T> {
    generation: u64,
    found: T,
}

pub(crate) struct VerbCache {
    calls: NameCache<Answer<Option<Place>>>,
    /// The first verb of each name, callable or not. Most commands name none on most objects.
    commands: NameCache<Answer<Option<Place>>>,
    /// The index of an object's own first verb of each name. Objects with verbs never share a class.
    definitions: NameCache<Answer<Option<u32>>>,
    /// Answers from earlier generations are stale.
    generation: u64,
    epoch: u64,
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
            generation: 0,
            epoch: 1,
            hits: Cell::new(0),
            negative_hits: Cell::new(0),
            misses: Cell::new(0),
            empty_program: OnceCell::new(),
        }
    }

    /// For changes that leave every name meaning the same verb.
    pub fn advance_epoch(&mut self) {
        self.epoch += 1;
    }

    pub fn forget_lookups(&mut self) {
        self.generation += 1;
        self.advance_epoch();
    }

    pub fn renumber(&mut self, old: ObjId, new: ObjId) {
        let answers = self.calls.answers_mut().chain(self.commands.answers_mut());
        for (definer, _) in answers.filter_map(|answer| answer.found.as_mut()).filter(|place| place.0 == old)
        {
            *definer = new;
        }
        self.advance_epoch();
    }
}

fn is_callable_as(verb: &Verb, name: &Str) -> bool {
    verb.flags.has(VerbFlags::EXECUTE) && verb.is_named(name)
}

impl World {
    /// Changes whenever objects of one verb class could resolve a call differently than before, or a
    /// verb's code, owner or flags change.
    #[inline]
    pub fn verb_epoch(&self) -> u64 {
        self.verb_cache.epoch
    }

    /// Equal for objects that resolve all calls alike in one epoch. An object's class can change
    /// without the epoch changing.
    #[inline(always)]
    pub fn verb_class(&self, id: ObjId) -> Option<u64> {
        self.object(id).map(|object| object.verb_class)
    }

    pub(crate) fn fresh_verb_class(&self, object: &Object) -> u64 {
        if object.verbs.is_empty() {
            self.inherited_class(object.parents.as_slice(), |parent| parent.verb_class)
        } else {
            unique_number()
        }
    }

    /// The objects come parents first.
    pub(crate) fn assign_verb_classes(&mut self, keys: impl IntoIterator<Item = ObjectKey>) {
        for key in keys {
            self.unrecorded(key).verb_class = self.fresh_verb_class(&self[key]);
        }
    }

    /// The verb that `target:name()` runs, for a numbered or anonymous object.
    pub fn find_callable_verb(&self, target: &Value, name: &Str) -> Option<FoundVerb> {
        let object = self.object_of(target)?;
        let place = match target {
            Value::Obj(id) => self.callable_place(*id, name),
            _ => match object.verbs.iter().find(|verb| is_callable_as(verb, name)) {
                Some(verb) => return Some(self.found(target.clone(), verb)),
                None => self.inherited_place(object, name),
            },
        };
        place.map(|place| self.found_at(place))
    }

    /// The index of the object's own first verb with that name, callable or not.
    pub fn find_defined_verb(&self, key: impl Into<ObjectKey>, name: &Str) -> Option<usize> {
        let (object, cache) = (&self[key.into()], &self.verb_cache);
        let search = || object.verbs.iter().position(|verb| verb.is_named(name));
        // A string that is not one plain name matches by its identity, which the cache does not know.
        if object.verbs.len() < 4 || name.is_empty() || name.iter().any(|byte| matches!(byte, b' ' | b'*')) {
            return search();
        }
        match cache.definitions.get(object.verb_class, name) {
            Some(answer) if answer.generation == cache.generation => answer.found.map(|index| index as usize),
            _ => {
                let index = search();
                let answer = Answer { generation: cache.generation, found: index.map(|index| index as u32) };
                cache.definitions.insert(object.verb_class, name, answer);
                index
            }
        }
    }

    /// The verb that `pass()` runs from a verb on `definer`.
    pub fn find_pass_verb(&self, definer: &Value, name: &Str) -> Result<FoundVerb, Error> {
        let object = self.object_of(definer).filter(|object| object.first_parent != NOTHING);
        let place = self.inherited_place(object.ok_or(Error::InvInd)?, name);
        place.map(|place| self.found_at(place)).ok_or(Error::VerbNf)
    }

    /// The first verb on the object or above it that takes a command with this verb word and these
    /// arguments (see [`ArgSpec::describing`](crate::ArgSpec::describing)). It need not be callable.
    pub fn find_command_verb(&self, id: ObjId, word: &Str, command: VerbArgs) -> Option<FoundVerb> {
        let class = self.verb_class(id)?;
        let cache = &self.verb_cache;
        let is_named = |verb: &Verb| verb_name_matches(&verb.names, word);
        let first = match cache.commands.get(class, word) {
            Some(answer) if answer.generation == cache.generation => answer.found,
            _ => {
                let found = self.search_verbs(id, is_named);
                cache.commands.insert(class, word, Answer { generation: cache.generation, found });
                found
            }
        }?;
        let place = if self[first.0].verbs[first.1 as usize].args.accept(command) {
            first
        } else {
            self.search_verbs(id, |verb| verb.args.accept(command) && is_named(verb))?
        };
        Some(self.found_at(place))
    }

    /// A verb's program; an empty one if it has none.
    pub fn program_of(&self, verb: &Verb) -> Rc<VerbProgram> {
        let empty = || Rc::new(VerbProgram::from_source(b"".as_slice(), self.dialect, self.dialect.format()));
        verb.program.as_ref().unwrap_or_else(|| self.verb_cache.empty_program.get_or_init(empty)).clone()
    }

    pub fn verb_cache_stats(&self) -> VerbCacheStats {
        let cache = &self.verb_cache;
        VerbCacheStats {
            hits: cache.hits.get(),
            negative_hits: cache.negative_hits.get(),
            misses: cache.misses.get(),
            generation: cache.generation,
            entries: cache.calls.count(|answer| answer.generation == cache.generation),
            capacity: CACHE_ENTRIES,
        }
    }

    fn inherited_place(&self, object: &Object, name: &Str) -> Option<Place> {
        object.parents.as_slice().iter().find_map(|&parent| self.callable_place(parent, name))
    }

    #[inline]
    fn callable_place(&self, id: ObjId, name: &Str) -> Option<Place> {
        let class = self.verb_class(id)?;
        let cache = &self.verb_cache;
        if let Some(answer) = cache.calls.get(class, name)
            && answer.generation == cache.generation
        {
            let counter = if answer.found.is_some() { &cache.hits } else { &cache.negative_hits };
            counter.set(counter.get() + 1);
            return answer.found;
        }
        cache.misses.set(cache.misses.get() + 1);
        let found = self.search_verbs(id, |verb| is_callable_as(verb, name));
        cache.calls.insert(class, name, Answer { generation: cache.generation, found });
        found
    }

    fn search_verbs(&self, id: ObjId, wanted: impl Fn(&Verb) -> bool) -> Option<Place> {
        self.lineage(id).find_map(|(id, object)| Some((id, object.verbs.iter().position(&wanted)? as u32)))
    }

    fn found_at(&self, (definer, index): Place) -> FoundVerb {
        self.found(Value::Obj(definer), &self[definer].verbs[index as usize])
    }

    fn found(&self, definer: Value, verb: &Verb) -> FoundVerb {
        FoundVerb {
            definer,
            names: verb.names.clone(),
            owner: verb.owner,
            debug: verb.flags.has(VerbFlags::DEBUG),
            program: self.program_of(verb),
        }
    }
}
