//! Turns values into the bytes of a row, and gives waifs and large values rows of their own.

use foldhash::HashMap;
use stampede_value::{Anon, Value, Waif, with_stack};
use stampede_world::{ObjectKey, World};

use super::fields::Field;
use super::ledger::Ledger;
use super::rows::{Batch, Row, Table, tag};
use crate::sharing::{LARGE, identity, shared_address};

#[derive(Default)]
struct Draft {
    bytes: Vec<u8>,
    used: Vec<i64>,
    has_handles: bool,
}

pub(super) struct Encoder<'a> {
    pub world: &'a World,
    pub ledger: &'a mut Ledger,
    pub batch: Batch,
    /// Met for the first time, and not yet written.
    pub new_waifs: Vec<Waif>,
    pub new_anonymous: Vec<u32>,
    draft: Draft,
    /// The large values of this batch that the ledger does not hold, by address.
    unheld: HashMap<usize, (i64, Value)>,
}

impl<'a> Encoder<'a> {
    pub fn new(world: &'a World, ledger: &'a mut Ledger) -> Self {
        let (new_waifs, new_anonymous, batch, draft, unheld) = Default::default();
        Self { world, ledger, batch, new_waifs, new_anonymous, draft, unheld }
    }

    pub fn row(&mut self, row: Row, fill: impl FnOnce(&mut Self)) {
        let draft = self.draft(fill);
        self.keep(row, draft);
    }

    pub fn delete(&mut self, row: Row) {
        self.ledger.set_uses(row, Vec::new());
        self.batch.insert(row, None);
    }

    fn draft(&mut self, fill: impl FnOnce(&mut Self)) -> Draft {
        let outer = std::mem::take(&mut self.draft);
        fill(self);
        std::mem::replace(&mut self.draft, outer)
    }

    fn keep(&mut self, row: Row, draft: Draft) {
        self.ledger.set_uses(row, draft.used);
        self.batch.insert(row, Some(draft.bytes));
    }

    #[inline]
    pub fn put<T: Field>(&mut self, field: &T) {
        field.put(self);
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.draft.bytes.push(byte);
    }

    /// Seven bits a byte, the lowest first, with the sign in the lowest bit.
    #[inline]
    pub fn number(&mut self, number: i64) {
        let mut bits = ((number << 1) ^ (number >> 63)) as u64;
        while bits >= 0x80 {
            self.byte(bits as u8 | 0x80);
            bits >>= 7;
        }
        self.byte(bits as u8);
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.put(&bytes.len());
        self.draft.bytes.extend_from_slice(bytes);
    }

    #[inline]
    fn tagged(&mut self, tag: u8, number: i64) {
        self.byte(tag);
        self.number(number);
    }

    /// A value that stands alone, as in a property. A large one need not be written when its neighbours are.
    #[inline]
    pub fn value(&mut self, value: &Value) {
        match identity(value) {
            Some((address, _)) if value.bytes() >= LARGE => self.large_value(value, address),
            _ => self.spell_out(value),
        }
    }

    /// A list or map that only its container has stays in that row, or a deep value would take a row a level.
    #[inline]
    fn item(&mut self, item: &Value) {
        match item {
            Value::List(_) | Value::Map(_) if shared_address(item).is_none() => self.spell_out(item),
            _ => self.value(item),
        }
    }

    fn large_value(&mut self, value: &Value, address: usize) {
        let known = self.ledger.value_id(address).or_else(|| self.unheld.get(&address).map(|(id, _)| *id));
        let id = known.unwrap_or_else(|| {
            let draft = self.draft(|encoder| encoder.spell_out(value));
            // Its parts have lower ids, so loading in order needs no recursion.
            let id = self.ledger.new_id();
            self.ledger.add_value(id, (!draft.has_handles).then(|| value.clone()));
            if draft.has_handles {
                self.unheld.insert(address, (id, value.clone()));
            }
            self.keep((Table::LargeValues, id), draft);
            id
        });
        self.draft.has_handles |= self.unheld.contains_key(&address);
        self.draft.used.push(id);
        self.tagged(tag::LARGE, id);
    }

    fn spell_out(&mut self, value: &Value) {
        match value {
            Value::Int(number) => self.tagged(tag::INT, *number),
            Value::Obj(id) => self.tagged(tag::OBJ, *id),
            Value::Err(error) => self.tagged(tag::ERR, error.code()),
            Value::Unbound => self.byte(tag::UNBOUND),
            Value::Float(number) => self.tagged(tag::FLOAT, number.to_bits() as i64),
            Value::Bool(truth) => self.tagged(tag::BOOL, i64::from(*truth)),
            Value::Str(text) => {
                self.byte(tag::STR);
                self.bytes(text);
            }
            Value::List(list) => {
                self.tagged(tag::LIST, list.len() as i64);
                with_stack(|| list.iter().for_each(|item| self.item(item)));
            }
            Value::Map(map) => {
                self.tagged(tag::MAP, map.len() as i64);
                with_stack(|| {
                    map.iter().flat_map(|(key, item)| [key, item]).for_each(|item| self.item(item))
                });
            }
            Value::Anon(anon) => {
                let id = self.anonymous_id(anon);
                self.draft.has_handles = true;
                self.tagged(tag::ANON, id);
            }
            Value::Waif(waif) => {
                let id = self.waif_id(waif);
                self.draft.has_handles = true;
                self.draft.used.push(id);
                self.tagged(tag::WAIF, id);
            }
        }
    }

    /// 0 if it has been recycled. Slots are used again, and ids are not.
    fn anonymous_id(&mut self, anon: &Anon) -> i64 {
        let slot = anon.slot.get();
        if self.world.get(ObjectKey::Anonymous(slot)).is_none() {
            return 0;
        }
        self.ledger.anonymous.get(&slot).copied().unwrap_or_else(|| {
            let id = self.ledger.new_id();
            self.ledger.anonymous.insert(slot, id);
            self.new_anonymous.push(slot);
            id
        })
    }

    fn waif_id(&mut self, waif: &Waif) -> i64 {
        self.ledger.waif_id(waif.serial()).unwrap_or_else(|| {
            let id = self.ledger.new_id();
            self.ledger.add_waif(id, waif.serial());
            self.new_waifs.push(waif.clone());
            id
        })
    }
}
