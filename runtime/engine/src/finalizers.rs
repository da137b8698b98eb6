//! Calling the `recycle` verbs of the waifs and anonymous objects that nothing refers to any more.
//!
//! Those verbs can make more such values than they finish. Each value therefore has a generation, and once
//! [`BACKLOG`] bred values wait, the latest generation goes first. A family that dies out is then finished
//! piece by piece, and one that does not reaches [`RUNAWAY_GENERATION`] having added little more than
//! [`MOST_BRED_IN_A_SPELL`] values to each. One that would die out only after years is given up on at
//! [`MOST_BRED_IN_A_BACKLOG`]. That bounds their number. `max_task_memory` bounds their size.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};
use stampede_tasks::Micros;
use stampede_value::{List, NOTHING, ObjId, Value, handles_made, set_generation};
use stampede_world::World;

use crate::engine::Engine;
use crate::memory::{Scales, heaviest};

/// The old servers finalise everything before the next task. That holds here for as much as fits in this.
const FIRST_SPELL: Micros = 250_000;
/// After that, spells of this length alternate with other tasks.
const LATER_SPELL: Micros = 20_000;
const MOST_BRED_IN_A_SPELL: u64 = 20_000;
const BACKLOG: usize = 100_000;
const RUNAWAY_GENERATION: u8 = 8;
/// A few values get that far harmlessly, by each leaving one successor.
const LEAST_RUNAWAYS: usize = 1000;
const MOST_BRED_IN_A_BACKLOG: u64 = 1_000_000;

impl Engine {
    /// Returns false if it ran out of time, and other tasks should have theirs.
    pub(crate) fn finalize_values(&mut self) -> bool {
        let started = self.host.tasks.clock.now();
        let mut batch = self.take_batch().into_iter();
        let now = self.host.tasks.clock.now();
        let spell = if self.finalizers.is_behind { LATER_SPELL } else { FIRST_SPELL };
        // Taking a long queue and putting the rest back must not become most of the work.
        let deadline = now + spell.max(4 * (now - started));
        let made_before = handles_made();
        for value in batch.by_ref() {
            self.finalize(value);
            let bred = handles_made() - made_before;
            if bred >= MOST_BRED_IN_A_SPELL || (bred > 0 && self.host.memory.is_weighing_due) {
                // What was bred in cycles must be in the next batch too.
                self.vm.world.request_collection_of_new();
                break;
            }
            if self.host.tasks.now() > deadline {
                break;
            }
        }
        let finished = batch.len() == 0;
        self.vm.world.restore_pending_finalization(batch.collect());
        let state = &mut self.finalizers;
        state.is_behind = !finished;
        let bred = handles_made() - made_before;
        state.has_bred = bred > 0;
        state.bred_in_backlog += bred;
        finished
    }

    fn finalize(&mut self, value: Value) {
        if self.vm.world.begin_finalization(&value) {
            set_generation(generation(&value).saturating_add(1));
            self.run_server_verb(NOTHING, value.clone(), "recycle", List::new());
            set_generation(0);
        }
        self.vm.world.finish_finalization(value);
    }

    /// The waiting values in the order to finalise them, less any that are over the limits.
    fn take_batch(&mut self) -> Vec<Value> {
        let mut batch = self.vm.world.take_pending_finalization();
        let count_from = |first: u8| batch.iter().filter(|value| generation(value) >= first).count();
        let backlog = count_from(1);
        let state = &mut self.finalizers;
        if backlog < BACKLOG / 10 {
            state.bred_in_backlog = 0;
        }
        if state.bred_in_backlog >= MOST_BRED_IN_A_BACKLOG {
            discard_runaways(&mut self.vm.world, &mut batch, 1);
        } else if backlog >= BACKLOG {
            if count_from(RUNAWAY_GENERATION) >= LEAST_RUNAWAYS {
                discard_runaways(&mut self.vm.world, &mut batch, RUNAWAY_GENERATION);
            }
            batch.sort_by_key(|value| Reverse(generation(value)));
        }
        // Otherwise the growth was not the queue's, however much has just been let go.
        if std::mem::take(&mut self.host.memory.is_weighing_due) && (state.is_behind || state.has_bred) {
            let limit = self.host.memory.task_limit;
            discard_heaviest(&mut self.vm.world, &mut batch, limit);
        }
        batch
    }
}

fn discard_runaways(world: &mut World, batch: &mut Vec<Value>, first_generation: u8) {
    let runaways = batch.iter().filter(|value| generation(value) >= first_generation);
    let classes: HashSet<ObjId> = runaways.map(|value| class_of(world, value)).collect();
    let Some(first_class) = classes.iter().min() else { return };
    // Any survivor would breed again.
    let is_doomed = |value: &mut Value| generation(value) > 0 || classes.contains(&class_of(world, value));
    let doomed: Vec<Value> = batch.extract_if(.., is_doomed).collect();
    tracing::error!(
        "LIMIT: recycle verbs keep making more values to recycle, of class #{first_class}; \
         {} were dropped without calling theirs",
        doomed.len()
    );
    world.discard_unfinalized(doomed);
}

fn discard_heaviest(world: &mut World, batch: &mut Vec<Value>, limit: u64) {
    let unsaved: Vec<Value> = world.waifs_kept_for_saving().into_iter().map(Value::Waif).collect();
    let mut scales = Scales::new(world);
    let mut weights: HashMap<ObjId, f64> = HashMap::default();
    // An unsaved waif's other half is the store's.
    for (value, shares) in batch.iter().map(|it| (it, 1.0)).chain(unsaved.iter().map(|it| (it, 2.0))) {
        *weights.entry(class_of(world, value)).or_default() += shares * scales.share_of(value);
    }
    let classes = heaviest(weights, limit);
    let Some(&heaviest_class) = classes.first() else { return };
    let classes: HashSet<ObjId> = classes.into_iter().collect();
    let is_doomed = |value: &Value| classes.contains(&class_of(world, value));
    let doomed: Vec<Value> =
        batch.extract_if(.., |value| is_doomed(value)).chain(unsaved.into_iter().filter(is_doomed)).collect();
    tracing::error!(
        "LIMIT: values waiting for their recycle verbs held more than $server_options.max_task_memory \
         ({limit} bytes), most of all those of class #{heaviest_class}; {} were dropped without calling theirs",
        doomed.len()
    );
    world.discard_unfinalized(doomed);
}

fn generation(value: &Value) -> u8 {
    match value {
        Value::Waif(waif) => waif.generation(),
        Value::Anon(anon) => anon.generation(),
        _ => 0,
    }
}

/// A waif's class, or an anonymous object's first parent.
fn class_of(world: &World, value: &Value) -> ObjId {
    match value {
        Value::Waif(waif) => waif.class.get(),
        _ => world.object_of(value).map_or(NOTHING, |object| object.parent()),
    }
}
