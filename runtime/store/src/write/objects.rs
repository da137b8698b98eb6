//! Writes objects and their verbs' programs.

use std::io;

use stampede_value::{NOTHING, ObjId};
use stampede_world::{Object, ObjectKey, World};

use super::Writer;
use crate::format::{code, since};
use crate::spelling;
use stampede_tasks::records::Holder;

/// For each object, the one after it in its parent's children and in its location's contents.
struct Successors {
    siblings: Vec<ObjId>,
    neighbours: Vec<ObjId>,
}

impl Successors {
    fn of(world: &World) -> Self {
        fn chain(successors: &mut [ObjId], members: impl DoubleEndedIterator<Item = ObjId>) {
            members.rfold(NOTHING, |next, member| {
                successors[member as usize] = next;
                member
            });
        }
        let none = vec![NOTHING; (world.max_object() + 1) as usize];
        let mut successors = Self { siblings: none.clone(), neighbours: none };
        for (_, object) in world.objects() {
            chain(&mut successors.siblings, object.children());
            chain(&mut successors.neighbours, object.content_ids());
        }
        successors
    }
}

pub(super) fn program_count<'a>(objects: impl Iterator<Item = (ObjId, &'a Object)>) -> usize {
    objects.flat_map(|(_, object)| object.verbs()).filter(|verb| verb.program.is_some()).count()
}

impl<'a> Writer<'a> {
    pub(super) fn numbered_objects(&mut self) -> io::Result<()> {
        let world = self.world;
        let successors = (self.format < since::LISTED_LINKS).then(|| Successors::of(world));
        for id in 0..=world.max_object() {
            match (world.object(id), &successors) {
                (None, _) => writeln!(self.out, "#{id} recycled"),
                (Some(object), None) => self.listed_object(id, object),
                (Some(object), Some(successors)) => self.chained_object(id, object, successors),
            }
            self.out.check()?;
        }
        Ok(())
    }

    /// Writes those that were met since the last call, and those that they lead to. Returns them.
    pub(super) fn anonymous_objects(&mut self) -> io::Result<Vec<(ObjId, &'a Object)>> {
        let (world, mut written) = (self.world, Vec::new());
        loop {
            let batch = self.anonymous_written..self.anonymous.len();
            self.anonymous_written = batch.end;
            self.out.count(batch.len());
            if batch.is_empty() {
                return Ok(written);
            }
            for index in batch {
                let number = world.max_object() + 1 + index as i64;
                let object = &world[ObjectKey::Anonymous(self.anonymous[index])];
                self.listed_object(number, object);
                written.push((number, object));
                self.out.check()?;
            }
        }
    }

    fn object_header(&mut self, number: ObjId, object: &Object) {
        self.enter(Holder::Object(number));
        self.out.bytes(b"#");
        self.out.number(number);
        self.string(object.name());
        if self.format < since::LISTED_LINKS {
            self.out.line(b"");
        }
        self.out.number(object.flags().into());
        self.out.number(object.owner());
    }

    fn chained_object(&mut self, id: ObjId, object: &Object, successors: &Successors) {
        self.object_header(id, object);
        self.out.number(object.location());
        self.out.number(object.content_ids().next().unwrap_or(NOTHING));
        self.out.number(successors.neighbours[id as usize]);
        self.out.number(object.parent());
        self.out.number(object.children().next().unwrap_or(NOTHING));
        self.out.number(successors.siblings[id as usize]);
        self.verbs_and_properties(object);
    }

    fn listed_object(&mut self, number: ObjId, object: &Object) {
        self.object_header(number, object);
        self.typed_number(code::OBJ, object.location());
        self.value(&object.last_move());
        self.typed_number(code::LIST, object.contents().len() as i64);
        object.content_ids().for_each(|id| self.typed_number(code::OBJ, id));
        self.value(&object.parents().to_value());
        self.typed_number(code::LIST, object.children().len() as i64);
        object.children().for_each(|id| self.typed_number(code::OBJ, id));
        self.verbs_and_properties(object);
    }

    fn verbs_and_properties(&mut self, object: &Object) {
        self.out.count(object.verbs().len());
        for verb in object.verbs() {
            self.string(&verb.names);
            self.out.number(verb.owner);
            self.out.number(verb.saved_permissions());
            self.out.number(verb.args.preposition.0.into());
        }
        self.out.count(object.property_names().len());
        object.property_names().for_each(|name| self.string(name));
        let properties = self.world.saved_properties(object);
        self.out.count(properties.len());
        for property in properties {
            match property.value {
                Some(value) => self.value(value),
                None => self.out.number(code::CLEAR),
            }
            self.out.number(property.owner);
            self.out.number(property.flags.0.into());
        }
    }

    pub(super) fn programs(&mut self, objects: impl Iterator<Item = (ObjId, &'a Object)>) -> io::Result<()> {
        for (number, object) in objects {
            for (index, verb) in object.verbs().iter().enumerate() {
                if let Some(program) = &verb.program {
                    writeln!(self.out, "#{number}:{index}");
                    self.source(&spelling::verb(program));
                }
            }
            self.out.check()?;
        }
        Ok(())
    }

    /// The old servers end a program at any line that starts with a full stop, so no other may.
    pub(super) fn source(&mut self, mut text: &[u8]) {
        while !text.is_empty() {
            if text[0] == b'.' {
                self.out.bytes(b" ");
            }
            let end = self.full_stop.find(text).map_or(text.len(), |newline| newline + 1);
            let lines;
            (lines, text) = text.split_at(end);
            self.out.line(lines.strip_suffix(b"\n").unwrap_or(lines));
        }
        self.out.line(b".");
    }
}
