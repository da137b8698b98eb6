//! Builds a world from the rows of one save.

use stampede_tasks::records::{TaskRecord, Waiting};
use stampede_value::{Dialect, ObjId, Value, Waif};
use stampede_world::{KeyedBuffer, ObjectKey, ObjectRecord, Part, World, WorldBuilder, reserve_identities};

use super::log::database::{self, Trouble};
use super::log::key::{Key, Space};
use super::log::reader::Reader;
use super::log::run::SaveNumber;
use super::rows::decoder::{Decoder, Referents};
use super::rows::ledger::{Ledger, Use};
use super::rows::{large_reading, layout, objects, tasks};
use super::saving::{Counts, Saver};
use crate::read::{Dump, LoadOptions, invalidate_if_missing};

/// What a store needs besides the world, to go on saving it.
pub struct Remainder {
    referents: Referents,
    ledger: Ledger,
    uses: Vec<(Key, Vec<Use>)>,
    stored_waifs: Vec<(i64, Waif)>,
    settings: Settings,
}

#[derive(Clone, Copy)]
struct Settings {
    dialect: Dialect,
    max_object: ObjId,
    last_id: i64,
    last_turn: u64,
}

pub fn load(
    reader: &mut Reader,
    save: SaveNumber,
    options: &LoadOptions,
) -> Result<(Dump, Remainder), Trouble> {
    let size = reader.size();
    let mut referents = Referents::new(database::VERSION, size as usize);
    let mut settings = None;
    reader.each_row(layout::SETTINGS..=layout::SETTINGS, save, |_, bytes| {
        let found = Decoder::new(bytes, &mut referents).get();
        settings = found.map(|((dialect, max_object), (last_id, (last_identity, last_turn)))| {
            reserve_identities(last_identity);
            Settings { dialect, max_object, last_id, last_turn }
        });
        Ok(())
    })?;
    let settings = settings.ok_or_else(|| Trouble::nonsense(layout::SETTINGS))?;
    let mut loader = Loader {
        parts: WorldParts::new(settings.dialect, settings.max_object, options, &mut referents)?,
        object: None,
        properties: KeyedBuffer::default(),
        ledger: Ledger::default(),
        stored_waifs: Vec::new(),
    };
    let mut uses = Vec::new();
    let mut progress = Progress::new(options, size);
    reader.each_row_of_world(save, |key, bytes| {
        progress.advance(bytes.len());
        let mut decoder = Decoder::new(bytes, &mut referents);
        loader
            .row(key, &mut decoder)
            .filter(|()| decoder.rest.is_empty())
            .ok_or_else(|| Trouble::nonsense(key))?;
        if !decoder.used.is_empty() {
            uses.push((key, decoder.used));
        }
        Ok(())
    })?;
    loader.finish_object();
    let held: Vec<i64> =
        referents.large.heads.iter().filter(|(_, head)| head.is_held).map(|(id, _)| *id).collect();
    for id in held {
        large_reading::value(&mut referents, id)
            .ok_or_else(|| Trouble::nonsense(Space::LargeValues.key(id, 0)))?;
    }
    let Loader { parts, ledger, stored_waifs, .. } = loader;
    if stored_waifs.len() < referents.waifs.len() {
        let stored: foldhash::HashSet<i64> = stored_waifs.iter().map(|(id, _)| *id).collect();
        referents
            .waifs
            .iter()
            .filter(|(id, _)| !stored.contains(id))
            .for_each(|(_, waif)| waif.mark_finalized());
    }
    let dump = parts.finish(&referents, |_, values| values)?;
    Ok((dump, Remainder { referents, ledger, uses, stored_waifs, settings }))
}

impl Remainder {
    /// Tells the world which of its waifs and anonymous objects are stored.
    pub fn into_saver(self, world: &World) -> Saver {
        let Self { referents, mut ledger, uses, stored_waifs, settings } = self;
        stored_waifs.iter().for_each(|(id, waif)| waif.stored.set_id(*id));
        for (&id, anon) in &referents.anonymous {
            if world.get(ObjectKey::Anonymous(anon.slot.get())).is_some() {
                world.changes.set_anonymous_id(anon.slot.get(), id);
            }
        }
        for (&id, &head) in &referents.large.heads {
            ledger.large.set_head(id, head);
            if head.is_held {
                ledger.large.hold(id, referents.large.values[&id].clone(), &world.changes);
            }
        }
        for (key, mut used) in uses {
            ledger.set_uses(key, &mut used);
        }
        ledger.large.suspect_all();
        ledger.last_id = settings.last_id;
        let counts = Counts {
            highest_object: settings.max_object,
            highest_anonymous: settings.last_id,
            turns_before: settings.last_turn,
            last_turn: settings.last_turn,
        };
        Saver::resuming(ledger, counts, (settings.dialect.format(), settings.max_object))
    }
}

pub(super) struct Progress<'a> {
    report: Option<&'a dyn Fn(u64, u64)>,
    done: u64,
    size: u64,
}

impl<'a> Progress<'a> {
    pub fn new(options: &LoadOptions<'a>, size: u64) -> Self {
        Self { report: options.progress, done: 0, size }
    }

    pub fn advance(&mut self, bytes: usize) {
        const STEP: u64 = 4 << 20;
        let before = self.done / STEP;
        self.done += bytes as u64;
        if let Some(report) = self.report.filter(|_| self.done / STEP > before) {
            report(self.done, self.size);
        }
    }
}

/// What has been read so far, from a store of any version.
pub(super) struct WorldParts {
    pub builder: WorldBuilder,
    pub max_object: ObjId,
    pub waifs: Vec<(Waif, Vec<(u64, Value)>)>,
    /// Each with its turn.
    pub tasks: Vec<(u64, TaskRecord)>,
    pub waiting: Waiting,
    pub pending: Vec<Value>,
    saved_dialect: Dialect,
}

impl WorldParts {
    pub fn new(
        saved_dialect: Dialect,
        max_object: ObjId,
        options: &LoadOptions,
        referents: &mut Referents,
    ) -> Result<Self, Trouble> {
        referents.dialect = options.dialect.unwrap_or(saved_dialect);
        if referents.dialect.format() < saved_dialect.format() {
            return Err(Trouble::OtherDialect);
        }
        let mut builder = WorldBuilder::new(referents.dialect);
        builder.add_recycled(max_object);
        let (waifs, tasks, waiting, pending) = Default::default();
        Ok(Self { builder, max_object, waifs, tasks, waiting, pending, saved_dialect })
    }

    pub fn add_waif(&mut self, waif: Waif, values: Vec<(u64, Value)>) {
        self.builder.add_waif(waif.clone(), Vec::new());
        self.waifs.push((waif, values));
    }

    /// The rows of the `World` space that all versions have alike.
    pub fn world_row(&mut self, key: Key, decoder: &mut Decoder) -> Option<()> {
        match key {
            layout::SETTINGS => decoder.rest = &[],
            layout::CONNECTIONS => self.waiting.connections = decoder.get()?,
            layout::PENDING_FINALIZATION => self.pending = decoder.get()?,
            layout::ERROR_WORDS => self.waiting.error_words = decoder.get::<Vec<_>>()?.into_iter().collect(),
            _ => return None,
        }
        Some(())
    }

    /// `rekey` puts a waif's values under the identities that their definitions have in the new world.
    pub fn finish(
        mut self,
        referents: &Referents,
        mut rekey: impl FnMut(&World, Vec<(u64, Value)>) -> Vec<(u64, Value)>,
    ) -> Result<Dump, Trouble> {
        referents.anonymous.values().for_each(|anon| invalidate_if_missing(anon, &mut self.builder));
        let (mut world, repairs) =
            self.builder.finish().map_err(|damage| Trouble::Damaged(damage.to_string()))?;
        for (waif, values) in self.waifs {
            // The world drops a value whose property is gone, and then has the row written again.
            world.fill_waif(&waif, rekey(&world, values));
        }
        world.restore_pending_finalization(self.pending);
        self.tasks.sort_unstable_by_key(|(turn, task)| (task.due.is_none(), task.due, *turn));
        self.waiting.tasks = self.tasks.into_iter().map(|(_, task)| task).collect();
        Ok(Dump {
            world,
            waiting: self.waiting,
            format: self.saved_dialect.format(),
            repairs,
            omitted_values: 0,
        })
    }
}

struct Loader {
    parts: WorldParts,
    /// The object whose rows are coming, with the key of its header.
    object: Option<(Key, ObjectKey, ObjectRecord)>,
    properties: KeyedBuffer,
    ledger: Ledger,
    stored_waifs: Vec<(i64, Waif)>,
}

impl Loader {
    fn row(&mut self, key: Key, decoder: &mut Decoder) -> Option<()> {
        match key.space {
            Space::LargeValues => decoder.referents.large.add_row(key, std::mem::take(&mut decoder.rest))?,
            Space::World if key == layout::PLAYERS => {
                self.parts.builder.set_players(objects::read_members(decoder)?)
            }
            Space::World => self.parts.world_row(key, decoder)?,
            Space::Waifs => {
                let (waif, values) = objects::read_waif(decoder, key.id)?;
                self.stored_waifs.push((key.id, waif.clone()));
                self.parts.add_waif(waif, values);
            }
            Space::Objects | Space::Anonymous => self.object_row(key, decoder)?,
            Space::Tasks => self.parts.tasks.push(tasks::read_task(decoder, key.id)?),
            Space::Events => return None,
        }
        Some(())
    }

    fn object_row(&mut self, key: Key, decoder: &mut Decoder) -> Option<()> {
        let (part, page) = layout::part_and_page(key)?;
        if part == Part::Header {
            self.finish_object();
            let place = match key.space {
                Space::Objects => (0..=self.parts.max_object).contains(&key.id).then_some(key.id.into())?,
                _ => ObjectKey::Anonymous(decoder.referents.anonymous(key.id).slot.get()),
            };
            self.object = Some((key, place, objects::read_header(decoder)?));
            return Some(());
        }
        if page > 0 {
            self.ledger.pages_mut(key.space, key.id, part).insert(page, objects::page_hash(decoder.rest));
        }
        let (_, _, record) = self.object.as_mut().filter(|(header, ..)| *header == Key { part: 0, ..key })?;
        objects::read_part(decoder, part, record, &mut self.properties)
    }

    fn finish_object(&mut self) {
        if let Some((_, place, mut record)) = self.object.take() {
            record.properties = self.parts.builder.pack_keyed(&mut self.properties);
            self.parts.builder.add(place, record);
        }
    }
}
