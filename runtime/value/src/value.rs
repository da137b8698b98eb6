//! The value type itself: its tags, copying, truth and size.

use std::mem::{ManuallyDrop, MaybeUninit};

use crate::{Anon, Error, List, Map, Str, Waif, count, layout};

pub type ObjId = i64;

type Word = MaybeUninit<u64>;

pub const SYSTEM: ObjId = 0;
pub const NOTHING: ObjId = -1;
pub const AMBIGUOUS: ObjId = -2;
pub const FAILED_MATCH: ObjId = -3;

/// Any MOO value. `==` is exact (MOO's `equal()`); [`Value::equals`] is MOO's `==`.
#[repr(u64)]
pub enum Value {
    Int(i64) = layout::INT,
    Obj(ObjId) = layout::OBJ,
    Err(Error) = layout::ERR,
    /// What a variable holds before its first assignment.
    Unbound = layout::UNBOUND,
    Float(f64) = layout::FLOAT,
    Bool(bool) = layout::BOOL,
    Str(Str) = layout::STR,
    List(List) = layout::LIST,
    Map(Map) = layout::MAP,
    Anon(Anon) = layout::ANON,
    Waif(Waif) = layout::WAIF,
}

/// A value's type. The numbers are those of `typeof()` and of dumps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Int = 0,
    Obj = 1,
    Str = 2,
    Err = 3,
    List = 4,
    Unbound = 6,
    Float = 9,
    Map = 10,
    Anon = 12,
    Waif = 13,
    Bool = 14,
}

impl Type {
    pub fn code(self) -> i64 {
        self as i64
    }

    /// The word that ToastStunt's type errors use.
    pub fn name(self) -> &'static str {
        match self {
            Type::Int => "integer",
            Type::Obj => "object",
            Type::Str => "string",
            Type::Err => "error",
            Type::List => "list",
            Type::Unbound => "unknown type",
            Type::Float => "float",
            Type::Map => "map",
            Type::Anon => "anonymous object",
            Type::Waif => "waif",
            Type::Bool => "bool",
        }
    }
}

macro_rules! accessors {
    ($($name:ident $variant:ident $type:ty;)* & $($ref_name:ident $ref_type:ident;)*) => {
        $(#[inline] pub fn $name(&self) -> Option<$type> {
            if let Value::$variant(inner) = *self { Some(inner) } else { None }
        })*
        $(#[inline] pub fn $ref_name(&self) -> Option<&$ref_type> {
            if let Value::$ref_type(inner) = self { Some(inner) } else { None }
        })*
    };
}

impl Value {
    pub const ZERO: Value = Value::Int(0);

    accessors! {
        as_int Int i64; as_obj Obj ObjId; as_float Float f64; as_err Err Error;
        & as_str Str; as_list List; as_map Map; as_anon Anon; as_waif Waif;
    }

    /// The integer 1 or 0, which is what MOO's tests give.
    #[inline]
    pub fn flag(truth: bool) -> Value {
        Value::Int(i64::from(truth))
    }

    #[inline]
    pub fn str(text: impl AsRef<[u8]>) -> Value {
        Value::Str(Str::new(text))
    }

    #[inline]
    pub fn list(items: impl IntoIterator<Item = Value>) -> Value {
        Value::List(items.into_iter().collect())
    }

    /// One of the tags in [`layout`].
    #[inline]
    pub fn tag(&self) -> u64 {
        // SAFETY: a `repr(u64)` enum starts with its discriminant.
        unsafe { *std::ptr::from_ref(self).cast::<u64>() }
    }

    #[inline]
    pub fn is_heap(&self) -> bool {
        self.tag() & layout::HEAP_BIT != 0
    }

    #[inline]
    pub fn type_of(&self) -> Type {
        match self {
            Value::Int(_) => Type::Int,
            Value::Obj(_) => Type::Obj,
            Value::Err(_) => Type::Err,
            Value::Unbound => Type::Unbound,
            Value::Float(_) => Type::Float,
            Value::Bool(_) => Type::Bool,
            Value::Str(_) => Type::Str,
            Value::List(_) => Type::List,
            Value::Map(_) => Type::Map,
            Value::Anon(_) => Type::Anon,
            Value::Waif(_) => Type::Waif,
        }
    }

    #[inline]
    pub fn is_true(&self) -> bool {
        if let Value::Int(number) = self {
            return *number != 0;
        }
        match self {
            Value::Float(number) => *number != 0.0,
            Value::Bool(truth) => *truth,
            Value::Str(text) => !text.is_empty(),
            Value::List(list) => !list.is_empty(),
            Value::Map(map) => !map.is_empty(),
            _ => false,
        }
    }

    /// Whether a map accepts it as a key.
    #[inline]
    pub fn is_key(&self) -> bool {
        !matches!(self, Value::List(_) | Value::Map(_))
    }

    /// ToastStunt's `value_bytes()`, in constant time, but with 8 bytes for whatever is behind a handle.
    /// Size limits are checked against it, which also bounds any walk over shared structure.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        if !self.is_heap() {
            return if self.tag() == layout::FLOAT { layout::FLOAT_BYTES as usize } else { 16 };
        }
        // Tests, because the jump table that a `match` becomes is poorly predicted.
        if let Value::Str(text) = self {
            return layout::STRING_OVERHEAD as usize + text.len();
        }
        if let Value::List(list) = self { 16 + list.content_bytes() } else { self.rare_bytes() }
    }

    #[inline(never)]
    fn rare_bytes(&self) -> usize {
        16 + self.as_map().map_or(8, Map::content_bytes)
    }

    /// The reference count of a heap value.
    ///
    /// # Safety
    /// `self.is_heap()` must hold.
    #[inline]
    unsafe fn count(&self) -> *mut u32 {
        // SAFETY: every heap payload is a pointer to a block that starts with its count.
        unsafe { *std::ptr::from_ref(self).cast::<*mut u32>().add(1) }
    }

    /// Drops the value without the call and the switch on its type that `drop` costs.
    #[inline(always)]
    pub fn release(self) {
        let value = ManuallyDrop::new(self);
        if value.is_heap() {
            // SAFETY: it is a heap value, and we own one of its references.
            unsafe {
                let count = value.count();
                if !count::lower(count) {
                    drop_last(value.tag(), count);
                }
            }
        }
    }

    /// Assigns, releasing the old value the quick way.
    #[inline(always)]
    pub fn set(&mut self, value: Value) {
        self.replace(value).release();
    }

    #[inline(always)]
    pub fn replace(&mut self, value: Value) -> Value {
        // SAFETY: the old value is moved out before the new one is written over it.
        unsafe {
            let old = Value::read(self);
            value.write(self);
            old
        }
    }

    /// `ptr::read`, a word at a time. Values are usually stored that way, and the single wide load that the
    /// compiler would choose stalls until both stores have finished.
    ///
    /// # Safety
    /// As for `ptr::read`.
    #[inline(always)]
    pub unsafe fn read(source: *const Value) -> Value {
        let words = source.cast::<Word>();
        // SAFETY: a value is two words.
        unsafe { std::mem::transmute::<[Word; 2], Value>([words.read(), words.add(1).read_volatile()]) }
    }

    /// The same value, moved with [`Value::read`]. For one that a call has just returned.
    #[inline(always)]
    pub fn by_words(self) -> Value {
        // SAFETY: the original is forgotten.
        unsafe { Value::read(&*ManuallyDrop::new(self)) }
    }

    /// `ptr::write`, a word at a time.
    ///
    /// # Safety
    /// As for `ptr::write`.
    #[inline(always)]
    pub unsafe fn write(self, target: *mut Value) {
        let words = target.cast::<Word>();
        // SAFETY: a value is two words.
        unsafe {
            let [tag, payload] = std::mem::transmute::<Value, [Word; 2]>(self);
            words.write(tag);
            words.add(1).write_volatile(payload);
        }
    }

    /// Moves the value out, leaving 0.
    #[inline(always)]
    pub fn take(&mut self) -> Value {
        self.replace(Value::ZERO)
    }

    /// Like [`Value::drop_parts`], for what is known to be a string.
    pub extern "C" fn drop_text(text: Str) {
        drop(text);
    }

    /// The same for a list.
    pub extern "C" fn drop_list(list: List) {
        drop(list);
    }

    /// Drops the heap value with this tag and payload.
    ///
    /// # Safety
    /// They must be the two words of a heap value that the caller owns.
    pub unsafe extern "C" fn drop_parts(tag: u64, payload: *mut u32) {
        // SAFETY: passed on to the caller.
        unsafe { drop_last(tag, payload) }
    }
}

#[inline(never)]
unsafe fn drop_last(tag: u64, payload: *mut u32) {
    #[repr(C)]
    struct Parts(u64, *mut u32);
    // SAFETY: callers pass the two words of a value they own.
    let value = unsafe { std::mem::transmute::<Parts, Value>(Parts(tag, payload)) };
    // Strings and lists first, because the jump table in `drop` is poorly predicted.
    match value {
        Value::Str(text) => drop(text),
        Value::List(list) => drop(list),
        _ => drop_rare(value),
    }
}

#[inline(never)]
fn drop_rare(value: Value) {
    drop(value);
}

impl Clone for Value {
    #[inline(always)]
    fn clone(&self) -> Value {
        // SAFETY: the bitwise copy owns the reference that is added here.
        unsafe {
            let copy = Value::read(self);
            if copy.is_heap() {
                count::raise(copy.count());
            }
            copy
        }
    }
}

impl Default for Value {
    fn default() -> Self {
        Value::ZERO
    }
}

macro_rules! conversions {
    ($($type:ty => |$from:ident| $value:expr;)*) => {
        $(impl From<$type> for Value {
            #[inline]
            fn from($from: $type) -> Value { $value }
        })*
    };
}

conversions! {
    i64 => |number| Value::Int(number);
    usize => |count| Value::Int(count as i64);
    f64 => |number| Value::Float(number);
    Error => |error| Value::Err(error);
    Str => |text| Value::Str(text);
    &str => |text| Value::str(text);
    String => |text| Value::str(text);
    List => |list| Value::List(list);
    Vec<Value> => |items| Value::list(items);
    Map => |map| Value::Map(map);
}
