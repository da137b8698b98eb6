//! Adding, deleting and changing verbs.

use std::rc::Rc;

use stampede_value::{ObjId, Str};

use crate::state::change_log::Part;
use crate::state::events::{Action, VerbChange};
use crate::state::object::ObjectKey;
use crate::state::program::VerbProgram;
use crate::state::verb::{Verb, VerbArgs, VerbFlags};
use crate::state::world::World;

impl World {
    /// Adds the verb last, and returns its index.
    pub fn add_verb(&mut self, key: impl Into<ObjectKey>, verb: Verb) -> usize {
        let key = key.into();
        let index = self[key].verbs.len();
        self.insert_verb(key, index, verb);
        index
    }

    pub fn insert_verb(&mut self, key: impl Into<ObjectKey>, index: usize, verb: Verb) {
        let key = key.into();
        self.owners.insert(verb.owner);
        self.notices.post_verb(verb.names.clone());
        if index < self[key].verbs.len() {
            self.verb_cache.forget_index(self[key].verb_class);
        }
        self.record_verb(key, None, Some(&verb));
        self.edit(key, Part::Verbs).verbs.insert(index, verb);
        self.verb_cache.forget_lookups();
        if self[key].verbs.len() == 1 {
            let heirs = self.heirs_in_order(key);
            self.assign_verb_classes(std::iter::once(key).chain(heirs));
        }
    }

    pub fn delete_verb(&mut self, key: impl Into<ObjectKey>, index: usize) {
        let key = key.into();
        self.verb_cache.forget_index(self[key].verb_class);
        let verb = self.edit(key, Part::Verbs).verbs.remove(index);
        self.record_verb(key, Some(&verb), None);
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
        self.change_verb(key, index, |verb| (verb.owner, verb.flags, verb.names) = (owner, flags, names));
        self.verb_cache.forget_lookups();
    }

    pub fn set_verb_args(&mut self, key: impl Into<ObjectKey>, index: usize, args: VerbArgs) {
        self.change_verb(key.into(), index, |verb| verb.args = args);
        self.verb_cache.forget_lookups();
    }

    pub fn set_verb_program(&mut self, key: impl Into<ObjectKey>, index: usize, program: Rc<VerbProgram>) {
        let key = key.into();
        self.change_verb(key, index, |verb| verb.program = Some(program));
        self.notices.post_verb(self[key].verbs[index].names.clone());
    }

    pub fn replace_verb(&mut self, key: impl Into<ObjectKey>, index: usize, new: Verb) {
        let key = key.into();
        self.owners.insert(new.owner);
        self.notices.post_verb(self[key].verbs[index].names.clone());
        self.notices.post_verb(new.names.clone());
        self.verb_cache.forget_index(self[key].verb_class);
        self.change_verb(key, index, |verb| *verb = new);
        self.verb_cache.forget_lookups();
    }

    fn change_verb(&mut self, key: ObjectKey, index: usize, change: impl FnOnce(&mut Verb)) {
        let verb = &mut self.edit(key, Part::Verbs).verbs[index];
        let before = verb.clone();
        change(verb);
        self.record_verb(key, Some(&before), Some(&self[key].verbs[index]));
    }

    fn record_verb(&self, key: ObjectKey, before: Option<&Verb>, after: Option<&Verb>) {
        if let ObjectKey::Numbered(id) = key {
            let change = || VerbChange { before: before.cloned(), after: after.cloned() };
            self.events.record(id, || Action::Verb(Box::new(change())));
        }
    }
}
