//! Creating, re-parenting, renumbering and destroying objects, which touch their properties and verbs too.

use std::cell::Cell;

use foldhash::{HashMap, HashSet};
use stampede_value::{Anon, AnonData, Error, NOTHING, ObjId, Value, remains};

use crate::objects::effort::Effort;
use crate::objects::hierarchy::heirs;
use crate::state::change_log::Part;
use crate::state::events::Action;
use crate::state::object::{Flag, LastMove, Object, ObjectKey, Parents};
use crate::state::slots::{Permissions, Slots};
use crate::state::world::World;

/// The slot of an anonymous object that has been destroyed.
const NO_SLOT: u32 = u32::MAX;

impl World {
    /// Makes an object with the next number. An owner of `#-1` means itself. E_INVARG if a parent is
    /// invalid or repeated, or two of them define the same property.
    pub fn create(&mut self, parents: Parents, owner: ObjId) -> Result<ObjId, Error> {
        self.recreate(self.max_object() + 1, parents, owner)
    }

    /// Like [`create`](Self::create), with a number that is free and at most one above the highest.
    pub fn recreate(&mut self, id: ObjId, parents: Parents, owner: ObjId) -> Result<ObjId, Error> {
        if id > self.max_object() + 1 {
            return Err(Error::InvArg);
        }
        self.revive(id, parents, owner)
    }

    /// The same with any free number. Those that it skips count as recycled.
    pub fn revive(&mut self, id: ObjId, parents: Parents, owner: ObjId) -> Result<ObjId, Error> {
        if self.valid(id) || id < 0 {
            return Err(Error::InvArg);
        }
        let mut object = self.new_object(parents, if owner == NOTHING { id } else { owner })?;
        if !self.records_moves && self.dialect.has_extra_builtin_properties() {
            object.last_move = LastMove::Other(Value::ZERO);
        }
        (self.max_object() + 1..id).for_each(|skipped| self.free_numbers.note_freed(skipped));
        self.objects.resize_with(self.objects.len().max(id as usize + 1), || None);
        self.install(ObjectKey::Numbered(id), object);
        self.free_numbers.note_gone(id);
        self.events.record(id, || Action::Created);
        Ok(id)
    }

    pub fn create_anonymous(&mut self, parents: Parents, owner: ObjId) -> Result<Anon, Error> {
        let mut object = self.new_object(parents, owner)?;
        object.last_move = LastMove::Other(Value::ZERO);
        let slot = self.free_anonymous_slots.pop().unwrap_or_else(|| {
            self.anonymous.push(None);
            self.anonymous.len() as u32 - 1
        });
        self.install(ObjectKey::Anonymous(slot), object);
        self.collector.candidates.get_mut().note_created(slot);
        Ok(Anon::new(AnonData { slot: Cell::new(slot) }))
    }

    fn new_object(&self, parents: Parents, owner: ObjId) -> Result<Box<Object>, Error> {
        self.check_parents(&parents, &[], &mut Effort::new())?;
        let mut object = Box::new(Object::new(owner, parents));
        object.slots = self.inherited_slots(object.parents.as_slice());
        (object.layout, object.next_definer) = self.fresh_layout(&object);
        object.verb_class = self.fresh_verb_class(&object);
        Ok(object)
    }

    fn install(&mut self, key: ObjectKey, object: Box<Object>) {
        self.note_owner(key, object.owner());
        self.link(key, object.parents.as_slice());
        self.changes.record(key, &object, Part::ALL);
        *self.entry(key).expect("the table has room") = Some(object);
    }

    /// `below` is the object that is to have these parents, and its heirs.
    fn check_parents(
        &self,
        parents: &Parents,
        below: &[ObjectKey],
        effort: &mut Effort,
    ) -> Result<(), Error> {
        let parents = parents.as_slice();
        let repeats = parents.len() > 1 && parents.iter().collect::<HashSet<_>>().len() < parents.len();
        if repeats || !parents.iter().all(|&parent| self.valid(parent)) {
            return Err(Error::InvArg);
        }
        if parents.len() > 1 || below.iter().any(|&key| !self[key].definitions().is_empty()) {
            effort.spend_on_names(self, parents, 0)?;
            if self.names_would_clash(parents, below) {
                return Err(Error::InvArg);
            }
        }
        Ok(())
    }

    /// E_RECMOVE if the object would be its own ancestor; E_INVARG if a parent is invalid or repeated,
    /// or two definitions of one property would meet; E_QUOTA if it would take too much time or memory.
    pub fn set_parents(&mut self, key: impl Into<ObjectKey>, parents: Parents) -> Result<(), Error> {
        self.set_parents_within(key.into(), parents, &mut Effort::new())
    }

    fn set_parents_within(
        &mut self,
        key: ObjectKey,
        parents: Parents,
        effort: &mut Effort,
    ) -> Result<(), Error> {
        let mut affected = self.heirs_in_order(key);
        affected.insert(0, key);
        let new_parents: HashSet<ObjectKey> =
            parents.as_slice().iter().map(|&parent| parent.into()).collect();
        if affected.iter().any(|key| new_parents.contains(key)) {
            return Err(Error::RecMove);
        }
        self.check_parents(&parents, &affected, effort)?;
        let mut growth = parents.as_slice().iter().map(|&parent| self[parent].slots.len()).sum();
        if affected.iter().any(|&key| self[key].has_several_parents()) {
            // Each of those will go through the new ancestors too.
            growth += self.definers_above(parents.as_slice()).count();
        }
        effort.spend_on_layouts(self, &affected, growth)?;
        let object = self.edit(key, Part::Header);
        object.first_parent = parents.first();
        let old_parents = std::mem::replace(&mut object.parents, parents.clone());
        self.unlink(key, old_parents.as_slice());
        self.link(key, parents.as_slice());
        // New verb classes are enough for calls, but not for pass() from a verb among these.
        if affected.iter().any(|&key| !self[key].verbs.is_empty()) {
            self.verb_cache.forget_lookups();
            self.notices.post_new_ancestors();
        }
        self.assign_verb_classes(affected.iter().copied());
        for &key in &affected {
            self.recorded(key, Part::Permissions as u8);
        }
        self.lay_out(affected);
        Ok(())
    }

    /// Destroys an object, calling no verbs. Its children go to its parents, with the errors of
    /// [`set_parents`](Self::set_parents) if one cannot.
    pub fn destroy(&mut self, id: ObjId) -> Result<(), Error> {
        let key = ObjectKey::Numbered(id);
        let mut effort = Effort::new();
        for heir in heirs(&self[id]).collect::<Vec<_>>() {
            let grandparents = &self[id].parents;
            let parents = match &self[heir].parents {
                Parents::One(_) => grandparents.clone(),
                Parents::List(parents) => {
                    let mut seen = HashSet::default();
                    let replaced = parents.iter().flat_map(|parent| match *parent == id {
                        true => grandparents.as_slice(),
                        false => std::slice::from_ref(parent),
                    });
                    Parents::List(replaced.copied().filter(|&parent| seen.insert(parent)).collect())
                }
            };
            self.set_parents_within(heir, parents, &mut effort)?;
        }
        self.empty(id);
        if self[id].location() != NOTHING {
            self.set_location(id, NOTHING, None);
        }
        if self.is_player(id) {
            self.set_flag(id, Flag::Player, false);
        }
        self.events.record(id, || Action::Recycled { name: self[id].name().clone() });
        self.remove(key);
        self.free_numbers.note_freed(id);
        if self.dialect.disowns_on_recycle() && self.owners.remove(&id) {
            self.replace_owners(|owner| if owner == id { NOTHING } else { owner });
        }
        Ok(())
    }

    /// Destroys an anonymous object, calling no verbs. Its handles stay, and are invalid.
    pub fn destroy_anonymous(&mut self, anon: &Anon) {
        let slot = anon.slot.replace(NO_SLOT);
        anon.mark_finalized();
        if self.get(ObjectKey::Anonymous(slot)).is_some() {
            self.remove(ObjectKey::Anonymous(slot));
            self.free_anonymous_slots.push(slot);
            self.changes.record_freed_slot(slot);
            self.collector.candidates.get_mut().note_destroyed(slot);
        }
    }

    fn remove(&mut self, key: ObjectKey) {
        self.post_if_watched(key);
        let object = self.entry(key).and_then(Option::take).expect("the object is valid");
        self.changes.record(key, &object, Part::ALL);
        self.unlink(key, object.parents.as_slice());
        if !object.verbs.is_empty() {
            object.verbs.iter().for_each(|verb| self.notices.post_verb(verb.names.clone()));
            self.verb_cache.forget_index(object.verb_class);
        }
        remains::as_one_drop(|| drop(object));
    }

    /// Gives the object the lowest free number, if that is below its own, and returns its number.
    pub fn renumber(&mut self, old: ObjId) -> ObjId {
        let Some(new) = self.free_numbers(0).next().filter(|&id| id < old) else { return old };
        self.free_numbers.note_gone(new);
        self.free_numbers.note_freed(old);
        self.kin.forget();
        let rename = |id: &mut ObjId| *id = if *id == old { new } else { *id };
        let rename_in = |list: &mut stampede_value::List| {
            if let Some(position) = list.position(&Value::Obj(old), true) {
                list.set(position, Value::Obj(new));
            }
        };
        self.edit_parts(old.into(), Part::ALL).changed.set(0);
        self.events.record(old, || Action::RenumberedTo(new));
        self.events.record(new, || Action::RenumberedFrom(old));
        self.objects.swap(old as usize, new as usize);
        let object = self.edit_parts(new.into(), Part::ALL);
        let (parents, location) = (object.parents.clone(), object.location());
        let contents: Vec<ObjId> = object.content_ids().collect();
        for heir in heirs(object).collect::<Vec<_>>() {
            let heir = self.edit(heir, Part::Header);
            heir.parents.as_mut_slice().iter_mut().for_each(rename);
            rename(&mut heir.first_parent);
        }
        for &parent in parents.as_slice() {
            self.edit(parent.into(), Part::Children).children.iter_mut().for_each(rename);
        }
        for inside in contents {
            self.edit(inside.into(), Part::Header).location = Value::Obj(new);
        }
        if location != NOTHING {
            rename_in(self.edit(location.into(), Part::Contents).contents_mut());
        }
        if self.is_player(new) {
            self.players.renumber(old, new);
            self.changes.record_players();
        }
        for heir in self.heirs_in_order(new.into()) {
            rename(&mut self.unrecorded(heir).next_definer);
        }
        self.verb_cache.renumber(old, new);
        // Verb classes stay as they are, so only a look-up that names this definer is out of date.
        for names in self[new].verbs.iter().map(|verb| verb.names.clone()).collect::<Vec<_>>() {
            self.notices.post_verb(names);
        }
        self.notices.post_watched();
        if self.owners.remove(&old) | self.owners.remove(&new) {
            self.owners.insert(new);
            self.replace_owners(|owner| match owner {
                _ if owner == old => new,
                _ if owner == new => NOTHING,
                _ => owner,
            });
        } else if self[new].owner() == old {
            self.unrecorded(new.into()).owner = Value::Obj(new);
        }
        new
    }

    /// Lowers the highest number to that of the last valid object.
    pub fn reset_max_object(&mut self) {
        while self.objects.pop_if(|object| object.is_none()).is_some() {
            self.free_numbers.note_gone(self.max_object() + 1);
        }
    }

    /// Applies `replacement` to the owner of every object, verb and property.
    fn replace_owners(&mut self, replacement: impl Fn(ObjId) -> ObjId) {
        let is_replaced = |owner| replacement(owner) != owner;
        let replace = |old: Permissions| {
            old.fixed_owner().map_or(old, |owner| Permissions::fixed(replacement(owner), old.flags()))
        };
        // The old slots are kept so that their addresses stay theirs.
        let mut replaced: HashMap<usize, (Slots, Slots)> = HashMap::default();
        for key in self.keys() {
            let object = &self[key];
            let (owner, has_verb) = (object.owner(), object.verbs.iter().any(|verb| is_replaced(verb.owner)));
            let (old, new) = replaced
                .entry(object.slots.address())
                .or_insert_with(|| (object.slots.clone(), object.slots.map_permissions(replace)));
            if old.address() != new.address() {
                *self.edit(key, Part::Permissions).slots_mut() = new.clone();
            }
            if is_replaced(owner) {
                let parts = Part::Header as u8 | Part::Permissions as u8;
                self.edit_parts(key, parts).owner = Value::Obj(replacement(owner));
            }
            if has_verb {
                for verb in &mut self.edit(key, Part::Verbs).verbs {
                    verb.owner = replacement(verb.owner);
                }
                self.notices.post_all_verbs();
            }
        }
    }
}
