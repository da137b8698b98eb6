//! Reads objects and their verbs' programs.

use std::rc::Rc;

use stampede_value::{NOTHING, ObjId, Value};
use stampede_world::{ObjectKey, ObjectRecord, PackedProperties, Parents, PropertyFlags, Verb, VerbProgram};

use super::chains::Links;
use super::cursor::{Cause, Parsed, parse};
use super::{Place, Reader};
use crate::format::{HELLCORE_FORMATS, since};

/// The count may lie.
const MOST_VERBS_RESERVED: usize = 1024;

impl Reader<'_> {
    pub(super) fn numbered_objects(&mut self, count: usize) -> Parsed<()> {
        let mut is_first = true;
        for id in (0..).take(count) {
            self.enter(Place::Object(id));
            self.report_progress();
            let (number, is_recycled) = self.object_header()?;
            if number != id {
                return Err(self.cursor.unexpected(format!("expected object #{id}, found #{number}")));
            }
            if is_recycled {
                self.builder.add_recycled(id);
                self.chains.locations.push(None);
                self.chains.parents.push(None);
            } else {
                let record = self.object(std::mem::take(&mut is_first))?;
                self.builder.add(ObjectKey::Numbered(id), record);
            }
        }
        self.numbered_count = count as i64;
        Ok(())
    }

    /// They come in batches, since writing one may find more. An empty batch ends them.
    pub(super) fn anonymous_objects(&mut self) -> Parsed<()> {
        loop {
            self.enter(Place::Section("the anonymous objects"));
            let count = self.cursor.count("a number of anonymous objects")?;
            if count == 0 {
                return Ok(());
            }
            self.require_toaststunt("an anonymous object")?;
            for _ in 0..count {
                let (number, is_recycled) = self.object_header()?;
                self.enter(Place::Object(number));
                self.report_progress();
                let key = ObjectKey::Anonymous(self.anonymous_handle(number).slot.get());
                if number < self.numbered_count || self.builder.record_mut(key).is_some() {
                    return Err(self.cursor.unexpected(format!("a second object has the number #{number}")));
                }
                if !is_recycled {
                    let record = self.object(false)?;
                    self.builder.add(key, record);
                }
            }
        }
    }

    /// The number, and whether it is recycled. ToastStunt puts a space after the `#` of those.
    fn object_header(&mut self) -> Parsed<(ObjId, bool)> {
        let expected = "an object's \"#number\"";
        let line = self.cursor.trimmed_line(expected)?;
        let recycled = line.strip_suffix(b" recycled");
        let number =
            recycled.unwrap_or(line).strip_prefix(b"#").and_then(|number| parse(number.trim_ascii()));
        Ok((number.ok_or_else(|| self.cursor.mismatch(expected, line))?, recycled.is_some()))
    }

    fn object(&mut self, is_first: bool) -> Parsed<ObjectRecord> {
        let is_chained = self.format < since::LISTED_LINKS;
        let name = self.string("an object's name")?;
        if is_chained {
            self.cursor.line("a blank line")?;
        } else if is_first {
            self.refuse_hellcore()?;
        }
        let mut record = ObjectRecord {
            name,
            flags: self.cursor.number("an object's flags")? as u32,
            owner: self.cursor.number("an object's owner")?,
            location: NOTHING,
            last_move: None,
            contents: Vec::new(),
            parents: Parents::default(),
            children: Vec::new(),
            verbs: Vec::new(),
            property_names: Vec::new(),
            properties: PackedProperties::default(),
        };
        if is_chained { self.chained_links(&mut record) } else { self.listed_links(&mut record) }?;
        let verbs = self.cursor.count("a number of verbs")?;
        record.verbs.reserve_exact(verbs.min(MOST_VERBS_RESERVED));
        for _ in 0..verbs {
            record.verbs.push(self.verb()?);
        }
        for _ in 0..self.cursor.count("a number of property names")? {
            record.property_names.push(self.string("a property's name")?);
        }
        self.property_values()?;
        record.properties = self.builder.pack(&mut self.properties, record.owner);
        Ok(record)
    }

    /// Format 4 has a blank line after an object's name, where Stunt's formats have its flags.
    fn refuse_hellcore(&mut self) -> Parsed<()> {
        if HELLCORE_FORMATS.contains(&self.format) && self.cursor.rest().starts_with(b"\n") {
            self.cursor.line("a blank line")?;
            return Err(self.cursor.fault(Cause::Refused(format!(
                "this looks like a HellCore database: it says format {} and has format 4's layout. Stampede runs \
                 the worlds of LambdaMOO, Stunt and ToastStunt, and not HellCore's",
                self.format
            ))));
        }
        Ok(())
    }

    fn property_values(&mut self) -> Parsed<()> {
        let mut left = self.cursor.count("a number of property values")?;
        while left > 0 {
            let start = self.cursor.position;
            let value = self.property_value()?;
            let owner = self.cursor.number("a property's owner")?;
            let flags = PropertyFlags(self.cursor.number("a property's permissions")? as u8);
            left -= 1;
            if value.is_some() {
                self.properties.push(value, owner, flags);
            } else {
                // Most of a large dump is runs of clear properties.
                let copies = self.cursor.skip_copies(start, left);
                self.properties.push_clear(1 + copies, owner, flags);
                left -= copies;
            }
        }
        Ok(())
    }

    fn chained_links(&mut self, record: &mut ObjectRecord) -> Parsed<()> {
        let mut links = |expected| -> Parsed<Links> {
            let mut link = || self.cursor.number(expected);
            Ok(Links { up: link()?, first: link()?, next: link()? })
        };
        let location = links("an object's location, first content or neighbour")?;
        let parent = links("an object's parent, first child or sibling")?;
        (record.location, record.parents) = (location.up, Parents::One(parent.up));
        self.chains.locations.push(Some(location));
        self.chains.parents.push(Some(parent));
        Ok(())
    }

    fn listed_links(&mut self, record: &mut ObjectRecord) -> Parsed<()> {
        let objects = |value: &Value| value.as_list()?.iter().map(Value::as_obj).collect();
        record.location = self.link("location is not an object", Value::as_obj)?.unwrap_or(NOTHING);
        if self.format >= since::LAST_MOVE {
            // The lambdamoo dialect has no `last_move`, so this map is no reason to refuse it.
            let dialect = std::mem::replace(&mut self.dialect, stampede_value::Dialect::ToastStunt);
            record.last_move = Some(self.value()?);
            self.dialect = dialect;
        }
        record.contents = self.link("contents is not a list of objects", objects)?.unwrap_or_default();
        record.parents = self
            .link("parents is not an object or list of objects", Parents::from_value)?
            .unwrap_or_default();
        if record.parents.as_slice().len() > 1 {
            self.require_toaststunt("an object with several parents")?;
        }
        record.children = self.link("children is not a list of objects", objects)?.unwrap_or_default();
        Ok(())
    }

    fn link<T>(&mut self, complaint: &str, convert: fn(&Value) -> Option<T>) -> Parsed<Option<T>> {
        let link = convert(&self.value()?);
        if let (None, Place::Object(id)) = (&link, self.place) {
            self.damage.push(format!("#{id}.{complaint}."));
        }
        Ok(link)
    }

    fn verb(&mut self) -> Parsed<Verb> {
        Ok(Verb::from_saved(
            self.string("a verb's names")?,
            self.cursor.number("a verb's owner")?,
            self.cursor.number("a verb's permissions")?,
            self.cursor.number("a verb's preposition")?,
        ))
    }

    pub(super) fn programs(&mut self, count: usize) -> Parsed<()> {
        for _ in 0..count {
            self.enter(Place::Section("the verb programs"));
            self.report_progress();
            let (number, index) = self.program_header()?;
            self.enter(Place::Program(number, index));
            self.verb_at(number, index)?;
            let program = VerbProgram::from_source(self.cursor.program()?, self.dialect, self.format);
            self.verb_at(number, index)?.program = Some(Rc::new(program));
        }
        Ok(())
    }

    pub(super) fn program_header(&mut self) -> Parsed<(ObjId, usize)> {
        let expected = "a program's \"#object:verb\"";
        let line = self.cursor.trimmed_line(expected)?;
        let header = line.strip_prefix(b"#").and_then(|numbers| {
            let colon = memchr::memchr(b':', numbers)?;
            Some((parse(&numbers[..colon])?, parse(&numbers[colon + 1..])?))
        });
        header.ok_or_else(|| self.cursor.mismatch(expected, line))
    }

    pub(super) fn verb_at(&mut self, number: ObjId, index: usize) -> Parsed<&mut Verb> {
        let key = match self.anonymous.get(&number) {
            Some(anon) if number >= self.numbered_count => ObjectKey::Anonymous(anon.slot.get()),
            _ => ObjectKey::Numbered(number),
        };
        let missing = |what| self.cursor.unexpected(format!("there is no such {what}"));
        let record = self.builder.record_mut(key).ok_or_else(|| missing("object"))?;
        record.verbs.get_mut(index).ok_or_else(|| missing("verb"))
    }
}
