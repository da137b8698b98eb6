//! Turns the bytes of a row back into values. None means that the row is damaged.

use foldhash::HashMap;
use smallvec::SmallVec;
use stampede_value::{Anon, Dialect, Error, List, Map, NOTHING, Str, Value, Waif, with_stack};
use stampede_world::WorldBuilder;

use super::fields::Field;
use super::large_reading::{self, StoredValues};
use super::large_values::address_of;
use super::layout::tag;
use super::ledger::Use;
use crate::durable::log::wire;
use crate::read::StringPool;

/// What rows refer to, by id.
pub struct Referents {
    /// The store's format version.
    pub version: i32,
    /// That of the world which the verbs are for.
    pub dialect: Dialect,
    pub large: StoredValues,
    /// What stands for a large value that is not there.
    pub absent: Value,
    /// Waifs come out as words, for a reader that does not have their rows.
    pub only_names_waifs: bool,
    pub waifs: HashMap<i64, Waif>,
    pub anonymous: HashMap<i64, Anon>,
    strings: StringPool,
}

impl Referents {
    /// `size` is about how many bytes will be decoded.
    pub fn new(version: i32, size: usize) -> Self {
        Self {
            version,
            dialect: Dialect::ToastStunt,
            large: StoredValues::default(),
            absent: Value::ZERO,
            only_names_waifs: false,
            waifs: HashMap::default(),
            anonymous: HashMap::default(),
            strings: StringPool::for_input_of(size),
        }
    }

    pub fn waif(&mut self, id: i64) -> &Waif {
        self.waifs.entry(id).or_insert_with(|| WorldBuilder::waif_handle(NOTHING, NOTHING))
    }

    pub fn anonymous(&mut self, id: i64) -> &Anon {
        let slot = self.anonymous.len() as u32;
        self.anonymous.entry(id).or_insert_with(|| WorldBuilder::anonymous_handle(slot))
    }
}

pub struct Decoder<'a> {
    pub rest: &'a [u8],
    pub referents: &'a mut Referents,
    /// As in the encoder.
    pub place: u64,
    pub used: Vec<Use>,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8], referents: &'a mut Referents) -> Self {
        Self { rest: bytes, referents, place: 0, used: Vec::new() }
    }

    #[inline]
    pub fn get<T: Field>(&mut self) -> Option<T> {
        T::get(self)
    }

    /// Reads items until the row ends.
    #[inline]
    pub fn all<T>(&mut self, items: &mut Vec<T>, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<()> {
        while !self.rest.is_empty() {
            items.push(read(self)?);
        }
        Some(())
    }

    #[inline]
    pub fn byte(&mut self) -> Option<u8> {
        wire::take_byte(&mut self.rest)
    }

    #[inline]
    pub fn number(&mut self) -> Option<i64> {
        wire::take_number(&mut self.rest)
    }

    #[inline]
    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        wire::take_bytes(&mut self.rest)
    }

    /// A string that was written as bytes.
    #[inline]
    pub fn text(&mut self) -> Option<Str> {
        let bytes = self.bytes()?;
        Some(self.referents.strings.get(bytes))
    }

    /// Each item takes a byte at least.
    pub fn count(&mut self) -> Option<usize> {
        self.get().filter(|&count| count <= self.rest.len())
    }

    /// A value that stands alone, as in a property.
    #[inline]
    pub(super) fn placed_value(&mut self) -> Option<Value> {
        let is_large = self.rest.first() == Some(&tag::LARGE);
        let value = self.value()?;
        if is_large {
            self.used.extend(address_of(&value).map(|address| Use { place: self.place, address }));
        }
        self.place = self.place.wrapping_add(1);
        Some(value)
    }

    #[inline]
    pub(super) fn value(&mut self) -> Option<Value> {
        Some(match self.byte()? {
            tag::INT => Value::Int(self.number()?),
            tag::OBJ => Value::Obj(self.number()?),
            tag::STR => Value::Str(self.text()?),
            other => return self.rare_value(other),
        })
    }

    fn rare_value(&mut self, tag: u8) -> Option<Value> {
        Some(match tag {
            tag::ERR => Value::Err(Error::from_code(self.number()?)?),
            tag::UNBOUND => Value::Unbound,
            tag::FLOAT => Value::Float(f64::from_bits(self.number()? as u64)),
            tag::BOOL => Value::Bool(self.number()? != 0),
            tag::LIST => with_stack(|| self.list())?,
            tag::MAP => with_stack(|| self.map())?.into(),
            tag::ANON => Value::Anon(match self.number()? {
                // Each is another, or those that are keys of one map would merge.
                0 => WorldBuilder::invalid_anonymous_handle(),
                id => self.referents.anonymous(id).clone(),
            }),
            tag::WAIF => match self.number()? {
                id if self.referents.only_names_waifs => Value::str(format!("(waif {id})")),
                id => Value::Waif(self.referents.waif(id).clone()),
            },
            tag::LARGE => match self.number()? {
                id if self.referents.large.is_held(id) => large_reading::value(self.referents, id)?,
                _ if self.referents.version == 1 => return None,
                _ => self.referents.absent.clone(),
            },
            _ => return None,
        })
    }

    fn list(&mut self) -> Option<Value> {
        let mut is_whole = true;
        let list = List::from_fn(self.count()?, |_| {
            is_whole.then(|| self.value()).flatten().unwrap_or_else(|| {
                is_whole = false;
                Value::ZERO
            })
        });
        is_whole.then_some(list.into())
    }

    fn map(&mut self) -> Option<Map> {
        let entries = (0..self.count()?).map(|_| Some([self.value().filter(Value::is_key)?, self.value()?]));
        Some(Map::from_listing(&entries.collect::<Option<SmallVec<[_; 8]>>>()?))
    }
}
