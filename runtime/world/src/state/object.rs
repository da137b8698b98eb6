//! One object, numbered or anonymous.

use std::cell::{Cell, OnceCell};
use std::collections::{BTreeSet, VecDeque};

use stampede_value::{List, Map, NOTHING, ObjId, Str, Value};

use crate::state::definitions::{Definition, Definitions};
use crate::state::slots::{Permissions, Slots};
use crate::state::values::Values;
use crate::state::verb::Verb;

/// Where the world keeps an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ObjectKey {
    Numbered(ObjId),
    /// The slot that the object's `Anon` handle holds.
    Anonymous(u32),
}

impl From<ObjId> for ObjectKey {
    #[inline]
    fn from(id: ObjId) -> Self {
        Self::Numbered(id)
    }
}

/// The bits of an object's flags, as dumps number them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Flag {
    Player = 1,
    Programmer = 1 << 1,
    Wizard = 1 << 2,
    Read = 1 << 4,
    Write = 1 << 5,
    Fertile = 1 << 7,
    /// Anyone may create anonymous children.
    Anonymous = 1 << 8,
    /// An anonymous object whose `recycle` verb has been called.
    Recycled = 1 << 10,
}

/// An object's parents. Dumps keep `#1` and `{#1}` apart, and so must we.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parents {
    One(ObjId),
    List(Box<[ObjId]>),
}

impl Default for Parents {
    fn default() -> Self {
        Self::One(NOTHING)
    }
}

impl Parents {
    /// None unless it is an object or a list of objects.
    pub fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Obj(parent) => Some(Self::One(*parent)),
            Value::List(list) => list.iter().map(Value::as_obj).collect::<Option<_>>().map(Self::List),
            _ => None,
        }
    }

    pub fn to_value(&self) -> Value {
        match self {
            Self::One(parent) => Value::Obj(*parent),
            Self::List(parents) => Value::list(parents.iter().copied().map(Value::Obj)),
        }
    }

    #[inline]
    pub fn as_slice(&self) -> &[ObjId] {
        match self {
            Self::One(NOTHING) => &[],
            Self::One(parent) => std::slice::from_ref(parent),
            Self::List(parents) => parents,
        }
    }

    pub fn as_mut_slice(&mut self) -> &mut [ObjId] {
        match self {
            Self::One(parent) => std::slice::from_mut(parent),
            Self::List(parents) => parents,
        }
    }

    pub(crate) fn first(&self) -> ObjId {
        self.as_slice().first().copied().unwrap_or(NOTHING)
    }
}

/// The `last_move` property. Its map is built only when someone asks.
pub(crate) enum LastMove {
    Never,
    Moved { time: i64, source: ObjId },
    Other(Value),
}

impl LastMove {
    pub fn to_value(&self) -> Value {
        match self {
            Self::Never => Value::Map(Map::new()),
            Self::Moved { time, source } => Value::Map(
                [("source", Value::Obj(*source)), ("time", Value::Int(*time))].into_iter().collect(),
            ),
            Self::Other(value) => value.clone(),
        }
    }

    pub fn from_value(value: Value) -> Self {
        let Value::Map(map) = &value else { return Self::Other(value) };
        let mut entries = map.iter().map(|(key, value)| (key.as_str().map(Str::as_bytes), value));
        let plain = match (entries.next(), entries.next(), entries.next()) {
            (None, ..) => Some(Self::Never),
            (
                Some((Some(b"source"), &Value::Obj(source))),
                Some((Some(b"time"), &Value::Int(time))),
                None,
            ) => Some(Self::Moved { time, source }),
            _ => None,
        };
        drop(entries);
        plain.unwrap_or(Self::Other(value))
    }
}

/// Their slots.
#[derive(Default)]
pub(crate) struct AnonymousChildren(pub BTreeSet<u32>);

/// The fields that property reads and verb calls touch come first.
#[repr(C)]
pub struct Object {
    pub(crate) slots: Slots,
    pub(crate) values: Values,
    pub(crate) first_parent: ObjId,
    pub(crate) flags: u32,
    /// The `Part`s that changed since the store last asked.
    pub(crate) changed: Cell<u8>,
    /// Whether a change to its number, its verb class or its wizard flag is posted as a notice.
    pub(crate) is_watched: bool,
    /// An anonymous object has been reached through a handle since the collector last cleared this.
    pub(crate) is_touched: Cell<bool>,
    /// Equal for objects whose calls all resolve alike.
    pub(crate) verb_class: u64,
    /// Equal for objects that have the same properties in the same slots.
    pub(crate) layout: u64,
    // The next four are values so that reading them as properties can lend them out.
    pub(crate) owner: Value,
    pub(crate) name: Value,
    pub(crate) location: Value,
    pub(crate) contents: Value,
    pub(crate) last_move: LastMove,
    pub(crate) parents: Parents,
    /// The first parent, or the nearest object above it that defines properties or has several parents.
    pub(crate) next_definer: ObjId,
    pub(crate) children: VecDeque<ObjId>,
    pub(crate) anonymous_children: Option<Box<AnonymousChildren>>,
    pub(crate) verbs: Vec<Verb>,
    pub(crate) definitions: Option<Box<Definitions>>,
    /// The slots that a new child starts with.
    pub(crate) heir_slots: OnceCell<Slots>,
}

impl Object {
    pub(crate) fn new(owner: ObjId, parents: Parents) -> Self {
        Self {
            slots: Slots::default(),
            values: Values::default(),
            first_parent: parents.first(),
            flags: 0,
            changed: Cell::new(0),
            is_watched: false,
            is_touched: Cell::new(false),
            verb_class: 0,
            layout: 0,
            owner: Value::Obj(owner),
            name: Value::Str(Str::empty()),
            location: Value::Obj(NOTHING),
            contents: Value::List(List::new()),
            last_move: LastMove::Never,
            parents,
            next_definer: NOTHING,
            children: VecDeque::new(),
            anonymous_children: None,
            verbs: Vec::new(),
            definitions: None,
            heir_slots: OnceCell::new(),
        }
    }

    #[inline]
    pub fn name(&self) -> &Str {
        self.name.as_str().expect("a name is a string")
    }

    #[inline]
    pub fn owner(&self) -> ObjId {
        self.owner.as_obj().unwrap_or(NOTHING)
    }

    #[inline]
    pub fn location(&self) -> ObjId {
        self.location.as_obj().unwrap_or(NOTHING)
    }

    /// The `contents` property: a list of objects.
    #[inline]
    pub fn contents(&self) -> &List {
        self.contents.as_list().expect("contents are a list")
    }

    pub(crate) fn contents_mut(&mut self) -> &mut List {
        let Value::List(contents) = &mut self.contents else { unreachable!("contents are a list") };
        contents
    }

    pub fn content_ids(&self) -> impl DoubleEndedIterator<Item = ObjId> {
        self.contents().iter().filter_map(Value::as_obj)
    }

    pub fn last_move(&self) -> Value {
        self.last_move.to_value()
    }

    /// All the flag bits, as a dump holds them.
    pub fn flags(&self) -> u32 {
        self.flags
    }

    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.flags & flag as u32 != 0
    }

    pub fn parents(&self) -> &Parents {
        &self.parents
    }

    /// The first parent, or `#-1`.
    #[inline]
    pub fn parent(&self) -> ObjId {
        self.first_parent
    }

    #[inline]
    pub(crate) fn has_several_parents(&self) -> bool {
        self.parents.as_slice().len() > 1
    }

    pub fn children(&self) -> impl DoubleEndedIterator<Item = ObjId> + ExactSizeIterator {
        self.children.iter().copied()
    }

    /// Equal for objects that resolve all calls alike.
    #[inline]
    pub fn verb_class(&self) -> u64 {
        self.verb_class
    }

    pub fn verbs(&self) -> &[Verb] {
        &self.verbs
    }

    /// The names of the properties defined here, in order.
    pub fn property_names(&self) -> impl ExactSizeIterator<Item = &Str> {
        self.definitions_by_age().map(|(_, definition)| &definition.name)
    }

    /// The same, as a MOO list.
    pub fn property_list(&self) -> List {
        self.definitions.as_ref().map_or_else(List::new, |own| own.names().clone())
    }

    /// How many properties it has, inherited ones included.
    pub fn property_count(&self) -> usize {
        self.slots.len()
    }

    /// The values that are not clear, in no particular order.
    pub fn own_values(&self) -> &[Value] {
        self.values.as_slice()
    }

    /// In the order that MOO code and dumps see, each with its position in [`definitions`](Self::definitions).
    pub(crate) fn definitions_by_age(&self) -> impl ExactSizeIterator<Item = (usize, &Definition)> {
        (0..self.definitions().len()).map(|rank| {
            let position = self.definitions.as_ref().map_or(rank, |own| own.position_by_age(rank));
            (position, &self.definitions()[position])
        })
    }

    /// In the order of their slots.
    pub(crate) fn definitions(&self) -> &[Definition] {
        self.definitions.as_ref().map_or(&[], |definitions| definitions.as_slice())
    }

    pub(crate) fn slots_mut(&mut self) -> &mut Slots {
        self.heir_slots.take();
        &mut self.slots
    }

    pub(crate) fn heir_slots(&self) -> &Slots {
        self.heir_slots.get_or_init(|| self.slots.map_permissions(Permissions::inherited))
    }
}
