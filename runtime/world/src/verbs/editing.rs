//! Adding, deleting and changing verbs.

use std::rc::Rc;

use stampede_value::{ObjId, Str};

use crate::state::change_log::Part;
use crate::state::object::ObjectKey;
use crate::state::program::VerbProgram;
use crate::state::verb::{Verb, VerbArgs, VerbFlags};
use crate::state::world::World;

impl World {
    /// Adds the verb last, and returns its index.
    pub fn add_verb(&mut self, key: impl Into<ObjectKey>, verb: Verb) -> usize {
        let key = key.into();
        self.owners.insert(verb.owner);
        self.notices.post_verb(verb.names.clone());
        let verbs = &mut self.edit(key, Part::Verbs).verbs;
        verbs.push(verb);
        let index = verbs.len() - 1;
        self.verb_cache.forget_lookups();
        if index == 0 {
            let heirs = self.heirs_in_order(key);
            self.assign_verb_classes(std::iter::once(key).chain(heirs));
        }
        index
    }

    pub fn delete_verb(&mut self, key: impl Into<ObjectKey>, index: usize) {
        let key = key.into();
        self.verb_cache.forget_index(self[key].verb_class);
        let verb = self.edit(key, Part::Verbs).verbs.remove(index);
        self.notices.post_verb(verb.names);
        self.verb_cache.forget_lookups();
    }

    pub fn set_verb_info(
        &mut self,
        key: impl Into<ObjectKey>,
        index: usize,
        owner: ObjId,
        flags: VerbFlags,
        names: Str,
    ) {
        self.owners.insert(owner);
        let key = key.into();
        self.notices.post_verb(self[key].verbs[index].names.clone());
        if self[key].verbs[index].names != names {
            self.notices.post_verb(names.clone());
            self.verb_cache.forget_index(self[key].verb_class);
        }
        let verb = &mut self.edit(key, Part::Verbs).verbs[index];
        (verb.owner, verb.flags, verb.names) = (owner, flags, names);
        self.verb_cache.forget_lookups();
    }

    pub fn set_verb_args(&mut self, key: impl Into<ObjectKey>, index: usize, args: VerbArgs) {
        self.edit(key.into(), Part::Verbs).verbs[index].args = args;
        self.verb_cache.forget_lookups();
    }

    pub fn set_verb_program(&mut self, key: impl Into<ObjectKey>, index: usize, program: Rc<VerbProgram>) {
        let verb = &mut self.edit(key.into(), Part::Verbs).verbs[index];
        verb.program = Some(program);
        let names = verb.names.clone();
        self.notices.post_verb(names);
    }
}
