//! Builds a world from the rows of the store.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_value::{Dialect, NOTHING, ObjId, Value, Waif};
use stampede_world::{
    ObjectKey, ObjectRecord, PackedProperties, PropertyBuffer, PropertyFlags, Verb, VerbProgram, WorldBuilder,
};

use super::database::{Database, Trouble};
use super::decoder::{Decoder, Referents};
use super::ledger::Ledger;
use super::rows::{self, Row, Table, slot};
use crate::read::{Dump, LoadOptions, StringPool, invalidate_if_missing};
use stampede_tasks::records::{TaskRecord, Waiting};

pub(super) fn load(database: &Database, options: &LoadOptions) -> Result<(Dump, Ledger), Trouble> {
    let _snapshot = database.snapshot()?;
    let size = database.size()?;
    let mut referents = Referents {
        ledger: Ledger::default(),
        large_values: HashMap::default(),
        waifs: HashMap::default(),
        anonymous: HashMap::default(),
        strings: StringPool::for_input_of(size as usize),
    };
    let mut settings = None;
    decode(rows::SETTINGS, &database.row(rows::SETTINGS)?, &mut referents, |decoder| {
        decoder.get::<(Dialect, ObjId)>().map(|found| settings = Some(found))
    })?;
    let (saved_dialect, max_object) = settings.expect("the row was decoded");
    let dialect = options.dialect.unwrap_or(saved_dialect);
    if dialect.format() < saved_dialect.format() {
        return Err(Trouble::OtherDialect);
    }
    let mut loader = Loader::new(dialect, max_object);
    let mut bytes_read = 0;
    for table in Table::ALL {
        database.each_row(table, |id, bytes| {
            const PROGRESS_STEP: u64 = 4 << 20;
            let before = bytes_read / PROGRESS_STEP;
            bytes_read += bytes.len() as u64;
            if let Some(report) = options.progress.filter(|_| bytes_read / PROGRESS_STEP > before) {
                report(bytes_read, size);
            }
            decode((table, id), bytes, &mut referents, |decoder| loader.row((table, id), decoder))
        })?;
    }
    loader.finish(referents, saved_dialect.format())
}

fn decode(
    row: Row,
    bytes: &[u8],
    referents: &mut Referents,
    read: impl FnOnce(&mut Decoder) -> Option<()>,
) -> Result<(), Trouble> {
    let mut decoder = Decoder { rest: bytes, referents, used: Vec::new(), has_handles: false };
    read(&mut decoder)
        .filter(|()| decoder.rest.is_empty())
        .ok_or_else(|| Trouble::row(row, "makes no sense"))?;
    decoder.referents.ledger.set_uses(row, decoder.used);
    Ok(())
}

struct Loader {
    dialect: Dialect,
    max_object: ObjId,
    builder: WorldBuilder,
    properties: PropertyBuffer,
    /// Their values are under the ids of definitions.
    waifs: Vec<(Waif, Vec<(i64, Value)>)>,
    /// Where each of those is: its object, and its place among that object's definitions.
    definitions: Vec<(i64, ObjectKey, usize)>,
    tasks: Vec<(i64, TaskRecord)>,
    waiting: Waiting,
    pending: Vec<Value>,
}

impl Loader {
    fn new(dialect: Dialect, max_object: ObjId) -> Self {
        let mut builder = WorldBuilder::new(dialect);
        builder.add_recycled(max_object);
        let (properties, waifs, definitions, tasks, waiting, pending) = Default::default();
        Self { dialect, max_object, builder, properties, waifs, definitions, tasks, waiting, pending }
    }

    fn row(&mut self, row: Row, decoder: &mut Decoder) -> Option<()> {
        match row {
            (Table::LargeValues, id) => {
                let value = decoder.value()?;
                decoder.referents.ledger.add_value(id, (!decoder.has_handles).then(|| value.clone()));
                decoder.referents.large_values.insert(id, (value, decoder.has_handles));
            }
            (Table::Waifs, id) => {
                let waif = decoder.referents.waif(id).clone();
                waif.class.set(decoder.get()?);
                waif.owner.set(decoder.get()?);
                self.builder.add_waif(waif.clone(), Vec::new());
                self.waifs.push((waif, decoder.get()?));
            }
            (Table::Tasks, _) => self.tasks.push(decoder.get()?),
            rows::SETTINGS => decoder.rest = &[],
            rows::PLAYERS => self.builder.set_players(decoder.get::<Vec<ObjId>>()?),
            rows::CONNECTIONS => self.waiting.connections = decoder.get()?,
            rows::PENDING_FINALIZATION => self.pending = decoder.get()?,
            rows::ERROR_WORDS => self.waiting.error_words = decoder.get::<Vec<_>>()?.into_iter().collect(),
            rows::LAST_ID => {
                decoder.referents.ledger.last_id =
                    i64::from_le_bytes(std::mem::take(&mut decoder.rest).try_into().ok()?);
            }
            (Table::World, _) => return None,
            (table, id @ ..0) => {
                let slot = decoder.referents.anonymous(id.checked_neg()?).slot.get();
                decoder.referents.ledger.anonymous.insert(slot, -id);
                self.object_part(table, ObjectKey::Anonymous(slot), decoder)?;
            }
            (table, id) => self.object_part(table, (id <= self.max_object).then_some(id.into())?, decoder)?,
        }
        Some(())
    }

    fn object_part(&mut self, table: Table, key: ObjectKey, decoder: &mut Decoder) -> Option<()> {
        match table {
            Table::Headers => self.builder.add(key, header(decoder)?),
            Table::Contents => self.builder.record_mut(key)?.contents = members(decoder)?,
            Table::Children => self.builder.record_mut(key)?.children = members(decoder)?,
            Table::Verbs => self.builder.record_mut(key)?.verbs = verbs(decoder, self.dialect)?,
            _ => self.properties(key, decoder)?,
        }
        Some(())
    }

    fn properties(&mut self, key: ObjectKey, decoder: &mut Decoder) -> Option<()> {
        let record = self.builder.record_mut(key)?;
        for place in 0..decoder.count()? {
            record.property_names.push(decoder.get()?);
            self.definitions.extend(decoder.get::<Option<i64>>()?.map(|id| (id, key, place)));
        }
        let (mut owner, mut flags) = (NOTHING, 0);
        while let Some(bits) = decoder.byte() {
            if bits & slot::HAS_PERMISSIONS != 0 {
                (owner, flags) = (decoder.number()?, decoder.byte()?);
            }
            let value = if bits & slot::HAS_VALUE != 0 { Some(decoder.value()?) } else { None };
            self.properties.push(value, owner, PropertyFlags(flags));
        }
        let object_owner = record.owner;
        self.builder.record_mut(key)?.properties = self.builder.pack(&mut self.properties, object_owner);
        Some(())
    }

    fn finish(mut self, referents: Referents, format: u32) -> Result<(Dump, Ledger), Trouble> {
        let mut ledger = referents.ledger;
        if self.waifs.len() != referents.waifs.len() {
            return Err(Trouble::Damaged("a waif is missing".into()));
        }
        referents.anonymous.values().for_each(|anon| invalidate_if_missing(anon, &mut self.builder));
        let (mut world, repairs) =
            self.builder.finish().map_err(|damage| Trouble::Damaged(damage.to_string()))?;
        let mut identities = HashMap::default();
        for same_object in self.definitions.chunk_by(|left, right| left.1 == right.1) {
            let Some(object) = world.get(same_object[0].1) else { continue };
            let own: Vec<Option<u64>> = object.waif_property_identities().collect();
            identities.extend(same_object.iter().filter_map(|&(id, _, place)| Some((id, own[place]?))));
        }
        ledger.definitions = identities.iter().map(|(&id, &identity)| (identity, id)).collect();
        for (waif, values) in self.waifs {
            // The world drops a value whose property is gone, and then has the row written again.
            let keyed = values
                .into_iter()
                .map(|(id, value)| (identities.get(&id).copied().unwrap_or(u64::MAX), value));
            world.fill_waif(&waif, keyed.collect());
        }
        world.restore_pending_finalization(self.pending);
        self.tasks.sort_unstable_by_key(|(turn, task)| (task.due.is_none(), task.due, *turn));
        self.waiting.tasks = self.tasks.into_iter().map(|(_, task)| task).collect();
        Ok((Dump { world, waiting: self.waiting, format, repairs, omitted_values: 0 }, ledger))
    }
}

fn header(decoder: &mut Decoder) -> Option<ObjectRecord> {
    Some(ObjectRecord {
        name: decoder.get()?,
        flags: decoder.get()?,
        owner: decoder.get()?,
        location: decoder.get()?,
        last_move: Some(decoder.get()?),
        parents: decoder.get()?,
        contents: Vec::new(),
        children: Vec::new(),
        verbs: Vec::new(),
        property_names: Vec::new(),
        properties: PackedProperties::default(),
    })
}

fn members(decoder: &mut Decoder) -> Option<Vec<ObjId>> {
    let mut members: Vec<ObjId> = Vec::new();
    while !decoder.rest.is_empty() {
        members.push(members.last().unwrap_or(&0).checked_add(decoder.number()?)?);
    }
    Some(members)
}

fn verbs(decoder: &mut Decoder, dialect: Dialect) -> Option<Vec<Verb>> {
    let mut verbs = Vec::new();
    while !decoder.rest.is_empty() {
        let mut verb = Verb::from_saved(decoder.get()?, decoder.get()?, decoder.get()?, decoder.get()?);
        if let Some(format) = decoder.get()? {
            verb.program = Some(Rc::new(VerbProgram::from_source(decoder.bytes()?, dialect, format)));
        }
        verbs.push(verb);
    }
    Some(verbs)
}
