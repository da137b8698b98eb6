//! Makes the rows for what has changed.

use foldhash::HashMap;
use stampede_engine::Engine;
use stampede_tasks::TaskId;
use stampede_tasks::records::{ConnectionRecord, TaskBody, TaskRecord};
use stampede_value::{ObjId, Waif};
use stampede_world::{Changes, Object, ObjectKey};

use super::encoder::Encoder;
use super::ledger::Ledger;
use super::rows::{self, Batch, Table, slot};
use crate::format::since;
use crate::spelling;
use crate::waiting::Freezer;

const ALL_PARTS: u8 = u8::MAX;

/// The state of the store, as far as the next batch depends on it.
#[derive(Default)]
pub(super) struct Saved {
    pub ledger: Ledger,
    // These are small or seldom change, so they are compared instead of tracked.
    settings: Option<(u32, ObjId)>,
    connections: Option<Vec<ConnectionRecord>>,
    nothing_is_pending: bool,
}

impl Saved {
    pub fn with(ledger: Ledger) -> Self {
        Self { ledger, ..Self::default() }
    }

    /// The whole world, in pieces, so that it is never all in memory twice.
    pub fn everything<E>(
        &mut self,
        engine: &Engine,
        mut write: impl FnMut(Batch) -> Result<(), E>,
    ) -> Result<(), E> {
        const ROWS_AT_ONCE: usize = 4096;
        let freezer = Freezer::new(engine);
        let world = &freezer.vm.world;
        let mut encoder = Encoder::new(world, &mut self.ledger);
        let mut write_if_many = |encoder: &mut Encoder| match encoder.batch.len() {
            ..ROWS_AT_ONCE => Ok(()),
            _ => write(std::mem::take(&mut encoder.batch)),
        };
        for (id, object) in world.objects() {
            encoder.object(id, Some(object), ALL_PARTS);
            write_if_many(&mut encoder)?;
        }
        let tasks = freezer.host.tasks.saved_tasks();
        let records = tasks.iter().map(|task| freezer.record(task));
        for task in records.chain(freezer.carried.tasks.iter().cloned()) {
            encoder.task(task.id, Some(task));
            write_if_many(&mut encoder)?;
        }
        let error_words: Vec<_> =
            freezer.carried.error_words.iter().map(|(place, word)| (*place, *word)).collect();
        encoder.row(rows::ERROR_WORDS, |encoder| encoder.put(&error_words));
        encoder.newcomers();
        write(encoder.batch)?;
        let mut last = self.batch(&freezer, Changes { players: true, ..Changes::default() }, Vec::new());
        last.insert(rows::LAST_ID, Some(self.ledger.last_id.to_le_bytes().into()));
        write(last)
    }

    pub fn changes(&mut self, engine: &mut Engine) -> Batch {
        let changes = engine.vm.world.take_changes();
        let tasks = engine.host.tasks.take_changed_tasks();
        self.batch(&Freezer::new(engine), changes, tasks)
    }

    fn batch(&mut self, freezer: &Freezer, changes: Changes, tasks: Vec<TaskId>) -> Batch {
        let world = &freezer.vm.world;
        let last_id = self.ledger.last_id;
        let mut encoder = Encoder::new(world, &mut self.ledger);
        encoder.world_changes(changes);
        // A task that ran and waits again is listed twice, and takes its turn from the later entry.
        let last_entries: HashMap<TaskId, usize> = tasks.iter().copied().zip(0..).collect();
        for (id, _) in tasks.into_iter().zip(0..).filter(|(id, entry)| last_entries[id] == *entry) {
            encoder.task(id, freezer.host.tasks.saved_task(id).map(|task| freezer.record(&task)));
        }
        let settings = (world.dialect().format(), world.max_object());
        if self.settings.replace(settings) != Some(settings) {
            encoder.row(rows::SETTINGS, |encoder| encoder.put(&settings));
        }
        let connections = freezer.host.connections().players_and_listeners();
        if self.connections.as_ref() != Some(&connections) {
            encoder.row(rows::CONNECTIONS, |encoder| encoder.put(&connections));
            self.connections = Some(connections);
        }
        let pending = world.pending_finalization();
        if !(std::mem::replace(&mut self.nothing_is_pending, pending.is_empty()) && pending.is_empty()) {
            encoder.row(rows::PENDING_FINALIZATION, |encoder| encoder.put(&pending));
        }
        encoder.newcomers();
        let mut batch = encoder.batch;
        self.ledger.sweep(&mut batch);
        if self.ledger.last_id != last_id {
            batch.insert(rows::LAST_ID, Some(self.ledger.last_id.to_le_bytes().into()));
        }
        batch
    }
}

impl Encoder<'_> {
    /// Waifs and anonymous objects that no row uses yet are written when one does.
    fn world_changes(&mut self, changes: Changes) {
        let world = self.world;
        for slot in changes.freed_slots {
            if let Some(id) = self.ledger.anonymous.remove(&slot) {
                self.object(-id, None, ALL_PARTS);
            }
        }
        for (key, parts) in changes.objects {
            let id = match key {
                ObjectKey::Numbered(id) => Some(id),
                ObjectKey::Anonymous(slot) => self.ledger.anonymous.get(&slot).map(|id| -id),
            };
            if let Some(id) = id {
                self.object(id, world.get(key), parts);
            }
        }
        changes.waifs.iter().for_each(|waif| self.waif(waif));
        if changes.players {
            let players: Vec<ObjId> = world.players().iter().filter_map(|player| player.as_obj()).collect();
            self.row(rows::PLAYERS, |encoder| encoder.put(&players));
        }
    }

    fn newcomers(&mut self) {
        let world = self.world;
        loop {
            if let Some(waif) = self.new_waifs.pop() {
                self.waif(&waif);
            } else if let Some(slot) = self.new_anonymous.pop() {
                self.object(-self.ledger.anonymous[&slot], world.get(ObjectKey::Anonymous(slot)), ALL_PARTS);
            } else {
                return;
            }
        }
    }

    /// Values go under their definitions' ids, so the row outlives any change to the class.
    fn waif(&mut self, waif: &Waif) {
        let Some(id) = self.ledger.waif_id(waif.serial()) else { return };
        self.row((Table::Waifs, id), |encoder| {
            encoder.put(&(waif.class.get(), waif.owner.get()));
            let properties = waif.properties.borrow();
            encoder.put(&properties.len());
            for (identity, value) in properties.iter() {
                let definition = encoder.ledger.definition_id(*identity);
                encoder.number(definition);
                encoder.value(value);
            }
        });
    }

    fn task(&mut self, id: TaskId, task: Option<TaskRecord>) {
        // A LambdaMOO world has no E_INTRPT to resume a reading task with, and forgets it.
        let keeps_interrupted = self.world.dialect().format() >= since::INTERRUPTED_TASKS;
        match task.filter(|task| keeps_interrupted || !matches!(task.body, TaskBody::Interrupted { .. })) {
            Some(task) => {
                let turn = self.ledger.new_id();
                self.row((Table::Tasks, id), |encoder| encoder.put(&(turn, task)));
            }
            None => self.delete((Table::Tasks, id)),
        }
    }

    /// An empty part has no row.
    fn object(&mut self, id: i64, object: Option<&Object>, parts: u8) {
        for (_, table) in Table::OF_PARTS.into_iter().filter(|(part, _)| part.is_in(parts)) {
            let row = (table, id);
            match (table, object) {
                (Table::Headers, Some(object)) => self.row(row, |encoder| encoder.header(object)),
                (Table::Contents, Some(object)) if !object.contents().is_empty() => {
                    self.row(row, |encoder| encoder.members(object.content_ids()));
                }
                (Table::Children, Some(object)) if object.children().len() > 0 => {
                    self.row(row, |encoder| encoder.members(object.children()));
                }
                (Table::Verbs, Some(object)) if !object.verbs().is_empty() => {
                    self.row(row, |encoder| encoder.verbs(object));
                }
                (Table::Properties, Some(object)) if object.property_count() > 0 => {
                    self.row(row, |encoder| encoder.properties(object));
                }
                _ => self.delete(row),
            }
        }
    }

    fn header(&mut self, object: &Object) {
        self.put(object.name());
        self.put(&object.flags());
        self.number(object.owner());
        self.number(object.location());
        self.value(&object.last_move());
        self.put(object.parents());
    }

    /// Each as its distance from the one before, which is mostly a single byte.
    fn members(&mut self, members: impl Iterator<Item = ObjId>) {
        members.fold(0, |last, member| {
            self.number(member - last);
            member
        });
    }

    fn verbs(&mut self, object: &Object) {
        let own_format = self.world.dialect().format();
        for verb in object.verbs() {
            self.put(&verb.names);
            self.number(verb.owner);
            self.number(verb.saved_permissions());
            self.number(verb.args.preposition.0.into());
            self.put(
                &verb
                    .program
                    .as_ref()
                    .map(|program| program.source().map_or(own_format, |(_, format)| format)),
            );
            if let Some(program) = &verb.program {
                self.bytes(&spelling::verb(program));
            }
        }
    }

    fn properties(&mut self, object: &Object) {
        self.put(&object.property_names().len());
        for (name, identity) in object.property_names().zip(object.waif_property_identities()) {
            let id = identity.map(|identity| self.ledger.definition_id(identity));
            self.put(name);
            self.put(&id);
        }
        let mut last = None;
        for property in self.world.saved_properties(object) {
            let permissions = (property.owner, property.flags.0);
            let is_new = last.replace(permissions) != Some(permissions);
            self.byte(
                u8::from(is_new) * slot::HAS_PERMISSIONS
                    + u8::from(property.value.is_some()) * slot::HAS_VALUE,
            );
            if is_new {
                self.number(permissions.0);
                self.byte(permissions.1);
            }
            if let Some(value) = property.value {
                self.value(value);
            }
        }
    }
}
