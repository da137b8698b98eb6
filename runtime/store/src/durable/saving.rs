//! Makes the rows for what has changed, in steps that are each short.
//!
//! Tasks may run between the steps. Whatever they change is queued again, and its later row replaces the earlier.
//! So at any moment between two tasks when nothing is queued, the rows are exactly the world, and a save can end.

use stampede_engine::{Engine, Host};
use stampede_tasks::records::{ConnectionRecord, TaskBody, TaskRecord};
use stampede_tasks::{TaskChange, TaskId};
use stampede_value::{ObjId, Value, remains};
use stampede_world::{Change, ObjectKey, Part, World, last_identity};

use super::log::batch::Batch;
use super::log::key::Space;
use super::rows::encoder::Encoder;
use super::rows::events::write_event;
use super::rows::layout;
use super::rows::ledger::Ledger;
use super::rows::objects::{Owner, write_members, write_object, write_waif};
use super::rows::tasks::write_task;
use crate::format::since;
use crate::waiting::Freezer;

/// A save during play lists no more of the values that wait to be finalised, since the list is written in one step.
/// A start also finalises any other that has rows and no references, so a crash forgets only those never saved.
const MOST_PENDING_IN_PLAY: usize = 512;

/// The rows of the save that is being made, and what they depend on.
#[derive(Default)]
pub struct Saver {
    ledger: Ledger,
    batch: Batch,
    counts: Counts,
    // These are small or seldom change, so they are compared instead of tracked.
    settings: Option<(u32, ObjId)>,
    connections: Option<Vec<ConnectionRecord>>,
    nothing_is_pending: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// No object with a higher number or id has rows.
    pub highest_object: ObjId,
    pub highest_anonymous: i64,
    /// Tasks with equal times keep their order by their turns. Those of this run count from the first of these.
    pub turns_before: u64,
    pub last_turn: u64,
}

impl Saver {
    pub fn resuming(ledger: Ledger, counts: Counts, settings: (u32, ObjId)) -> Self {
        Self { ledger, counts, settings: Some(settings), ..Self::default() }
    }

    /// The whole world, in pieces, so that it is never all in memory twice. Changes must be tracked already.
    pub fn everything<E>(
        engine: &mut Engine,
        mut write: impl FnMut(Batch) -> Result<(), E>,
    ) -> Result<Self, E> {
        const PIECE_BYTES: usize = 16 << 20;
        let mut saver =
            Saver { counts: Counts { highest_object: -1, ..Counts::default() }, ..Saver::default() };
        let freezer = Freezer::new(&engine.vm, &engine.carried);
        let world = &engine.vm.world;
        let mut add = |write_rows: &mut dyn FnMut(&mut Encoder, &mut Counts)| {
            write_rows(&mut Encoder::new(world, &mut saver.ledger, &mut saver.batch), &mut saver.counts);
            loop {
                if saver.batch.bytes() >= PIECE_BYTES {
                    write(std::mem::take(&mut saver.batch))?;
                }
                if !world_step(
                    &mut Encoder::new(world, &mut saver.ledger, &mut saver.batch),
                    &mut saver.counts,
                ) {
                    return Ok(());
                }
            }
        };
        for (id, _) in world.objects() {
            add(&mut |encoder, counts| object(encoder, counts, id.into(), Some(Part::ALL)))?;
        }
        for change in engine.host.tasks.all_as_changes() {
            add(&mut |encoder, counts| task(encoder, counts, &freezer, &engine.host, &change))?;
        }
        for record in &engine.carried.tasks {
            add(&mut |encoder, counts| task_record(encoder, counts, record.id, Some(record.clone()), 0))?;
        }
        let error_words: Vec<_> =
            engine.carried.error_words.iter().map(|(place, word)| (*place, *word)).collect();
        add(&mut |encoder, _| {
            encoder.row(layout::ERROR_WORDS, |encoder| encoder.put(&error_words));
            players(encoder);
        })?;
        saver.take_steps(engine, World::pending_finalization, &mut || true);
        let last = saver.end(engine);
        write(last).map(|()| saver)
    }

    /// A LambdaMOO world's reading tasks are stored only for a hand-over. This adds their rows to the next save, or
    /// takes them out again. No change to those tasks may be waiting.
    pub fn store_interrupted_tasks(&mut self, engine: &Engine, is_wanted: bool) {
        if engine.vm.dialect().format() >= since::INTERRUPTED_TASKS {
            return;
        }
        let freezer = Freezer::new(&engine.vm, &engine.carried);
        let tasks = &engine.host.tasks;
        let encoder = &mut Encoder::new(&engine.vm.world, &mut self.ledger, &mut self.batch);
        for task in
            tasks.iter().filter(|task| task.is_interruptible()).filter_map(|task| tasks.saved_task(task.id))
        {
            match is_wanted {
                true => write_task(encoder, self.counts.last_turn, &freezer.record(&engine.host, &task)),
                false => encoder.delete(Space::Tasks.key(task.id, 0)),
            }
        }
    }

    /// About how many steps the next save will take.
    pub fn backlog(engine: &Engine) -> usize {
        engine.vm.world.changes.backlog() + engine.vm.world.events.backlog() + engine.host.tasks.backlog()
    }

    /// Whether chores have left rows for the next save.
    pub fn has_rows(&self) -> bool {
        !self.batch.is_empty()
    }

    pub fn has_chores(&self) -> bool {
        self.ledger.has_chores()
    }

    /// Lets go of what the last save made useless, for as long as `may_go_on` says. Only between saves.
    pub fn do_chores(&mut self, engine: &Engine, may_go_on: &mut dyn FnMut() -> bool) {
        while self.ledger.has_chores() && may_go_on() {
            self.ledger.do_chore(&engine.vm.world.changes, &mut self.batch);
        }
    }

    /// Holding a value makes its next change copy it. True once the memory for that is ready.
    pub fn prepare_for_copies(&self, may_go_on: &mut dyn FnMut() -> bool) -> bool {
        while may_go_on() {
            if !self.ledger.large.prepare_for_copies() {
                return true;
            }
        }
        false
    }

    /// Takes steps for as long as `may_go_on` says. Gives the save if it could end.
    pub fn advance(&mut self, engine: &mut Engine, may_go_on: &mut dyn FnMut() -> bool) -> Option<Batch> {
        let pending = |world: &World| world.first_pending_finalization(MOST_PENDING_IN_PLAY);
        self.take_steps(engine, pending, may_go_on).then(|| self.end(engine))
    }

    /// The same with no limit, and with nothing left over that a dump of this moment would not have.
    pub fn finish(&mut self, engine: &mut Engine) -> Batch {
        remains::free_all();
        loop {
            self.take_steps(engine, World::pending_finalization, &mut || true);
            if !self.has_chores() {
                return self.end(engine);
            }
            self.do_chores(engine, &mut || true);
        }
    }

    /// True if nothing is queued any more.
    fn take_steps(
        &mut self,
        engine: &mut Engine,
        pending: fn(&World) -> Vec<Value>,
        may_go_on: &mut dyn FnMut() -> bool,
    ) -> bool {
        let Engine { vm, host, carried, .. } = engine;
        let freezer = Freezer::new(vm, carried);
        let world = &vm.world;
        let encoder = &mut Encoder::new(world, &mut self.ledger, &mut self.batch);
        let mut has_looked_at_the_dead = false;
        while may_go_on() {
            if world_step(encoder, &mut self.counts) {
                continue;
            }
            if let Some(change) = host.tasks.take_change() {
                task(encoder, &mut self.counts, &freezer, host, &change);
            } else if let Some(mut event) = world.events.take() {
                event.author.time = host.tasks.clock.to_wall(event.author.time);
                write_event(encoder, &event);
            } else if std::mem::replace(&mut has_looked_at_the_dead, true) {
                return true;
            } else {
                world.changes.release_survivors();
                pending_finalization(encoder, pending(world), &mut self.nothing_is_pending);
                if world.changes.backlog() == 0 {
                    return true;
                }
            }
        }
        false
    }

    fn end(&mut self, engine: &Engine) -> Batch {
        let world = &engine.vm.world;
        let mut connections = engine.host.connections().players_and_listeners();
        connections.extend(&engine.lost_connections);
        let last_id = self.ledger.last_id;
        let mut encoder = Encoder::new(world, &mut self.ledger, &mut self.batch);
        if self.connections.as_ref() != Some(&connections) {
            encoder.row(layout::CONNECTIONS, |encoder| encoder.put(&connections));
            self.connections = Some(connections);
        }
        let settings = (world.dialect().format(), world.max_object());
        if self.settings.replace(settings) != Some(settings) || !encoder.batch.is_empty() {
            let numbers = (last_id, (last_identity(), self.counts.last_turn));
            encoder.row(layout::SETTINGS, |encoder| encoder.put(&(settings, numbers)));
        }
        self.ledger.large.patrol();
        std::mem::take(&mut self.batch)
    }
}

/// False if neither a large value nor a change to the world is waiting.
fn world_step(encoder: &mut Encoder, counts: &mut Counts) -> bool {
    if encoder.continue_script() {
        return true;
    }
    match encoder.world.changes.take() {
        None => return false,
        Some(Change::Object(key)) => object(encoder, counts, key, None),
        Some(Change::Waif(waif)) => write_waif(encoder, &waif),
        Some(Change::AnonymousGone(id)) => {
            write_object(encoder, Owner { space: Space::Anonymous, id, is_new: false }, None, Part::ALL);
        }
        Some(Change::WaifGone(id)) => encoder.delete(Space::Waifs.key(id, 0)),
        Some(Change::Players) => players(encoder),
    }
    true
}

/// With no `parts`, those that changed.
fn object(encoder: &mut Encoder, counts: &mut Counts, key: ObjectKey, parts: Option<u8>) {
    let object = encoder.world.get(key);
    let owner = match key {
        ObjectKey::Numbered(id) => {
            let is_new = id > counts.highest_object;
            counts.highest_object = counts.highest_object.max(id);
            Owner { space: Space::Objects, id, is_new }
        }
        ObjectKey::Anonymous(slot) => {
            let Some(id) = encoder.world.changes.anonymous_id(slot) else { return };
            let is_new = id > counts.highest_anonymous;
            counts.highest_anonymous = counts.highest_anonymous.max(id);
            Owner { space: Space::Anonymous, id, is_new }
        }
    };
    let changed = object.map_or(Part::ALL, |object| object.take_changed_parts());
    write_object(encoder, owner, object, parts.unwrap_or(changed));
}

fn pending_finalization(encoder: &mut Encoder, mut pending: Vec<Value>, stored_is_empty: &mut bool) {
    if std::mem::replace(stored_is_empty, pending.is_empty()) && pending.is_empty() {
        return;
    }
    // The world lists anonymous objects the latest first, and a start queues them in the stored order.
    let anonymous = pending.partition_point(|value| value.as_anon().is_some());
    pending[..anonymous].reverse();
    encoder.row(layout::PENDING_FINALIZATION, |encoder| encoder.put(&pending));
}

fn players(encoder: &mut Encoder) {
    let players = encoder.world.players();
    let ids = players.iter().filter_map(|player| player.as_obj());
    encoder.row(layout::PLAYERS, |encoder| {
        write_members(encoder, ids, players.len(), || players.clone().into())
    });
}

fn task(encoder: &mut Encoder, counts: &mut Counts, freezer: &Freezer, host: &Host, change: &TaskChange) {
    match *change {
        TaskChange::Forget(id) => encoder.delete(Space::Tasks.key(id, 0)),
        TaskChange::Write { id, arrival } => {
            let record = host.tasks.saved_task(id).map(|task| freezer.record(host, &task));
            task_record(encoder, counts, id, record, arrival);
        }
    }
}

fn task_record(
    encoder: &mut Encoder,
    counts: &mut Counts,
    id: TaskId,
    record: Option<TaskRecord>,
    arrival: u64,
) {
    // A LambdaMOO world has no E_INTRPT to resume a reading task with, and forgets it.
    let keeps_interrupted = encoder.world.dialect().format() >= since::INTERRUPTED_TASKS;
    match record.filter(|task| keeps_interrupted || !matches!(task.body, TaskBody::Interrupted { .. })) {
        Some(record) => {
            let turn = counts.turns_before + arrival;
            counts.last_turn = counts.last_turn.max(turn);
            write_task(encoder, turn, &record);
        }
        None => encoder.delete(Space::Tasks.key(id, 0)),
    }
}
