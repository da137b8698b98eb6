//! Finding the verb that a call or a command means.

use std::rc::Rc;

use stampede_value::{Error, NOTHING, ObjId, Str, Value};

use crate::state::object::{Object, ObjectKey};
use crate::state::program::VerbProgram;
use crate::state::slots::unique_number;
use crate::state::verb::{Verb, VerbArgs, VerbFlags, verb_name_matches};
use crate::state::verb_cache::{VerbCacheStats, VerbPlace};
use crate::state::verb_index::is_plain_name;
use crate::state::world::World;

#[derive(Clone)]
pub struct FoundVerb {
    pub definer: Value,
    pub names: Str,
    pub owner: ObjId,
    pub debug: bool,
    pub program: Rc<VerbProgram>,
}

fn is_callable_as(verb: &Verb, name: &Str) -> bool {
    verb.flags.has(VerbFlags::EXECUTE) && verb.is_named(name)
}

impl World {
    /// Equal for objects that resolve all calls alike. Where a call comes to mean another verb, either the class
    /// changes or there is a notice with that verb's names.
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
            if !self[key].verbs.is_empty() {
                self.verb_cache.forget_index(self[key].verb_class);
            }
            self.post_if_watched(key);
            self.unrecorded(key).verb_class = self.fresh_verb_class(&self[key]);
        }
    }

    /// The verb that `target:name()` runs, for a numbered or anonymous object.
    #[inline]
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
        let object = &self[key.into()];
        let search =
            || self.verb_cache.search(object.verb_class, &object.verbs, name, |verb| verb.is_named(name));
        // A string that is not one plain name matches by its identity, which the cache does not know.
        if object.verbs.len() < 4 || !is_plain_name(name) {
            return search();
        }
        let index =
            self.verb_cache.definition(object.verb_class, name, || search().map(|index| index as u32));
        index.map(|index| index as usize)
    }

    /// The verb that `pass()` runs from a verb on `definer`.
    pub fn find_pass_verb(&self, definer: &Value, name: &Str) -> Result<FoundVerb, Error> {
        let object = self.object_of(definer).filter(|object| object.first_parent != NOTHING);
        let place = self.inherited_place(object.ok_or(Error::InvInd)?, name);
        place.map(|place| self.found_at(place)).ok_or(Error::VerbNf)
    }

    /// The first verb on the object or above it that takes a command with this verb word and these
    /// arguments (see [`ArgSpec::describing`](crate::state::verb::ArgSpec::describing)). It need not be
    /// callable.
    pub fn find_command_verb(&self, id: ObjId, word: &Str, command: VerbArgs) -> Option<FoundVerb> {
        let class = self.verb_class(id)?;
        let is_named = |verb: &Verb| verb_name_matches(&verb.names, word);
        let first = self.verb_cache.command(class, word, || self.search_verbs(id, word, is_named))?;
        let place = if self[first.0].verbs[first.1 as usize].args.accept(command) {
            first
        } else {
            self.search_verbs(id, word, |verb| verb.args.accept(command) && is_named(verb))?
        };
        Some(self.found_at(place))
    }

    /// A verb's program; an empty one if it has none.
    pub fn program_of(&self, verb: &Verb) -> Rc<VerbProgram> {
        verb.program.as_ref().unwrap_or_else(|| self.verb_cache.empty_program(self.dialect)).clone()
    }

    pub fn verb_cache_stats(&self) -> VerbCacheStats {
        self.verb_cache.stats()
    }

    fn inherited_place(&self, object: &Object, name: &Str) -> Option<VerbPlace> {
        object.parents.as_slice().iter().find_map(|&parent| self.callable_place(parent, name))
    }

    #[inline]
    fn callable_place(&self, id: ObjId, name: &Str) -> Option<VerbPlace> {
        let class = self.verb_class(id)?;
        self.verb_cache.call(class, name, || self.search_verbs(id, name, |verb| is_callable_as(verb, name)))
    }

    fn search_verbs(&self, id: ObjId, name: &Str, wanted: impl Fn(&Verb) -> bool) -> Option<VerbPlace> {
        self.lineage(id).find_map(|(id, object)| {
            Some((id, self.verb_cache.search(object.verb_class, &object.verbs, name, &wanted)? as u32))
        })
    }

    #[inline(always)]
    fn found_at(&self, (definer, index): VerbPlace) -> FoundVerb {
        self.found(Value::Obj(definer), &self[definer].verbs[index as usize])
    }

    #[inline(always)]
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
