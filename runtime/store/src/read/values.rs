//! Reads values, which may nest to any depth.

use memchr::memchr;
use stampede_value::{Anon, Error, Map, NOTHING, Str, Value, with_stack};
use stampede_world::WorldBuilder;

use super::cursor::{Cause, Parsed, parse};
use super::{Place, Reader};
use crate::escapes;
use crate::format::{code, since};
use stampede_tasks::records::StackEntry;

const TYPE: &str = "a value's type";

impl Reader<'_> {
    #[inline]
    pub(super) fn string(&mut self, expected: &str) -> Parsed<Str> {
        let line = self.cursor.line(expected)?;
        Ok(if memchr(escapes::MARK, line).is_none() {
            self.strings.get(line)
        } else {
            escapes::unescape(line).into()
        })
    }

    #[inline]
    fn string_value(&mut self) -> Parsed<Value> {
        if self.cursor.rest().starts_with(escapes::OMITTED) {
            let line = self.cursor.line("a string")?;
            return Ok(self
                .omitted_value(&line[escapes::OMITTED.len()..])?
                .unwrap_or_else(|| Value::str(line)));
        }
        self.string("a string").map(Value::Str)
    }

    #[inline]
    pub(super) fn value(&mut self) -> Parsed<Value> {
        let code = self.cursor.number(TYPE)?;
        self.value_of_type(code)
    }

    /// None if it is clear.
    #[inline(always)]
    pub(super) fn property_value(&mut self) -> Parsed<Option<Value>> {
        match self.cursor.number(TYPE)? {
            code::CLEAR => Ok(None),
            code => self.value_of_type(code).map(Some),
        }
    }

    /// A value, or the lack of one.
    pub(super) fn variable_value(&mut self) -> Parsed<Value> {
        match self.cursor.number(TYPE)? {
            code::UNBOUND | code::ANCIENT_UNBOUND => Ok(Value::Unbound),
            code => self.value_of_type(code),
        }
    }

    pub(super) fn operand(&mut self) -> Parsed<StackEntry> {
        let mut code = self.cursor.number(TYPE)?;
        if code == code::ITERATOR {
            code = self.cursor.number(TYPE)?;
        }
        Ok(match code {
            code::CATCH => StackEntry::Catch(self.cursor.number("a number of handlers")?),
            code::FINALLY => StackEntry::Finally(self.cursor.number("a handler's offset")?),
            code::CLEAR => StackEntry::Clear,
            code::UNBOUND | code::ANCIENT_UNBOUND => StackEntry::Value(Value::Unbound),
            code => StackEntry::Value(self.value_of_type(code)?),
        })
    }

    fn value_of_type(&mut self, code: i64) -> Parsed<Value> {
        // The last digit of the type tells a list's text from a map's.
        let start = self.cursor.position.saturating_sub(2);
        Ok(match code {
            _ if Some(code) == self.options.waif_type => with_stack(|| self.waif())?,
            code::INT => Value::Int(self.cursor.number("an integer")?),
            code::OBJ => Value::Obj(self.cursor.number("an object number")?),
            code::STR => self.string_value()?,
            code::ERR => Value::Err(self.error_code()?),
            code::LIST => self.container(start, Self::list)?,
            code::FLOAT => Value::Float(self.float()?),
            code::MAP => self.container(start, Self::map)?,
            code::ANON => Value::Anon(self.anonymous_reference()?),
            code::WAIF => with_stack(|| self.waif())?,
            code::BOOL => {
                self.require_toaststunt("a boolean")?;
                Value::Bool(self.cursor.number("a boolean")? != 0)
            }
            // The old servers can leave one in a list that is being built.
            code::UNBOUND if matches!(self.place, Place::Task(_)) => Value::Unbound,
            code::CLEAR | code::UNBOUND => {
                self.note(format!("A value of type {code} in {} is out of place ... made 0.", self.place));
                Value::ZERO
            }
            _ => return Err(self.cursor.unexpected(format!("{code} is not a type of value"))),
        })
    }

    /// Refuses what a LambdaMOO world could not save again.
    pub(super) fn require_toaststunt(&self, what: &str) -> Parsed<()> {
        if self.dialect.format() >= since::LISTED_LINKS {
            return Ok(());
        }
        let advice = "use --dialect toaststunt";
        Err(self.cursor.fault(match self.format {
            ..since::LISTED_LINKS => Cause::Unexpected(format!(
                "this is the type of {what}, which LambdaMOO lacks (to keep it, {advice})"
            )),
            _ => Cause::Refused(format!("the lambdamoo dialect cannot hold {what}; {advice}")),
        }))
    }

    fn error_code(&mut self) -> Parsed<Error> {
        let word = self.cursor.number("an error code")?;
        let code = word as i32;
        if let Some(holder) = self.place.holder().filter(|_| word != i64::from(code)) {
            self.waiting.error_words.insert((holder, self.errors), word);
        }
        self.errors += 1;
        Error::from_code(code.into())
            .ok_or_else(|| self.cursor.unexpected(format!("{code} is not an error code")))
    }

    fn float(&mut self) -> Parsed<f64> {
        let expected = "a floating-point number";
        let line = self.cursor.line(expected)?;
        parse(line.trim_ascii()).ok_or_else(|| self.cursor.mismatch(expected, line))
    }

    #[inline]
    fn container(&mut self, start: usize, read: fn(&mut Self) -> Parsed<Value>) -> Parsed<Value> {
        let text = self.cursor.text;
        if let Some(known) = self.repeats.at_start_of(&text[start..]) {
            self.cursor.position = start + known.text.len();
            self.errors += known.errors;
            return Ok(known.value.clone());
        }
        let (errors, odd_words) = (self.errors, self.waiting.error_words.len());
        let value = with_stack(|| read(self))?;
        if self.waiting.error_words.len() == odd_words {
            self.repeats.remember(&text[start..self.cursor.position], &value, self.errors - errors);
        }
        Ok(value)
    }

    fn list(&mut self) -> Parsed<Value> {
        let start = self.items.len();
        for _ in 0..self.cursor.count("a list's length")? {
            let item = self.value()?;
            self.items.push(item);
        }
        Ok(Value::list(self.items.drain(start..)))
    }

    fn map(&mut self) -> Parsed<Value> {
        let count = self.cursor.count("a map's length")?;
        self.require_toaststunt("a map")?;
        let mut map = Map::new();
        for _ in 0..count {
            let key = self.value()?;
            if !key.is_key() {
                return Err(self.cursor.unexpected("a map's key is a list or a map".into()));
            }
            map.insert(key, self.value()?);
        }
        Ok(Value::Map(map))
    }

    fn anonymous_reference(&mut self) -> Parsed<Anon> {
        self.require_toaststunt("an anonymous object")?;
        Ok(match self.cursor.number("an anonymous object's number")? {
            NOTHING => WorldBuilder::invalid_anonymous_handle(),
            number => self.anonymous_handle(number),
        })
    }

    /// Slots are given out in order, so that a huge number costs nothing.
    pub(super) fn anonymous_handle(&mut self, number: i64) -> Anon {
        let slot = self.anonymous.len() as u32;
        self.anonymous.entry(number).or_insert_with(|| WorldBuilder::anonymous_handle(slot)).clone()
    }

    /// A waif is spelled out where it first appears, and is referred to by number after that.
    fn waif(&mut self) -> Parsed<Value> {
        self.require_toaststunt("a waif")?;
        let expected = "a new waif's number or a known one's";
        let line = self.cursor.trimmed_line(expected)?;
        let waif = match (line.get(..2), line.get(2..).and_then(parse::<usize>)) {
            (Some(b"r "), Some(index)) if index < self.waifs.len() => self.waifs[index].clone(),
            (Some(b"c "), Some(index)) if index == self.waifs.len() => {
                let class = self.cursor.number("a waif's class")?;
                let waif = WorldBuilder::waif_handle(class, self.cursor.number("a waif's owner")?);
                self.waifs.push(waif.clone());
                self.cursor.count("a waif's number of properties")?;
                let mut values = Vec::new();
                while let Ok(place) = usize::try_from(self.cursor.number("a waif property's number")?) {
                    if values.last().is_some_and(|(last, _)| place <= *last) {
                        return Err(self.cursor.unexpected("a waif's properties are out of order".into()));
                    }
                    values.extend(self.property_value()?.map(|value| (place, value)));
                }
                self.builder.add_waif(waif.clone(), values);
                waif
            }
            _ => return Err(self.cursor.mismatch(expected, line)),
        };
        let expected = "the \".\" that ends a waif";
        match self.cursor.line(expected)? {
            b"." => Ok(Value::Waif(waif)),
            line => Err(self.cursor.mismatch(expected, line)),
        }
    }
}
