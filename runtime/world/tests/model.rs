//! Random changes to a world, checked after each one against a plain model with no caches or sharing.

use std::collections::BTreeMap;

use stampede_value::{Dialect, Error, NOTHING, ObjId, Str, Value};
use stampede_world::{
    Flag, Kin, ObjectKey, ObjectRecord, Parents, PropSite, PropertyBuffer, PropertyFlags, Verb, VerbArgs,
    VerbFlags, World, WorldBuilder, verb_name_matches,
};

const NAMES: [&str; 7] = ["p", "q", "s", "t", "u", "v", "x"];

#[derive(Clone)]
struct ModelSlot {
    value: Option<i64>,
    owner: ObjId,
    flags: u8,
}

#[derive(Default)]
struct ModelObject {
    owner: ObjId,
    parents: Vec<ObjId>,
    /// Names, each with a serial number.
    definitions: Vec<(&'static str, u32)>,
    slots: BTreeMap<u32, ModelSlot>,
    verbs: Vec<&'static str>,
}

#[derive(Default)]
struct Model(BTreeMap<ObjId, ModelObject>);

impl Model {
    fn lineage(&self, id: ObjId) -> Vec<ObjId> {
        let mut found = vec![id];
        for ancestor in self.0[&id].parents.iter().flat_map(|&parent| self.lineage(parent)) {
            if !found.contains(&ancestor) {
                found.push(ancestor);
            }
        }
        found
    }

    fn definitions(&self, id: ObjId) -> Vec<(&'static str, u32)> {
        self.lineage(id).iter().flat_map(|definer| self.0[definer].definitions.clone()).collect()
    }

    fn find(&self, id: ObjId, name: &str) -> Option<u32> {
        self.definitions(id).iter().find(|(known, _)| *known == name).map(|&(_, serial)| serial)
    }

    fn provider(&self, id: ObjId, serial: u32) -> ObjId {
        let has = |parent: &&ObjId| self.definitions(**parent).iter().any(|&(_, known)| known == serial);
        *self.0[&id].parents.iter().find(has).unwrap()
    }

    fn value(&self, id: ObjId, serial: u32) -> i64 {
        self.0[&id].slots[&serial].value.unwrap_or_else(|| self.value(self.provider(id, serial), serial))
    }

    fn read(&self, id: ObjId, name: &str, programmer: ObjId) -> Result<Value, Error> {
        let serial = self.find(id, name).ok_or(Error::PropNf)?;
        let slot = &self.0[&id].slots[&serial];
        let readable = slot.flags & 1 != 0 || slot.owner == programmer;
        readable.then(|| Value::Int(self.value(id, serial))).ok_or(Error::Perm)
    }

    fn slot_mut(&mut self, id: ObjId, name: &str) -> &mut ModelSlot {
        let serial = self.find(id, name).unwrap();
        self.0.get_mut(&id).unwrap().slots.get_mut(&serial).unwrap()
    }

    /// Gives every object the slots that its ancestors call for.
    fn settle(&mut self) {
        let mut ids: Vec<ObjId> = self.0.keys().copied().collect();
        ids.sort_by_key(|&id| self.lineage(id).len());
        for id in ids {
            let object = &self.0[&id];
            let slot_for = |serial| {
                object.slots.get(&serial).cloned().unwrap_or_else(|| {
                    let above = &self.0[&self.provider(id, serial)].slots[&serial];
                    let owner = if above.flags & 4 != 0 { object.owner } else { above.owner };
                    ModelSlot { value: None, owner, flags: above.flags }
                })
            };
            let slots = self.definitions(id).iter().map(|&(_, serial)| (serial, slot_for(serial))).collect();
            self.0.get_mut(&id).unwrap().slots = slots;
        }
    }
}

struct Trial {
    world: World,
    model: Model,
    sites: Vec<PropSite>,
    seed: u64,
    serial: u32,
    /// Properties change in place only where no heir has several parents.
    mixes_parents: bool,
}

impl Trial {
    fn below(&mut self, bound: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.seed >> 33) as usize % bound
    }

    fn object(&mut self) -> ObjId {
        let index = self.below(self.model.0.len());
        *self.model.0.keys().nth(index).unwrap()
    }

    fn parents(&mut self) -> Parents {
        match self.below(6) {
            0 => Parents::One(NOTHING),
            1 | 2 if self.mixes_parents => {
                Parents::List((0..2 + self.below(2)).map(|_| self.object()).collect())
            }
            _ => Parents::One(self.object()),
        }
    }

    fn change(&mut self) {
        let (id, owner, parents) = (self.object(), self.object(), self.parents());
        let (name, other_name) = (NAMES[self.below(NAMES.len())], NAMES[self.below(NAMES.len())]);
        let (flags, choice) = (self.below(8) as u8, self.below(14));
        let Self { world, model, serial, .. } = self;
        *serial += 1;
        let number = i64::from(*serial);
        let property = world.find_property(id, &name.into());
        let is_crowded = model.0.len() > 9;
        let object = model.0.get_mut(&id).unwrap();
        match (choice, property) {
            (0 | 1, _) if !is_crowded => {
                if let Ok(new) = world.create(parents.clone(), owner) {
                    let parents = parents.as_slice().to_vec();
                    model.0.insert(new, ModelObject { owner, parents, ..ModelObject::default() });
                }
            }
            (0, _) if id != 0 && world[id].children().len() == 0 => {
                world.destroy(id).unwrap();
                model.0.remove(&id);
                for object in model.0.values_mut() {
                    let owners =
                        object.slots.values_mut().map(|slot| &mut slot.owner).chain([&mut object.owner]);
                    owners.filter(|owner| **owner == id).for_each(|owner| *owner = NOTHING);
                }
            }
            (2 | 3, _) if world.set_parents(id, parents.clone()).is_ok() => {
                object.parents = parents.as_slice().to_vec();
            }
            (4 | 5, _)
                if world
                    .add_property(id, name.into(), number.into(), owner, PropertyFlags(flags))
                    .is_ok() =>
            {
                let owner = if flags & 4 != 0 { object.owner } else { owner };
                object.definitions.push((name, *serial));
                object.slots.insert(*serial, ModelSlot { value: Some(number), owner, flags });
            }
            (6, _) if world.delete_property(id, &name.into()).is_ok() => {
                object.definitions.retain(|(known, _)| *known != name);
            }
            (7, _) if world.rename_property(id, &name.into(), other_name.into()).is_ok() => {
                object.definitions.iter_mut().find(|(known, _)| *known == name).unwrap().0 = other_name;
            }
            (8 | 9, Some(property)) => {
                world
                    .write_property_named(&Value::Obj(id), &name.into(), number.into(), property.owner)
                    .unwrap();
                model.slot_mut(id, name).value = Some(number);
            }
            (10, Some(property)) if world.clear_property(property).is_ok() => {
                model.slot_mut(id, name).value = None
            }
            (11, Some(property)) => {
                world.set_property_permissions(property, owner, PropertyFlags(flags));
                let slot = model.slot_mut(id, name);
                (slot.owner, slot.flags) = (owner, flags);
            }
            (12, _) => {
                world.set_owner(id, owner);
                object.owner = owner;
            }
            (13, _) if object.verbs.len() > 1 || flags > 5 && !object.verbs.is_empty() => {
                world.delete_verb(id, 0);
                object.verbs.remove(0);
            }
            (13, _) => {
                let (flags, args) = (VerbFlags::EXECUTE, VerbArgs::THIS_NONE_THIS);
                world.add_verb(id, Verb { names: name.into(), owner: 0, flags, args, program: None });
                object.verbs.push(name);
            }
            _ => {}
        }
        model.settle();
    }

    fn check(&mut self) {
        let programmer = self.object();
        let Self { world, model, sites, .. } = self;
        for (&id, object) in &model.0 {
            for (name, site) in NAMES.iter().zip(&*sites) {
                let expected = model.read(id, name, programmer);
                if let Some(peeked) = world.peek_property(id, site, programmer) {
                    assert_eq!(Ok(peeked), expected.as_ref(), "#{id}.{name}");
                }
                assert_eq!(world.read_property(&Value::Obj(id), site, programmer), expected, "#{id}.{name}");
                let definer = model.lineage(id).into_iter().find(|above| model.0[above].verbs.contains(name));
                let found = world.find_callable_verb(&Value::Obj(id), site.name());
                assert_eq!(found.map(|verb| verb.definer), definer.map(Value::Obj), "#{id}:{name}");
            }
            let relatives = |kin| world.relatives(&Value::Obj(id), kin, true).unwrap();
            let ids = |kin| relatives(kin).iter().map(|id| id.as_obj().unwrap()).collect::<Vec<_>>();
            assert_eq!(ids(Kin::Ancestors), model.lineage(id));
            let mut descendants = ids(Kin::Descendants);
            descendants.sort_unstable();
            assert!(descendants.iter().eq(model.0.keys().filter(|heir| model.lineage(**heir).contains(&id))));
            let names = object.definitions.iter().map(|(name, _)| Value::str(name));
            assert_eq!(world[id].property_list(), names.collect());
            let saved = world.saved_properties(&world[id]);
            let saved: Vec<_> =
                saved.map(|slot| (slot.value.and_then(Value::as_int), slot.owner, slot.flags.0)).collect();
            let slots = model.definitions(id).into_iter().map(|(_, serial)| &object.slots[&serial]);
            assert_eq!(saved, slots.map(|slot| (slot.value, slot.owner, slot.flags)).collect::<Vec<_>>());
        }
    }
}

fn reloaded(world: &World) -> World {
    let mut builder = WorldBuilder::new(world.dialect());
    let mut buffer = PropertyBuffer::default();
    for (id, object) in world.objects() {
        for property in world.saved_properties(object) {
            buffer.push(property.value.cloned(), property.owner, property.flags);
        }
        let record = ObjectRecord {
            name: object.name().clone(),
            flags: object.flags(),
            owner: object.owner(),
            location: object.location(),
            last_move: Some(object.last_move()),
            contents: object.content_ids().collect(),
            parents: object.parents().clone(),
            children: object.children().collect(),
            verbs: object.verbs().to_vec(),
            property_names: object.property_names().cloned().collect(),
            properties: builder.pack(&mut buffer, object.owner()),
        };
        builder.add(ObjectKey::Numbered(id), record);
    }
    let (world, log) = builder.finish().unwrap();
    assert_eq!(log, Vec::<String>::new());
    world
}

#[test]
fn the_world_agrees_with_a_plain_model() {
    for seed in 0..20 {
        let sites = NAMES.iter().map(|name| PropSite::new(Str::new(name.to_uppercase()))).collect();
        let mut trial = Trial {
            world: World::new(Dialect::ToastStunt),
            model: Model::default(),
            sites,
            seed,
            serial: 0,
            mixes_parents: seed < 12,
        };
        trial.world.create(Parents::default(), NOTHING).unwrap();
        trial.model.0.insert(0, ModelObject::default());
        for step in 1..400 {
            trial.change();
            if step % 90 == 0 {
                trial.world = reloaded(&trial.world);
            }
            trial.check();
        }
    }
}

#[test]
fn free_numbers_and_players_follow_every_change() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut world = World::new(Dialect::ToastStunt);
    let root = world.create(Parents::default(), NOTHING).unwrap();
    let mut players: Vec<ObjId> = Vec::new();
    for _ in 0..3000 {
        let id = random.i64(1..=world.max_object() + 1);
        match (random.u8(..8), world.valid(id)) {
            (0, _) => _ = world.create(Parents::One(root), root).unwrap(),
            (1, _) => world.reset_max_object(),
            (2, false) if id <= world.max_object() => {
                _ = world.recreate(id, Parents::One(root), root).unwrap()
            }
            (2 | 3, true) => {
                world.destroy(id).unwrap();
                players.retain(|player| *player != id);
            }
            (4, true) => {
                let new = world.renumber(id);
                players.iter_mut().filter(|player| **player == id).for_each(|player| *player = new);
            }
            (5, true) => {
                world.set_flag(id, Flag::Player, false);
                players.retain(|player| *player != id);
            }
            (_, true) => {
                world.set_flag(id, Flag::Player, true);
                players.extend((!players.contains(&id)).then_some(id));
            }
            _ => {}
        }
        assert!(world.free_numbers(id).eq((id..=world.max_object()).filter(|id| !world.valid(*id))));
        assert_eq!(*world.players(), players.iter().copied().map(Value::Obj).collect());
        let children = world.relatives(&Value::Obj(root), Kin::Children, false);
        assert_eq!(children, Some(world[root].children().map(Value::Obj).collect()));
    }
}

#[test]
fn among_many_verbs_the_first_that_fits_is_found() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut world = World::new(Dialect::ToastStunt);
    let id = world.create(Parents::default(), NOTHING).unwrap();
    for owner in 0..400 {
        let mut name = || match (random.u8(..12), random.u8(..120)) {
            (0, number) => format!("v{}*{}", number / 10, number % 10),
            (1, number) => format!("V{number}"),
            (_, number) => format!("v{number}"),
        };
        let names = Str::from(format!("{} {}", name(), name()));
        let flags = if random.u8(..4) == 0 { VerbFlags::DEBUG } else { VerbFlags::EXECUTE };
        let count = world[id].verbs().len();
        match random.u8(..12) {
            0 if count > 0 => world.delete_verb(id, random.usize(..count)),
            1 if count > 0 => world.set_verb_info(id, random.usize(..count), owner, flags, names),
            _ => {
                _ = world
                    .add_verb(id, Verb { names, owner, flags, args: VerbArgs::THIS_NONE_THIS, program: None })
            }
        }
        for _ in 0..12 {
            let word = Str::from(format!("v{}", random.u8(..130)));
            let mut verbs = world[id].verbs().iter();
            let is_named = |verb: &Verb| verb_name_matches(&verb.names, &word);
            assert_eq!(world.find_defined_verb(id, &word), verbs.clone().position(is_named));
            let callable = verbs.find(|verb| verb.flags.has(VerbFlags::EXECUTE) && is_named(verb));
            let found = world.find_callable_verb(&Value::Obj(id), &word);
            assert_eq!(found.map(|verb| verb.owner), callable.map(|verb| verb.owner));
        }
    }
}

#[test]
fn a_very_deep_hierarchy_needs_no_stack() {
    let mut world = World::new(Dialect::ToastStunt);
    let mut leaf = world.create(Parents::default(), NOTHING).unwrap();
    for _ in 0..100_000 {
        leaf = world.create(Parents::One(leaf), 0).unwrap();
    }
    world.add_property(0, "p".into(), Value::Int(7), 0, PropertyFlags::READ).unwrap();
    assert_eq!(world.set_parents(0, Parents::One(leaf)), Err(Error::RecMove));
    let world = reloaded(&world);
    assert_eq!(world.property(leaf, &"p".into()), Some(Value::Int(7)));
    assert_eq!(world.descendants(&world[0]).len(), 100_000);
}

#[test]
fn stacked_diamonds_are_walked_once() {
    let mut world = World::new(Dialect::ToastStunt);
    let mut leaf = world.create(Parents::default(), NOTHING).unwrap();
    for _ in 0..100 {
        let sides = [(); 2].map(|()| world.create(Parents::One(leaf), 0).unwrap());
        leaf = world.create(Parents::List(sides.into()), 0).unwrap();
    }
    world.add_property(0, "p".into(), Value::Int(7), 0, PropertyFlags::READ).unwrap();
    assert_eq!(world.property(leaf, &"p".into()), Some(Value::Int(7)));
    assert_eq!(world.ancestors(&world[leaf]).count(), 300);
    assert!(world.find_callable_verb(&Value::Obj(leaf), &"missing".into()).is_none());
}

#[test]
fn a_change_that_would_exhaust_memory_is_refused_and_changes_nothing() {
    let mut world = World::new(Dialect::ToastStunt);
    let [wide, root] = [(); 2].map(|()| world.create(Parents::default(), NOTHING).unwrap());
    for number in 0..10_000 {
        world.add_property(wide, format!("p{number}").into(), Value::ZERO, 0, PropertyFlags::READ).unwrap();
        let subclass = world.create(Parents::One(root), 0).unwrap();
        world.add_property(subclass, "own".into(), Value::Int(number), 0, PropertyFlags::READ).unwrap();
    }
    assert_eq!(world.set_parents(root, Parents::One(wide)), Err(Error::Quota));
    assert_eq!((world[root].parent(), world[wide].children().len()), (NOTHING, 0));
    let last = world.max_object();
    assert_eq!(world.set_parents(last, Parents::One(wide)), Ok(()));
    assert_eq!(world.property(last, &"own".into()), Some(Value::Int(9_999)));
}

#[test]
fn renumbering_a_definer_keeps_its_properties_inherited() {
    let mut world = World::new(Dialect::ToastStunt);
    let [gap, definer] = [(); 2].map(|()| world.create(Parents::default(), NOTHING).unwrap());
    world.add_property(definer, "p".into(), Value::Int(7), definer, PropertyFlags::READ).unwrap();
    let child = world.create(Parents::One(definer), definer).unwrap();
    let grandchild = world.create(Parents::One(child), definer).unwrap();
    world.destroy(gap).unwrap();
    assert_eq!(world.renumber(definer), gap);
    assert_eq!(world.property(grandchild, &"p".into()), Some(Value::Int(7)));
}
