//! Writes values, which may nest to any depth.

use std::collections::hash_map::Entry;

use stampede_value::{FloatText, Map, NOTHING, Value, Waif, with_stack};

use super::Writer;
use crate::escapes;
use crate::format::{code, since};

/// What the old servers print, and more than enough to read back the same number.
const FLOAT_DIGITS: usize = 19;

impl Writer<'_> {
    #[inline]
    pub(super) fn string(&mut self, text: &[u8]) {
        if escapes::is_plain(text) { self.out.line(text) } else { self.out.line(&escapes::escape(text)) }
    }

    #[inline]
    pub(super) fn typed_number(&mut self, code: i64, number: i64) {
        self.out.number(code);
        self.out.number(number);
    }

    pub(super) fn spell_out(&mut self, value: &Value) {
        let has_new_types = self.format >= since::LISTED_LINKS;
        match value {
            Value::Int(number) => self.typed_number(code::INT, *number),
            Value::Obj(id) => self.typed_number(code::OBJ, *id),
            Value::Err(error) => self.error(error.code()),
            Value::Unbound => self.out.number(code::UNBOUND),
            Value::Str(text) => {
                self.out.number(code::STR);
                self.string(text);
            }
            Value::Float(number) => {
                self.out.number(code::FLOAT);
                self.out.line(&FloatText::new(*number, FLOAT_DIGITS));
            }
            Value::List(list) => {
                self.typed_number(code::LIST, list.len() as i64);
                with_stack(|| list.iter().for_each(|item| self.value(item)));
            }
            Value::Map(map) => with_stack(|| self.map(map, has_new_types)),
            Value::Bool(truth) => {
                self.typed_number(if has_new_types { code::BOOL } else { code::INT }, i64::from(*truth));
            }
            Value::Anon(_) | Value::Waif(_) if !has_new_types => self.typed_number(code::OBJ, NOTHING),
            Value::Anon(anon) => {
                let number = self.anonymous_number(anon.slot.get());
                self.typed_number(code::ANON, number);
            }
            Value::Waif(waif) => with_stack(|| self.waif(waif)),
        }
    }

    fn error(&mut self, code: i64) {
        let word = self.holder.and_then(|holder| self.error_words.get(&(holder, self.errors)));
        self.errors += 1;
        self.typed_number(
            code::ERR,
            word.copied().filter(|&word| i64::from(word as i32) == code).unwrap_or(code),
        );
    }

    /// The lambdamoo dialect has no way to make one. A list of pairs keeps the file readable if it does.
    fn map(&mut self, map: &Map, has_maps: bool) {
        self.typed_number(if has_maps { code::MAP } else { code::LIST }, map.len() as i64);
        for (key, value) in map.iter() {
            if !has_maps {
                self.typed_number(code::LIST, 2);
            }
            self.value(key);
            self.value(value);
        }
    }

    /// Anonymous objects follow the numbered ones, in the order in which they are first met.
    fn anonymous_number(&mut self, slot: u32) -> i64 {
        if self.world.get(stampede_world::ObjectKey::Anonymous(slot)).is_none() {
            return NOTHING;
        }
        *self.anonymous_numbers.entry(slot).or_insert_with(|| {
            self.anonymous.push(slot);
            self.world.max_object() + self.anonymous.len() as i64
        })
    }

    fn waif(&mut self, waif: &Waif) {
        self.out.number(code::WAIF);
        let next = self.waif_numbers.len();
        match self.waif_numbers.entry(waif.serial()) {
            Entry::Occupied(known) => writeln!(self.out, "r {}", known.get()),
            Entry::Vacant(new) => {
                writeln!(self.out, "c {}", new.insert(next));
                let saved = self.world.saved_waif(waif);
                self.out.number(saved.class);
                self.out.number(saved.owner);
                self.out.count(saved.property_count);
                for (place, value) in &saved.values {
                    self.out.count(*place);
                    self.value(value);
                }
                self.out.number(-1);
            }
        }
        self.out.line(b".");
    }
}
