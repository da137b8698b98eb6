//! What belongs to a task and not to any of its frames.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use stampede_value::{Map, Value};

/// Most tasks have nothing here, and pay one word.
#[derive(Clone, Default)]
pub struct TaskContext(Option<Box<Contents>>);

#[derive(Clone, Default)]
struct Contents {
    local: Option<Value>,
    keyed: HashMap<Key, Value>,
    time_sliced: bool,
}

impl TaskContext {
    /// What `task_local()` gives.
    pub fn local(&self) -> Value {
        self.0.as_ref().and_then(|contents| contents.local.clone()).unwrap_or_else(|| Map::new().into())
    }

    pub fn set_local(&mut self, value: Value) {
        self.0.get_or_insert_default().local = Some(value);
    }

    /// What `task_local(key)` gives.
    pub fn keyed(&self, key: &Value) -> Option<&Value> {
        self.0.as_ref()?.keyed.get(&Key::new(key.clone()))
    }

    pub fn set_keyed(&mut self, key: Value, value: Value) {
        self.0.get_or_insert_default().keyed.insert(Key::new(key), value);
    }

    /// Every key with its value, in no particular order.
    pub fn keyed_entries(&self) -> impl Iterator<Item = (&Value, &Value)> {
        self.0.iter().flat_map(|contents| &contents.keyed).map(|(key, value)| (&key.value, value))
    }

    #[inline]
    pub fn is_time_sliced(&self) -> bool {
        self.0.as_ref().is_some_and(|contents| contents.time_sliced)
    }

    pub fn set_time_sliced(&mut self, time_sliced: bool) {
        if time_sliced != self.is_time_sliced() {
            self.0.get_or_insert_default().time_sliced = time_sliced;
        }
    }

    pub(crate) fn held_values(&self) -> impl Iterator<Item = &Value> {
        let local = self.0.iter().flat_map(|contents| &contents.local);
        local.chain(self.keyed_entries().flat_map(|(key, value)| [key, value]))
    }
}

/// Any value as a key. A MOO map will not do, because it refuses lists and maps.
#[derive(Clone)]
struct Key {
    digest: u64,
    value: Value,
}

impl Key {
    fn new(value: Value) -> Self {
        let mut hasher = foldhash::quality::FixedState::default().build_hasher();
        digest(&value, &mut hasher);
        Self { digest: hasher.finish(), value }
    }
}

/// Alike for values that differ only in the case of ASCII letters.
fn digest(value: &Value, hasher: &mut impl Hasher) {
    let mut pending = Vec::new();
    let mut next = Some(value);
    while let Some(value) = next {
        value.type_of().hash(hasher);
        match value {
            Value::Int(number) | Value::Obj(number) => number.hash(hasher),
            // Adding zero turns -0.0 into 0.0.
            Value::Float(number) => (number + 0.0).to_bits().hash(hasher),
            Value::Err(error) => error.code().hash(hasher),
            Value::Bool(truth) => truth.hash(hasher),
            Value::Str(text) => text.folded_hash().hash(hasher),
            Value::List(list) => pending.extend(list),
            Value::Map(map) => pending.extend(map.keys().chain(map.values())),
            Value::Anon(anon) => anon.serial().hash(hasher),
            Value::Waif(waif) => waif.serial().hash(hasher),
            Value::Unbound => {}
        }
        next = pending.pop();
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.digest.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest && self.value.equals(&other.value, false)
    }
}

impl Eq for Key {}
