//! The table of objects, and the questions about them that every part of the server asks.

use std::ops::Index;

use foldhash::HashSet;
use stampede_value::{Dialect, List, ObjId, SYSTEM, Value};

use crate::state::change_log::{ChangeLog, Part};
use crate::state::collector::Collector;
use crate::state::events::EventLog;
use crate::state::free_numbers::FreeNumbers;
use crate::state::kin_cache::KinCache;
use crate::state::layout_caches::LayoutCaches;
use crate::state::notices::{NoticeBoard, Notices};
use crate::state::object::{Flag, Object, ObjectKey};
use crate::state::players::Players;
use crate::state::verb_cache::VerbCache;
use crate::state::waif_tables::{PlacesCache, WaifCensus};

pub struct World {
    pub(crate) objects: Vec<Option<Box<Object>>>,
    pub(crate) anonymous: Vec<Option<Box<Object>>>,
    pub(crate) free_anonymous_slots: Vec<u32>,
    pub(crate) dialect: Dialect,
    pub(crate) players: Players,
    pub(crate) free_numbers: FreeNumbers,
    /// A bit for each built-in property that only wizards may use.
    pub(crate) protected: u16,
    /// 0 and 1, for reads of flags to lend out.
    pub(crate) truth_values: [Value; 2],
    /// Everyone who may own something besides themselves. Recycling anyone else needs no search.
    pub(crate) owners: HashSet<ObjId>,
    pub(crate) records_moves: bool,
    pub(crate) wizard_change: Option<ObjId>,
    pub(crate) layouts: LayoutCaches,
    pub(crate) verb_cache: VerbCache,
    pub(crate) kin: KinCache,
    pub(crate) waifs: WaifCensus,
    pub(crate) waif_places: PlacesCache,
    pub(crate) collector: Collector,
    pub changes: ChangeLog,
    pub events: EventLog,
    pub(crate) notices: NoticeBoard,
}

impl World {
    /// A world with no objects.
    pub fn new(dialect: Dialect) -> Self {
        Self {
            objects: Vec::new(),
            anonymous: Vec::new(),
            free_anonymous_slots: Vec::new(),
            dialect,
            players: Players::default(),
            free_numbers: FreeNumbers::default(),
            protected: 0,
            truth_values: [Value::Int(0), Value::Int(1)],
            owners: HashSet::default(),
            records_moves: dialect.has_extra_builtin_properties(),
            wizard_change: None,
            layouts: LayoutCaches::new(),
            verb_cache: VerbCache::new(),
            kin: KinCache::new(),
            waifs: WaifCensus::default(),
            waif_places: PlacesCache::default(),
            collector: Collector::new(),
            changes: ChangeLog::default(),
            events: EventLog::default(),
            notices: NoticeBoard::default(),
        }
    }

    #[inline]
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    #[inline(always)]
    pub fn object(&self, id: ObjId) -> Option<&Object> {
        self.objects.get(usize::try_from(id).unwrap_or(usize::MAX))?.as_deref()
    }

    #[inline]
    pub fn get(&self, key: ObjectKey) -> Option<&Object> {
        match key {
            ObjectKey::Numbered(id) => self.object(id),
            ObjectKey::Anonymous(slot) => self.anonymous.get(slot as usize)?.as_deref(),
        }
    }

    #[inline]
    pub(crate) fn entry(&mut self, key: ObjectKey) -> Option<&mut Option<Box<Object>>> {
        match key {
            ObjectKey::Numbered(id) => self.objects.get_mut(usize::try_from(id).ok()?),
            ObjectKey::Anonymous(slot) => self.anonymous.get_mut(slot as usize),
        }
    }

    #[inline]
    pub(crate) fn edit(&mut self, key: ObjectKey, part: Part) -> &mut Object {
        self.edit_parts(key, part as u8)
    }

    #[inline]
    pub(crate) fn edit_parts(&mut self, key: ObjectKey, parts: u8) -> &mut Object {
        if key == ObjectKey::Numbered(SYSTEM) && parts & Part::PROPERTIES != 0 {
            self.notices.post_system_change();
        }
        self.recorded(key, parts)
    }

    /// For moving an object's slots. The store keys values by their definitions, so that is no change to it.
    #[inline]
    pub(crate) fn rearranged(&mut self, key: ObjectKey) -> &mut Object {
        if key == ObjectKey::Numbered(SYSTEM) {
            self.notices.post_system_change();
        }
        self.unrecorded(key)
    }

    /// Like [`edit`](Self::edit), for a caller that posts its own notices.
    #[inline]
    pub(crate) fn recorded(&mut self, key: ObjectKey, parts: u8) -> &mut Object {
        let entry = match key {
            ObjectKey::Numbered(id) => &mut self.objects[id as usize],
            ObjectKey::Anonymous(slot) => &mut self.anonymous[slot as usize],
        };
        let object = entry.as_deref_mut().expect("the object is valid");
        self.changes.record(key, object, parts);
        object
    }

    /// For changes to what is derived from the rest and never saved. Others go through `edit`.
    #[inline]
    pub(crate) fn unrecorded(&mut self, key: ObjectKey) -> &mut Object {
        self.entry(key).and_then(|entry| entry.as_deref_mut()).expect("the object is valid")
    }

    /// The valid object, numbered or anonymous, that a value refers to.
    ///
    /// Whatever reads or writes an anonymous object's properties for MOO code must find it here, or set
    /// `is_touched` as machine code does. That is how a collection learns what happened between its slices.
    #[inline]
    pub fn key_of(&self, value: &Value) -> Option<ObjectKey> {
        match value {
            Value::Obj(id) => self.object(*id).map(|_| ObjectKey::Numbered(*id)),
            Value::Anon(anon) => {
                let key = ObjectKey::Anonymous(anon.slot.get());
                self.get(key)?.is_touched.set(true);
                Some(key)
            }
            _ => None,
        }
    }

    #[inline]
    pub fn object_of(&self, value: &Value) -> Option<&Object> {
        self.get(self.key_of(value)?)
    }

    #[inline]
    pub fn valid(&self, id: ObjId) -> bool {
        self.object(id).is_some()
    }

    #[inline]
    pub fn is_wizard(&self, id: ObjId) -> bool {
        self.object(id).is_some_and(|object| object.has(Flag::Wizard))
    }

    #[inline]
    pub fn is_programmer(&self, id: ObjId) -> bool {
        self.object(id).is_some_and(|object| object.has(Flag::Programmer))
    }

    #[inline]
    pub fn is_player(&self, id: ObjId) -> bool {
        self.object(id).is_some_and(|object| object.has(Flag::Player))
    }

    /// Whether `programmer` is `owner` or a wizard.
    #[inline]
    pub fn acts_for(&self, programmer: ObjId, owner: ObjId) -> bool {
        programmer == owner || self.is_wizard(programmer)
    }

    /// Whether the object has the flag, or `programmer` needs none.
    pub fn allows(&self, object: &Object, programmer: ObjId, flag: Flag) -> bool {
        object.has(flag) || self.acts_for(programmer, object.owner())
    }

    /// The highest number ever given out, or -1.
    #[inline]
    pub fn max_object(&self) -> ObjId {
        self.objects.len() as ObjId - 1
    }

    /// The numbers from `start` up to the highest that no object has, in order.
    pub fn free_numbers(&self, start: ObjId) -> impl Iterator<Item = ObjId> {
        let gather = || (0..=self.max_object()).filter(|&id| !self.valid(id)).collect();
        self.free_numbers.get(gather).range(start..).copied()
    }

    /// The valid numbered objects, in order.
    pub fn objects(&self) -> impl Iterator<Item = (ObjId, &Object)> {
        self.objects.iter().enumerate().filter_map(|(id, object)| Some((id as ObjId, object.as_deref()?)))
    }

    pub fn anonymous_objects(&self) -> impl Iterator<Item = (u32, &Object)> {
        self.anonymous.iter().enumerate().filter_map(|(slot, object)| Some((slot as u32, object.as_deref()?)))
    }

    /// The keys of all objects, the numbered ones first.
    pub(crate) fn keys(&self) -> Vec<ObjectKey> {
        let numbered = self.objects().map(|(id, _)| ObjectKey::Numbered(id));
        numbered.chain(self.anonymous_objects().map(|(slot, _)| ObjectKey::Anonymous(slot))).collect()
    }

    #[inline(always)]
    pub fn has_notices(&self) -> bool {
        self.notices.is_due()
    }

    pub fn take_notices(&mut self) -> Notices {
        self.notices.take()
    }

    /// Asks for one notice when the object is recycled or renumbered, or its verb class or wizard flag changes.
    pub fn watch(&mut self, id: ObjId) {
        self.unrecorded(id.into()).is_watched = true;
    }

    pub(crate) fn post_if_watched(&mut self, key: ObjectKey) {
        // Whoever still cares watches it again on reading the notice.
        if std::mem::take(&mut self.unrecorded(key).is_watched) {
            self.notices.post_watched();
        }
    }

    /// What `players()` returns.
    pub fn players(&self) -> &List {
        self.players.list()
    }
}

impl<K: Into<ObjectKey>> Index<K> for World {
    type Output = Object;

    #[inline]
    fn index(&self, key: K) -> &Object {
        self.get(key.into()).expect("the object is valid")
    }
}
