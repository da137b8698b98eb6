//! Turns values into the bytes of a row. Waifs, anonymous objects and large values get an id, and are queued for
//! rows of their own.

use stampede_value::{Anon, Value, Waif};
use stampede_world::{LARGE_VALUE, ObjectKey, World};

use super::fields::Field;
use super::large_values::address_of;
use super::large_writing::ScriptWriter;
use super::layout::{self, tag};
use super::ledger::{Ledger, Use};
use crate::durable::log::batch::Batch;
use crate::durable::log::key::Key;
use crate::durable::log::wire;

pub struct Encoder<'a> {
    pub world: &'a World,
    pub ledger: &'a mut Ledger,
    pub batch: &'a mut Batch,
    /// The next value's [`Use::place`].
    pub place: u64,
    pub(super) bytes: Vec<u8>,
    row: Key,
    used: Vec<Use>,
}

impl<'a> Encoder<'a> {
    pub fn new(world: &'a World, ledger: &'a mut Ledger, batch: &'a mut Batch) -> Self {
        Self { world, ledger, batch, place: 0, bytes: Vec::new(), row: layout::SETTINGS, used: Vec::new() }
    }

    #[inline]
    pub fn row(&mut self, row: Key, fill: impl FnOnce(&mut Self)) {
        self.draft(row, fill);
        self.keep_draft();
    }

    #[inline]
    pub(super) fn draft(&mut self, row: Key, fill: impl FnOnce(&mut Self)) {
        self.row = row;
        self.place = 0;
        self.bytes.clear();
        self.used.clear();
        fill(self);
    }

    pub(super) fn keep_draft(&mut self) {
        self.ledger.set_uses(self.row, &mut self.used);
        self.batch.add(self.row, Some(&self.bytes));
    }

    pub fn delete(&mut self, row: Key) {
        self.ledger.note_deleted(row);
        self.batch.add(row, None);
    }

    /// Writes some more of the large values that are queued. False if there are none.
    pub fn continue_script(&mut self) -> bool {
        let Some(mut script) = self.ledger.scripts.pop_front() else { return false };
        if !script.step(self) {
            self.ledger.scripts.push_front(script);
        }
        true
    }

    #[inline]
    pub fn put<T: Field>(&mut self, field: &T) {
        field.put(self);
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    #[inline]
    pub fn number(&mut self, number: i64) {
        wire::put_number(&mut self.bytes, number);
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        wire::put_bytes(&mut self.bytes, bytes);
    }

    #[inline]
    fn tagged(&mut self, tag: u8, number: i64) {
        self.byte(tag);
        self.number(number);
    }

    /// A value that stands alone, as in a property.
    #[inline]
    pub(super) fn value(&mut self, value: &Value) {
        if value.bytes() >= LARGE_VALUE {
            return self.shared(value);
        }
        self.inline(value);
    }

    /// A value that must be readable from this row alone. It must not be deep.
    #[inline]
    pub(super) fn inline(&mut self, value: &Value) {
        self.spell_out(value);
        self.place += 1;
    }

    /// A string, list or map that is stored as a large value, whatever its size.
    pub(super) fn shared(&mut self, value: &Value) {
        let place = self.place;
        let id = match self.ledger.large.id_of(value) {
            Some(id) => id,
            None => self.queue_script(value, self.ledger.previous(self.row, place).cloned()),
        };
        self.used.extend(address_of(value).map(|address| Use { place, address }));
        self.tagged(tag::LARGE, id);
        self.place += 1;
    }

    /// An item of a large value. `replaced` gives the one that was in its place. True if it is large too.
    #[inline]
    pub(super) fn item<'v>(&mut self, item: &Value, replaced: impl FnOnce() -> Option<&'v Value>) -> bool {
        if item.bytes() < LARGE_VALUE {
            self.spell_out(item);
            return false;
        }
        let id =
            self.ledger.large.id_of(item).unwrap_or_else(|| self.queue_script(item, replaced().cloned()));
        self.tagged(tag::LARGE, id);
        true
    }

    fn queue_script(&mut self, value: &Value, old: Option<Value>) -> i64 {
        let id = self.ledger.new_id();
        let script = ScriptWriter::new(id, value.clone(), old, &self.ledger.large);
        self.ledger.scripts.push_back(script);
        self.ledger.large.hold(id, value.clone(), &self.world.changes);
        id
    }

    /// Its size bounds its depth.
    #[inline]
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
                list.iter().for_each(|item| self.spell_out(item));
            }
            Value::Map(map) => {
                self.tagged(tag::MAP, map.len() as i64);
                map.iter().flat_map(|(key, item)| [key, item]).for_each(|item| self.spell_out(item));
            }
            Value::Anon(anon) => {
                let id = self.anonymous_id(anon);
                self.tagged(tag::ANON, id);
            }
            Value::Waif(waif) => {
                let id = self.waif_id(waif);
                self.tagged(tag::WAIF, id);
            }
        }
    }

    /// 0 if it has been recycled. Slots are used again, and ids are not.
    fn anonymous_id(&mut self, anon: &Anon) -> i64 {
        let slot = anon.slot.get();
        let Some(object) = self.world.get(ObjectKey::Anonymous(slot)) else { return 0 };
        self.world.changes.anonymous_id(slot).unwrap_or_else(|| {
            let id = self.ledger.new_id();
            self.world.changes.adopt_anonymous(slot, object, id);
            id
        })
    }

    fn waif_id(&mut self, waif: &Waif) -> i64 {
        if waif.stored.id() == 0 {
            self.world.changes.adopt_waif(waif, self.ledger.new_id());
        }
        waif.stored.id()
    }
}
