//! Reads a store of format version 1, which had a table for each kind of row, and updated them in place.

use foldhash::HashMap;
use stampede_value::{NOTHING, ObjId, Value};
use stampede_world::{ObjectKey, PropertyBuffer, PropertyFlags, World};

use super::loading::{Progress, WorldParts};
use super::log::database::{Database, Trouble};
use super::log::key::Space;
use super::rows::decoder::{Decoder, Referents};
use super::rows::fields::Field;
use super::rows::{layout, objects};
use crate::read::{Dump, LoadOptions};

/// In the order in which they are loaded. A numbered object's rows have its number, and an anonymous object's a
/// negative one. A large value's parts have lower ids than it has.
const TABLES: [&str; 9] =
    ["large_values", "waifs", "headers", "contents", "children", "verbs", "properties", "tasks", "world"];
/// The row of `world` that had the last id given out.
const LAST_ID: i64 = 5;

/// The bits of the byte before each property.
const HAS_VALUE: u8 = 1;
/// Its owner and flags are not those of the property before it.
const HAS_PERMISSIONS: u8 = 2;

pub fn load(database: &Database, options: &LoadOptions) -> Result<Dump, Trouble> {
    database.hold_snapshot()?;
    let (size, slack) = database.size_and_slack()?;
    let mut referents = Referents::new(1, size as usize);
    let settings = Decoder::new(&database.row("world", layout::SETTINGS.id)?, &mut referents).get();
    let (dialect, max_object) = settings.ok_or_else(|| Trouble::nonsense(layout::SETTINGS))?;
    let parts = WorldParts::new(dialect, max_object, options, &mut referents)?;
    let mut loader = Loader { parts, properties: PropertyBuffer::default(), definitions: Vec::new() };
    let mut progress = Progress::new(options, size - slack);
    for table in TABLES {
        database.each_row(table, |id, bytes| {
            progress.advance(bytes.len());
            let mut decoder = Decoder::new(bytes, &mut referents);
            let outcome = loader.row(table, id, &mut decoder).filter(|()| decoder.rest.is_empty());
            outcome.ok_or_else(|| Trouble::nonsense(format_args!("row {id} of table {table}")))
        })?;
    }
    let Loader { parts, definitions, .. } = loader;
    if parts.waifs.len() != referents.waifs.len() {
        return Err(Trouble::Damaged("a waif is missing".into()));
    }
    let mut known = None;
    parts.finish(&referents, |world, values| {
        let known = known.get_or_insert_with(|| identities(world, &definitions));
        values.into_iter().map(|(id, value)| (known.get(&id).copied().unwrap_or(u64::MAX), value)).collect()
    })
}

/// The id of a waif property's definition, its object, and its place among that object's definitions.
type Definition = (u64, ObjectKey, usize);

fn identities(world: &World, definitions: &[Definition]) -> HashMap<u64, u64> {
    let mut identities = HashMap::default();
    for same_object in definitions.chunk_by(|left, right| left.1 == right.1) {
        let Some(object) = world.get(same_object[0].1) else { continue };
        let own: Vec<u64> = object.keyed_definitions().map(|(identity, _)| identity).collect();
        identities.extend(same_object.iter().map(|&(id, _, place)| (id, own[place])));
    }
    identities
}

struct Loader {
    parts: WorldParts,
    properties: PropertyBuffer,
    definitions: Vec<Definition>,
}

impl Loader {
    fn row(&mut self, table: &str, id: i64, decoder: &mut Decoder) -> Option<()> {
        match table {
            "large_values" => {
                let value = decoder.get()?;
                decoder.referents.large.add_value(id, value);
            }
            "waifs" => {
                let waif = decoder.referents.waif(id).clone();
                waif.class.set(decoder.get()?);
                waif.owner.set(decoder.get()?);
                self.parts.add_waif(waif, decoder.get()?);
            }
            "tasks" => self.parts.tasks.push(decoder.get()?),
            "world" if id == layout::PLAYERS.id => {
                self.parts.builder.set_players(decoder.get::<Vec<ObjId>>()?)
            }
            "world" if id == LAST_ID => decoder.rest = &[],
            "world" => self.parts.world_row(Space::World.key(id, 0), decoder)?,
            _ if id < 0 => {
                let slot = decoder.referents.anonymous(id.checked_neg()?).slot.get();
                self.object_part(table, ObjectKey::Anonymous(slot), decoder)?;
            }
            _ => self.object_part(table, (id <= self.parts.max_object).then_some(id.into())?, decoder)?,
        }
        Some(())
    }

    fn object_part(&mut self, table: &str, key: ObjectKey, decoder: &mut Decoder) -> Option<()> {
        let builder = &mut self.parts.builder;
        match table {
            "headers" => builder.add(key, objects::read_header(decoder)?),
            "contents" => builder.record_mut(key)?.contents = objects::read_distances(decoder)?,
            "children" => builder.record_mut(key)?.children = objects::read_distances(decoder)?,
            "verbs" => decoder.all(&mut builder.record_mut(key)?.verbs, Field::get)?,
            _ => self.properties(key, decoder)?,
        }
        Some(())
    }

    /// Its definitions, and then every property in the order of a dump.
    fn properties(&mut self, key: ObjectKey, decoder: &mut Decoder) -> Option<()> {
        let builder = &mut self.parts.builder;
        let record = builder.record_mut(key)?;
        for place in 0..decoder.count()? {
            record.property_names.push(decoder.get()?);
            self.definitions.extend(decoder.get::<Option<u64>>()?.map(|id| (id, key, place)));
        }
        let mut permissions = (NOTHING, PropertyFlags::default());
        while let Some(bits) = decoder.byte() {
            if bits & HAS_PERMISSIONS != 0 {
                permissions = (decoder.number()?, PropertyFlags(decoder.byte()?));
            }
            let value = if bits & HAS_VALUE != 0 { Some(decoder.get::<Value>()?) } else { None };
            self.properties.push(value, permissions.0, permissions.1);
        }
        let object_owner = record.owner;
        builder.record_mut(key)?.properties = builder.pack(&mut self.properties, object_owner);
        Some(())
    }
}
