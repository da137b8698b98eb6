//! Turns the bytes of a row back into values. None means that the row is damaged.

use foldhash::HashMap;
use stampede_value::{Anon, Error, Map, NOTHING, Value, Waif, with_stack};
use stampede_world::WorldBuilder;

use super::fields::Field;
use super::ledger::Ledger;
use super::rows::tag;
use crate::read::StringPool;

/// What rows refer to, by id.
pub(super) struct Referents {
    pub ledger: Ledger,
    /// Each with whether it has a waif or an anonymous object inside.
    pub large_values: HashMap<i64, (Value, bool)>,
    pub waifs: HashMap<i64, Waif>,
    pub anonymous: HashMap<i64, Anon>,
    pub strings: StringPool,
}

impl Referents {
    pub fn waif(&mut self, id: i64) -> &Waif {
        self.waifs.entry(id).or_insert_with(|| {
            let waif = WorldBuilder::waif_handle(NOTHING, NOTHING);
            self.ledger.add_waif(id, waif.serial());
            waif
        })
    }

    pub fn anonymous(&mut self, id: i64) -> &Anon {
        let slot = self.anonymous.len() as u32;
        self.anonymous.entry(id).or_insert_with(|| WorldBuilder::anonymous_handle(slot))
    }
}

pub(super) struct Decoder<'a> {
    pub rest: &'a [u8],
    pub referents: &'a mut Referents,
    pub used: Vec<i64>,
    pub has_handles: bool,
}

impl<'a> Decoder<'a> {
    #[inline]
    pub fn get<T: Field>(&mut self) -> Option<T> {
        T::get(self)
    }

    #[inline]
    pub fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    #[inline]
    pub fn number(&mut self) -> Option<i64> {
        let mut bits = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            bits |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((bits >> 1) as i64 ^ -((bits & 1) as i64));
            }
        }
        None
    }

    #[inline]
    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length: usize = self.get()?;
        self.rest.split_off(..length)
    }

    /// Each item takes a byte at least.
    pub fn count(&mut self) -> Option<usize> {
        self.get().filter(|&count| count <= self.rest.len())
    }

    pub fn value(&mut self) -> Option<Value> {
        Some(match self.byte()? {
            tag::INT => Value::Int(self.number()?),
            tag::OBJ => Value::Obj(self.number()?),
            tag::ERR => Value::Err(Error::from_code(self.number()?)?),
            tag::UNBOUND => Value::Unbound,
            tag::FLOAT => Value::Float(f64::from_bits(self.number()? as u64)),
            tag::BOOL => Value::Bool(self.number()? != 0),
            tag::STR => {
                let text = self.bytes()?;
                Value::Str(self.referents.strings.get(text))
            }
            tag::LIST => with_stack(|| self.get::<Vec<Value>>())?.into(),
            tag::MAP => with_stack(|| self.map())?.into(),
            tag::ANON => {
                let id = self.number()?;
                self.has_handles = true;
                Value::Anon(self.referents.anonymous(id).clone())
            }
            tag::WAIF => {
                let id = self.number()?;
                self.has_handles = true;
                self.used.push(id);
                Value::Waif(self.referents.waif(id).clone())
            }
            tag::LARGE => {
                let id = self.number()?;
                let (value, has_handles) = self.referents.large_values.get(&id)?;
                self.has_handles |= has_handles;
                self.used.push(id);
                value.clone()
            }
            _ => return None,
        })
    }

    fn map(&mut self) -> Option<Map> {
        (0..self.count()?).map(|_| Some((self.value().filter(Value::is_key)?, self.value()?))).collect()
    }
}
