//! The table of objects, and the questions about them that every part of the server asks.

use std::cell::RefCell;
use std::ops::Index;

use foldhash::{HashMap, HashSet};
use stampede_value::{Dialect, List, ObjId, SYSTEM, Str, Value};

use crate::changes::{ChangeLog, Part};
use crate::collector::Collector;
use crate::layout::LayoutCaches;
use crate::object::{Flag, LastMove, Object, ObjectKey};
use crate::verb_lookup::VerbCache;
use crate::waifs::{Places, WaifCensus};

pub struct World {
    pub(crate) objects: Vec<Option<Box<Object>>>,
    pub(crate) anonymous: Vec<Option<Box<Object>>>,
    pub(crate) free_anonymous_slots: Vec<u32>,
    pub(crate) dialect: Dialect,
    pub(crate) players: List,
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
    pub(crate) waifs: WaifCensus,
    /// By the class's layout.
    pub(crate) waif_places: RefCell<HashMap<u64, Places>>,
    pub(crate) collector: Collector,
    pub(crate) changes: ChangeLog,
}

impl World {
    /// A world with no objects.
    pub fn new(dialect: Dialect) -> Self {
        Self {
            objects: Vec::new(),
            anonymous: Vec::new(),
            free_anonymous_slots: Vec::new(),
            dialect,
            players: List::new(),
            protected: 0,
            truth_values: [Value::Int(0), Value::Int(1)],
            owners: HashSet::default(),
            records_moves: dialect.has_extra_builtin_properties(),
            wizard_change: None,
            layouts: LayoutCaches::new(),
            verb_cache: VerbCache::new(),
            waifs: WaifCensus::default(),
            waif_places: RefCell::default(),
            collector: Collector::new(),
            changes: ChangeLog::default(),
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

    /// For changes to what is derived from the rest and never saved. Others go through `edit`.
    #[inline]
    pub(crate) fn unrecorded(&mut self, key: ObjectKey) -> &mut Object {
        self.entry(key).and_then(|entry| entry.as_deref_mut()).expect("the object is valid")
    }

    /// The valid object, numbered or anonymous, that a value refers to.
    #[inline]
    pub fn key_of(&self, value: &Value) -> Option<ObjectKey> {
        let key = match value {
            Value::Obj(id) => ObjectKey::Numbered(*id),
            Value::Anon(anon) => ObjectKey::Anonymous(anon.slot.get()),
            _ => return None,
        };
        self.get(key).map(|_| key)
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

    /// The valid numbered objects, in order.
    pub fn objects(&self) -> impl Iterator<Item = (ObjId, &Object)> {
        self.objects.iter().enumerate().filter_map(|(id, object)| Some((id as ObjId, object.as_deref()?)))
    }

    pub fn anonymous_objects(&self) -> impl Iterator<Item = (u32, &Object)> {
        self.anonymous.iter().enumerate().filter_map(|(slot, object)| Some((slot as u32, object.as_deref()?)))
    }

    /// The keys of all objects, the numbered ones first.
    pub fn keys(&self) -> Vec<ObjectKey> {
        let numbered = self.objects().map(|(id, _)| ObjectKey::Numbered(id));
        numbered.chain(self.anonymous_objects().map(|(slot, _)| ObjectKey::Anonymous(slot))).collect()
    }

    /// What `players()` returns.
    pub fn players(&self) -> &List {
        &self.players
    }

    pub fn set_name(&mut self, key: impl Into<ObjectKey>, name: Str) {
        self.edit(key.into(), Part::Header).name = Value::Str(name);
    }

    pub fn set_flag(&mut self, key: impl Into<ObjectKey>, flag: Flag, on: bool) {
        let key = key.into();
        let object = self.edit(key, Part::Header);
        object.flags = if on { object.flags | flag as u32 } else { object.flags & !(flag as u32) };
        if let (Flag::Player, ObjectKey::Numbered(id)) = (flag, key) {
            match (self.players.position(&Value::Obj(id), true), on) {
                (None, true) => self.players.push(Value::Obj(id)),
                (Some(position), false) => drop(self.players.remove(position)),
                _ => {}
            }
            self.changes.players = true;
        }
    }

    /// Sets every `last_move` to 0 and keeps it so, as ToastStunt's `--clear-move` does.
    pub fn stop_recording_moves(&mut self) {
        self.records_moves = false;
        for key in self.keys() {
            self.edit(key, Part::Header).last_move = LastMove::Other(Value::ZERO);
        }
    }

    /// A property of `$server_options`.
    pub fn server_option(&self, name: &str) -> Option<Value> {
        self.listener_option(SYSTEM, name)
    }

    /// An integer from `$server_options`, for the options that are seldom read.
    pub fn integer_option(&self, name: &str, default: i64) -> i64 {
        self.server_option(name).and_then(|value| value.as_int()).unwrap_or(default)
    }

    /// A property of the listener's own `server_options` if it has one, else of `$server_options`.
    pub fn listener_option(&self, listener: ObjId, name: &str) -> Option<Value> {
        let options_name = Str::new("server_options");
        let options =
            self.property(listener, &options_name).or_else(|| self.property(SYSTEM, &options_name))?;
        self.property(options.as_obj()?, &Str::new(name))
    }
}

impl<K: Into<ObjectKey>> Index<K> for World {
    type Output = Object;

    #[inline]
    fn index(&self, key: K) -> &Object {
        self.get(key.into()).expect("the object is valid")
    }
}
