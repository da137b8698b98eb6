//! Every task that is not running: found by id, by time and by owner, each in constant time.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use stampede_value::{List, ObjId, ShardedMap, Str, Value};

use crate::call_index::CallIndex;
use crate::clock::{Micros, NEVER};
use crate::journal::{Journal, TaskChange};
use crate::task::{Body, State, Task, TaskId};
use crate::turns::Turns;
use crate::wheel::{TimerKey, Wheel};

/// Slots come in blocks, so that growing never copies a million tasks or doubles their memory.
const BLOCK: usize = 1024;
const END: TimerKey = TimerKey::MAX;

struct Slot {
    task: Task,
    /// Breaks ties between equal due times.
    serial: u64,
    /// Its neighbours in the owner's ready queue, or in the idle queue.
    previous: TimerKey,
    next: TimerKey,
    /// Its index in the owner's `queued`.
    position: u32,
}

/// A queue that is linked through the slots, so that a task can leave it from anywhere.
struct Queue {
    first: TimerKey,
    last: TimerKey,
}

impl Default for Queue {
    fn default() -> Self {
        Self { first: END, last: END }
    }
}

impl Queue {
    fn first(&self) -> Option<TimerKey> {
        Some(self.first).filter(|&key| key != END)
    }

    fn append(&mut self, slots: &mut Slots, key: TimerKey) {
        let slot = &mut slots[key];
        (slot.previous, slot.next) = (self.last, END);
        match std::mem::replace(&mut self.last, key) {
            END => self.first = key,
            last => slots[last].next = key,
        }
    }

    /// Joins the neighbours of a task that has left.
    fn close_gap(&mut self, slots: &mut Slots, previous: TimerKey, next: TimerKey) {
        *(if previous == END { &mut self.first } else { &mut slots[previous].next }) = next;
        *(if next == END { &mut self.last } else { &mut slots[next].previous }) = previous;
    }
}

#[derive(Default)]
struct Owner {
    /// The tasks that count against `queued_task_limit`.
    queued: Vec<TimerKey>,
    ready: Queue,
    /// Whether it has a place in `turns`, or is having its turn.
    in_line: bool,
}

#[derive(Default)]
struct Slots {
    blocks: Vec<Vec<Option<Slot>>>,
    free: Vec<TimerKey>,
}

impl Slots {
    fn add(&mut self, task: Task, serial: u64) -> TimerKey {
        let key = self.free.pop().unwrap_or_else(|| self.add_cell());
        let cell = self.cell(key);
        assert!(cell.is_none(), "a free key names no task");
        // Made in its cell: a slot is large, and copying one that has just been written stalls the processor.
        *cell = Some(Slot { task, serial, previous: END, next: END, position: 0 });
        key
    }

    fn add_cell(&mut self) -> TimerKey {
        if self.blocks.last().is_none_or(|block| block.len() == BLOCK) {
            self.blocks.push(Vec::with_capacity(BLOCK));
        }
        let last = self.blocks.len() - 1;
        self.blocks[last].push(None);
        (last * BLOCK + self.blocks[last].len() - 1) as TimerKey
    }

    fn remove(&mut self, key: TimerKey) -> Slot {
        self.free.push(key);
        self.cell(key).take().expect("a key names a task")
    }

    fn cell(&mut self, key: TimerKey) -> &mut Option<Slot> {
        &mut self.blocks[key as usize / BLOCK][key as usize % BLOCK]
    }
}

impl std::ops::Index<TimerKey> for Slots {
    type Output = Slot;

    fn index(&self, key: TimerKey) -> &Slot {
        self.blocks[key as usize / BLOCK][key as usize % BLOCK].as_ref().expect("a key names a task")
    }
}

impl std::ops::IndexMut<TimerKey> for Slots {
    fn index_mut(&mut self, key: TimerKey) -> &mut Slot {
        self.cell(key).as_mut().expect("a key names a task")
    }
}

pub(crate) struct TaskTable {
    slots: Slots,
    keys: ShardedMap<TaskId, TimerKey>,
    owners: HashMap<ObjId, Owner>,
    wheel: Wheel,
    idle: Queue,
    pub turns: Turns,
    last_serial: u64,
    fired: Vec<TimerKey>,
    /// Kept only for a durable store.
    journal: Option<Journal>,
    /// Without arguments and with. Each is kept only once a call has been looked for that way.
    calls: [Option<CallIndex>; 2],
    /// Those that are being killed.
    pub frozen_chains: Vec<TaskId>,
}

impl TaskTable {
    pub fn new(now: Micros) -> Self {
        Self {
            slots: Slots::default(),
            keys: ShardedMap::default(),
            owners: HashMap::default(),
            wheel: Wheel::new(now),
            idle: Queue::default(),
            turns: Turns::default(),
            last_serial: 0,
            fired: Vec::new(),
            journal: None,
            calls: [None, None],
            frozen_chains: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn get(&self, id: TaskId) -> Option<&Task> {
        self.keys.get(&id).map(|&key| &self.slots[key].task)
    }

    pub fn contains(&self, id: TaskId) -> bool {
        self.keys.contains_key(&id)
    }

    pub fn body_mut(&mut self, id: TaskId) -> Option<&mut Body> {
        let key = *self.keys.get(&id)?;
        if let Some(journal) = &mut self.journal {
            journal.note_outdated(id, key);
            journal.note_filled(key);
        }
        Some(&mut self.slots[key].task.body)
    }

    pub fn track_changes(&mut self) {
        self.journal = Some(Journal::default());
    }

    pub fn backlog(&self) -> usize {
        self.journal.as_ref().map_or(0, Journal::backlog)
    }

    pub fn take_change(&mut self) -> Option<TaskChange> {
        let journal = self.journal.as_mut()?;
        if let Some(id) = journal.take_outdated() {
            return Some(TaskChange::Forget(id));
        }
        loop {
            if let Some(slot) = self.slots.cell(journal.take_filled()?) {
                return Some(TaskChange::Write { id: slot.task.id, arrival: slot.serial });
            }
        }
    }

    /// Every task's id, with the `arrival` that a [`TaskChange`] would give.
    pub fn arrivals(&self) -> impl Iterator<Item = (TaskId, u64)> {
        self.slots.blocks.iter().flatten().flatten().map(|slot| (slot.task.id, slot.serial))
    }

    pub fn queued_count(&self, owner: ObjId) -> usize {
        self.owners.get(&owner).map_or(0, |owner| owner.queued.len())
    }

    /// Everyone who has tasks or input waiting.
    pub fn owners(&self) -> impl Iterator<Item = ObjId> {
        self.owners.keys().copied()
    }

    /// Adds a task whose id is not in use.
    pub fn insert(&mut self, task: Task) {
        let Task { id, owner, due, state, .. } = task;
        self.last_serial += 1;
        let key = self.slots.add(task, self.last_serial);
        self.keys.insert(id, key);
        if let Some(journal) = &mut self.journal {
            journal.note_filled(key);
        }
        for calls in self.calls.iter_mut().flatten() {
            calls.add(&self.slots[key].task, self.last_serial, key);
        }
        if state.is_queued() {
            let queued = &mut self.owners.entry(owner).or_default().queued;
            self.slots[key].position = queued.len() as u32;
            queued.push(key);
        }
        match state {
            State::Timed if due != NEVER => self.wheel.insert(key, due),
            State::Ready => self.append_ready(key),
            State::Idle => self.idle.append(&mut self.slots, key),
            _ => {}
        }
    }

    pub fn remove(&mut self, id: TaskId) -> Option<Task> {
        let key = self.keys.remove(&id)?;
        Some(self.detach(key))
    }

    /// Takes the task at the head of the owner's ready queue.
    pub fn take_ready(&mut self, owner: ObjId) -> Option<Task> {
        let key = self.owners.get(&owner)?.ready.first()?;
        if !self.frozen_chains.is_empty() && self.shelve_if_frozen(key) {
            return None;
        }
        let task = self.detach(key);
        self.keys.remove(&task.id);
        Some(task)
    }

    /// The task keeps its place, since the slot that was freed last is the first to be filled.
    #[cold]
    fn shelve_if_frozen(&mut self, key: TimerKey) -> bool {
        let is_frozen = self.frozen_chains.contains(&self.slots[key].task.chain_id());
        if is_frozen {
            let task = self.detach(key);
            self.insert(Task { due: NEVER, state: State::Timed, ..task });
        }
        is_frozen
    }

    pub fn has_ready(&self, owner: ObjId) -> bool {
        self.owners.get(&owner).is_some_and(|owner| owner.ready.first().is_some())
    }

    pub fn has_idle(&self) -> bool {
        self.idle.first().is_some()
    }

    /// Makes the oldest idle task ready. Returns false if there is none.
    pub fn wake_idle(&mut self) -> bool {
        let Some(key) = self.idle.first() else { return false };
        let next = self.slots[key].next;
        self.idle.close_gap(&mut self.slots, END, next);
        self.append_ready(key);
        true
    }

    /// Moves every task that is due to its owner's ready queue.
    #[inline]
    pub fn wake_due(&mut self, now: Micros) {
        self.turns.now = now;
        if self.wheel.may_have_due(now) {
            let mut fired = std::mem::take(&mut self.fired);
            self.wheel.advance(now, &mut fired);
            fired.drain(..).for_each(|key| self.append_ready(key));
            fired.shrink_to(BLOCK);
            self.fired = fired;
        }
    }

    pub fn next_deadline(&self) -> Option<Micros> {
        self.wheel.next_deadline()
    }

    /// Makes sure that the owner gets a turn.
    pub fn line_up(&mut self, id: ObjId) {
        if !std::mem::replace(&mut self.owners.entry(id).or_default().in_line, true) {
            self.turns.join(id);
        }
    }

    /// Records that an owner whose turn has ended does not want another.
    pub fn stand_down(&mut self, id: ObjId) {
        if let Entry::Occupied(mut entry) = self.owners.entry(id) {
            entry.get_mut().in_line = false;
            if entry.get().queued.is_empty() {
                entry.remove();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Task> {
        self.slots.blocks.iter().flatten().flatten().map(|slot| &slot.task)
    }

    pub fn places_from(&self, first: usize) -> impl Iterator<Item = Option<&Task>> {
        let cells = self.slots.blocks.iter().skip(first / BLOCK).flatten().skip(first % BLOCK);
        cells.map(|cell| cell.as_ref().map(|slot| &slot.task))
    }

    pub fn find_call(
        &mut self,
        owner: ObjId,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
    ) -> Option<TaskId> {
        let calls = self.calls[usize::from(args.is_some())].get_or_insert_with(|| {
            let mut calls = CallIndex::new(args.is_some());
            for (slot, key) in self.slots.blocks.iter().flatten().zip(0..) {
                if let Some(slot) = slot {
                    calls.add(&slot.task, slot.serial, key);
                }
            }
            calls
        });
        let mut tasks = calls.candidates(owner, object, verb, args).map(|key| &self.slots[key].task);
        let found =
            tasks.find(|task| task.cancellable_call().is_some_and(|call| call.is_to(object, verb, args)));
        found.map(|task| task.id)
    }

    /// All tasks in order of `rank`, then of time, then of age.
    pub fn sorted(&self, rank: impl Fn(State) -> u8) -> Vec<&Task> {
        sorted(self.slots.blocks.iter().flatten().flatten(), rank)
    }

    /// The soonest `count` tasks, or in a vast queue the soonest of the part that is looked at.
    pub fn sample(&self, count: usize) -> Vec<&Task> {
        const LOOKED_AT: usize = 10_000;
        let mut tasks = sorted(self.slots.blocks.iter().flatten().flatten().take(LOOKED_AT), |_| 0);
        tasks.truncate(count);
        tasks
    }

    /// The tasks that count against the owner's limit, in order of time, then of age.
    pub fn queued_for(&self, owner: ObjId) -> Vec<&Task> {
        let keys = self.owners.get(&owner).into_iter().flat_map(|owner| &owner.queued);
        sorted(keys.map(|&key| &self.slots[key]), |state| u8::from(state != State::Ready))
    }

    fn append_ready(&mut self, key: TimerKey) {
        let slot = &mut self.slots[key];
        let id = slot.task.owner;
        let owner = self.owners.get_mut(&id).expect("a queued task has an owner");
        slot.task.state = State::Ready;
        owner.ready.append(&mut self.slots, key);
        if !std::mem::replace(&mut owner.in_line, true) {
            self.turns.join(id);
        }
    }

    fn detach(&mut self, key: TimerKey) -> Task {
        let Slot { task, serial, previous, next, position } = self.slots.remove(key);
        if let Some(journal) = &mut self.journal {
            journal.note_outdated(task.id, key);
        }
        for calls in self.calls.iter_mut().flatten() {
            calls.remove(&task, serial, key);
        }
        if !task.state.is_queued() {
            return task;
        }
        let owner = self.owners.get_mut(&task.owner).expect("a queued task has an owner");
        match task.state {
            State::Ready => owner.ready.close_gap(&mut self.slots, previous, next),
            State::Idle => self.idle.close_gap(&mut self.slots, previous, next),
            _ if task.due != NEVER => self.wheel.cancel(key),
            _ => {}
        }
        owner.queued.swap_remove(position as usize);
        if let Some(&moved) = owner.queued.get(position as usize) {
            self.slots[moved].position = position;
        } else if owner.queued.is_empty() && !owner.in_line {
            self.owners.remove(&task.owner);
        }
        task
    }
}

fn sorted<'a>(slots: impl Iterator<Item = &'a Slot>, rank: impl Fn(State) -> u8) -> Vec<&'a Task> {
    let mut tasks: Vec<_> =
        slots.map(|slot| ((rank(slot.task.state), slot.task.due, slot.serial), &slot.task)).collect();
    tasks.sort_unstable_by_key(|&(order, _)| order);
    tasks.into_iter().map(|(_, task)| task).collect()
}
