//! Building a world from saved objects, which may come in any order.

use std::cell::Cell;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use stampede_value::{Anon, AnonData, Dialect, NOTHING, ObjId, Value, Waif};

use crate::loading::keyed::{KeyedBuffer, Keys};
use crate::loading::records::{ObjectRecord, OrderedProperties, PackedProperties, PropertyBuffer, Records};
use crate::loading::validation;
use crate::state::definitions::Definitions;
use crate::state::object::{LastMove, Object, ObjectKey};
use crate::state::slots::{Permissions, PropertyFlags, Slot, SlotId, Slots};
use crate::state::values::{NOWHERE, Values};
use crate::state::world::World;
use crate::waifs::classes::blank;

/// Damage to the hierarchies that cannot be repaired.
#[derive(Debug)]
pub struct BuildError {
    /// A line for the log about each fault, after those about the repairs that were made.
    pub problems: Vec<String>,
}

impl std::fmt::Display for BuildError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let last = self.problems.last().map_or("", String::as_str);
        write!(formatter, "the object hierarchies are damaged beyond repair: {last}")
    }
}

impl std::error::Error for BuildError {}

pub struct WorldBuilder {
    world: World,
    numbered: Records,
    anonymous: Records,
    waifs: Vec<(Waif, Vec<(usize, Value)>)>,
    permission_sets: HashSet<Rc<[Permissions]>>,
    last_permissions: Rc<[Permissions]>,
    keys: Keys,
}

impl WorldBuilder {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            world: World::new(dialect),
            numbered: Vec::new(),
            anonymous: Vec::new(),
            waifs: Vec::new(),
            permission_sets: HashSet::default(),
            last_permissions: Rc::default(),
            keys: Keys::default(),
        }
    }

    /// Empties the buffer, which holds the properties of an object with this owner.
    pub fn pack(&mut self, buffer: &mut PropertyBuffer, object_owner: ObjId) -> PackedProperties {
        for permissions in &mut buffer.permissions {
            *permissions = permissions.relative_to(object_owner);
        }
        if *self.last_permissions != *buffer.permissions {
            self.last_permissions =
                self.permission_sets.get(&*buffer.permissions).cloned().unwrap_or_else(|| {
                    let new: Rc<[Permissions]> = buffer.permissions.as_slice().into();
                    self.world.owners.extend(new.iter().filter_map(|permissions| permissions.fixed_owner()));
                    self.permission_sets.insert(new.clone());
                    new
                });
        }
        let mut values = Vec::with_capacity(buffer.values.len());
        values.append(&mut buffer.values);
        let packed = Values::new(buffer.positions.drain(..), values);
        buffer.permissions.clear();
        PackedProperties::InOrder(OrderedProperties {
            permissions: self.last_permissions.clone(),
            values: packed,
        })
    }

    /// Empties the buffer. Its identities must have been [reserved](crate::reserve_identities).
    pub fn pack_keyed(&mut self, buffer: &mut KeyedBuffer) -> PackedProperties {
        self.world.owners.extend(buffer.permissions.iter().filter_map(|(_, permissions)| permissions.owner));
        PackedProperties::Keyed(self.keys.pack(buffer))
    }

    fn entry(&mut self, key: ObjectKey) -> (&mut Records, usize) {
        match key {
            ObjectKey::Numbered(id) => (&mut self.numbered, id as usize),
            ObjectKey::Anonymous(slot) => (&mut self.anonymous, slot as usize),
        }
    }

    /// Numbers that are skipped are recycled objects. The table grows to hold the key, so the caller
    /// checks that it is not negative or absurd.
    pub fn add(&mut self, key: ObjectKey, record: ObjectRecord) {
        let (records, index) = self.entry(key);
        records.resize_with(records.len().max(index + 1), || None);
        records[index] = Some(record);
    }

    /// Makes `max_object()` at least this.
    pub fn add_recycled(&mut self, id: ObjId) {
        self.numbered.resize_with(self.numbered.len().max((id + 1) as usize), || None);
    }

    pub fn record_mut(&mut self, key: ObjectKey) -> Option<&mut ObjectRecord> {
        let (records, index) = self.entry(key);
        records.get_mut(index)?.as_mut()
    }

    pub fn set_players(&mut self, players: impl IntoIterator<Item = ObjId>) {
        self.world.players = Default::default();
        players.into_iter().for_each(|id| self.world.players.push(id));
    }

    /// A handle to the anonymous object that is or will be added at `slot`. Make one for each object
    /// and clone it.
    pub fn anonymous_handle(slot: u32) -> Anon {
        Anon::new(AnonData { slot: Cell::new(slot) })
    }

    /// A handle to an anonymous object that has been recycled.
    pub fn invalid_anonymous_handle() -> Anon {
        let anon = Self::anonymous_handle(u32::MAX);
        anon.mark_finalized();
        anon
    }

    /// A waif with no values yet, since they may refer to it. Pass it to [`add_waif`](Self::add_waif).
    pub fn waif_handle(class: ObjId, owner: ObjId) -> Waif {
        blank(class, owner)
    }

    /// Each value comes with its place among the class's waif properties.
    pub fn add_waif(&mut self, waif: Waif, values: Vec<(usize, Value)>) {
        self.waifs.push((waif, values));
    }

    /// Checks the hierarchies and removes links to objects that do not exist. Returns the world and a
    /// line for the log about each repair.
    pub fn finish(mut self) -> Result<(World, Vec<String>), BuildError> {
        let mut log = Vec::new();
        let Some(order) = validation::check(&mut self.numbered, &mut log) else {
            return Err(BuildError { problems: log });
        };
        let mut world = self.world;
        world.objects.resize_with(self.numbered.len(), || None);
        world.anonymous.resize_with(self.anonymous.len(), || None);
        let mut restorer = Restorer {
            world,
            log,
            keys: self.keys,
            shared: HashMap::default(),
            sources: (0, Vec::new()),
            missing_values: 0,
        };
        for id in order {
            if let Some(record) = self.numbered[id as usize].take() {
                restorer.restore(ObjectKey::Numbered(id), record);
                restorer.check_missing_values()?;
            }
        }
        for (slot, record) in self.anonymous.into_iter().enumerate() {
            if let Some(record) = record {
                restorer.restore_anonymous(slot as u32, record);
                restorer.check_missing_values()?;
            }
        }
        restorer.restore_waifs(self.waifs);
        restorer.world.load_protections();
        Ok((restorer.world, restorer.log))
    }
}

/// Turns records into objects, parents first.
struct Restorer {
    world: World,
    log: Vec<String>,
    keys: Keys,
    /// The slots for each layout and set of permissions.
    shared: HashMap<(u64, *const Permissions), Slots>,
    /// For the layout last seen, the place of each slot in a dump.
    sources: (u64, Vec<u32>),
    missing_values: usize,
}

impl Restorer {
    /// Each repair takes memory that the file has not paid for, so a small one could ask for any amount.
    fn check_missing_values(&mut self) -> Result<(), BuildError> {
        const MOST: usize = 1_000_000;
        if self.missing_values <= MOST {
            return Ok(());
        }
        self.log.push(format!("More than {MOST} property values are missing."));
        Err(BuildError { problems: std::mem::take(&mut self.log) })
    }

    fn restore_anonymous(&mut self, slot: u32, mut record: ObjectRecord) {
        // ToastStunt treats one whose parent is gone as recycled. Its slot stays out of use.
        if !record.parents.as_slice().iter().all(|&parent| self.world.valid(parent)) {
            return self.log.push("An anonymous object has an invalid parent ... recycled.".into());
        }
        (record.location, record.contents, record.children) = (NOTHING, Vec::new(), Vec::new());
        self.world.link(ObjectKey::Anonymous(slot), record.parents.as_slice());
        self.restore(ObjectKey::Anonymous(slot), record);
    }

    fn restore(&mut self, key: ObjectKey, record: ObjectRecord) {
        let mut object = Box::new(Object::new(record.owner, record.parents));
        object.name = Value::Str(record.name);
        object.flags = record.flags;
        object.location = Value::Obj(record.location);
        object.contents = Value::list(record.contents.into_iter().map(Value::Obj));
        object.last_move = record.last_move.map_or(LastMove::Never, LastMove::from_value);
        object.children = record.children.into();
        object.verbs = record.verbs;
        object.verbs.shrink_to_fit();
        for (rank, name) in record.property_names.into_iter().enumerate() {
            if self.world.is_builtin_property(&name) {
                self.log.push(format!("Property {}.{name} has a reserved name", describe(key)));
            }
            let id = match &record.properties {
                PackedProperties::InOrder(_) => SlotId::new(),
                PackedProperties::Keyed(saved) => self.keys.definition(saved, rank),
            };
            object.definitions.get_or_insert_with(Box::<Definitions>::default).push(name, id);
        }
        self.world.note_owner(key, record.owner);
        self.world.owners.extend(object.verbs.iter().map(|verb| verb.owner));
        object.verb_class = self.world.fresh_verb_class(&object);
        (object.layout, object.next_definer) = self.world.fresh_layout(&object);
        match record.properties {
            PackedProperties::InOrder(saved) => self.restore_properties(key, &mut object, saved),
            PackedProperties::Keyed(saved) => {
                let usual = self.default_slots(&object);
                self.keys.restore(&mut object, usual, saved);
            }
        }
        *self.world.entry(key).expect("the table has room") = Some(object);
    }

    fn restore_properties(&mut self, key: ObjectKey, object: &mut Object, saved: OrderedProperties) {
        let sharing_key = (object.layout, saved.permissions.as_ptr());
        let shared = self.shared.get(&sharing_key).cloned();
        let is_shared = shared.is_some();
        object.slots = shared.unwrap_or_else(|| self.default_slots(object));
        if self.sources.0 != object.layout {
            self.sources = (object.layout, vec![NOWHERE; object.slots.len()]);
            for (place, &index) in self.world.dump_order(object).iter().enumerate() {
                self.sources.1[index as usize] = place as u32;
            }
        }
        let sources = &self.sources.1;
        if saved.permissions.len() != sources.len() {
            let (found, expected) = (saved.permissions.len(), sources.len());
            self.missing_values += expected.saturating_sub(found);
            self.log.push(format!(
                "{} has {found} property values for {expected} properties ... fixed.",
                describe(key)
            ));
        }
        if !is_shared {
            let restore = |(slot, &source): (&Slot, &u32)| Slot {
                id: slot.id,
                permissions: saved.permissions.get(source as usize).copied().unwrap_or(slot.permissions),
            };
            let restored = object.slots.iter().zip(sources).map(restore);
            if !restored.clone().eq(object.slots.iter().copied()) {
                object.slots = restored.collect();
            }
            self.shared.insert(sharing_key, object.slots.clone());
        }
        object.values = saved.values;
        let is_in_place = sources.iter().copied().eq(0..saved.permissions.len() as u32);
        if !is_in_place {
            object.values.rearrange(sources);
        }
    }

    /// The slots that the object would have if it were new.
    fn default_slots(&self, object: &Object) -> Slots {
        let inherited = self.world.inherited_slots(object.parents.as_slice());
        let Some(definitions) = &object.definitions else { return inherited };
        let permissions = Permissions::fixed(object.owner(), PropertyFlags::CHOWN).inherited();
        let own = definitions.as_slice().iter().map(|own| Slot { id: own.id, permissions });
        let mut slots: Slots = inherited.iter().copied().chain(own).collect();
        // Only a damaged dump defines a name again below its first definition.
        if let Some(parent) = self.world.object(object.first_parent) {
            for index in object.property_names().filter_map(|name| self.world.find_slot(parent, name)) {
                let hidden = &mut slots.make_mut()[index];
                hidden.id = hidden.id.shadowed();
            }
        }
        slots
    }

    fn restore_waifs(&mut self, saved: Vec<(Waif, Vec<(usize, Value)>)>) {
        let world = &self.world;
        let mut keys_by_class = HashMap::default();
        let mut restored = Vec::with_capacity(saved.len());
        for (waif, values) in saved {
            world.waifs.add(waif.class.get());
            if let Some(class) = world.object(waif.class.get()) {
                let keys =
                    keys_by_class.entry(class.layout).or_insert_with(|| world.waif_property_keys(class));
                let keyed = values.into_iter().filter_map(|(place, value)| Some((*keys.get(place)?, value)));
                waif.properties.replace(keyed.collect());
                waif.layout.set(class.layout);
            }
            restored.push(waif);
        }
        let broken = validation::break_waif_cycles(world, &restored);
        if broken > 0 {
            let plural = if broken > 1 { "s" } else { "" };
            self.log.push(format!("Invalidated {broken} self-referential waif{plural}."));
        }
    }
}

fn describe(key: ObjectKey) -> String {
    match key {
        ObjectKey::Numbered(id) => format!("#{id}"),
        ObjectKey::Anonymous(_) => "*anonymous*".into(),
    }
}
