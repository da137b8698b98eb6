//! Calling the `recycle` verbs of the waifs and anonymous objects that nothing refers to any more.

use stampede_value::{List, NOTHING};
use stampede_vm::Vm;

use crate::clock::Micros;
use crate::launch::run_server_verb;
use crate::scheduler::scheduler;

/// The old servers finalise everything before the next task. That holds here for as much as fits in this.
const FIRST_SPELL: Micros = 250_000;
/// After that, spells of this length alternate with other tasks.
const LATER_SPELL: Micros = 20_000;
/// `recycle` verbs that have bred this many generations, the last this large, are a bomb.
const RUNAWAY_GENERATIONS: u32 = 8;
const RUNAWAY_COUNT: usize = 100_000;

#[derive(Default)]
pub struct Finalizing {
    /// How many batches in a row have left more values behind than they took.
    growing_batches: u32,
    is_behind: bool,
}

/// Returns false if it ran out of time, and other tasks should have theirs.
pub fn finalize_values(vm: &mut Vm) -> bool {
    let started = scheduler(vm).clock.now();
    let mut batch = vm.world.take_pending_finalization().into_iter();
    let state = scheduler(vm);
    let (now, spell) =
        (state.clock.now(), if state.finalizing.is_behind { LATER_SPELL } else { FIRST_SPELL });
    // Taking a long queue and putting the rest back must not become most of the work.
    let deadline = now + spell.max(4 * (now - started));
    let count = batch.len();
    let is_runaway =
        count >= RUNAWAY_COUNT && scheduler(vm).finalizing.growing_batches >= RUNAWAY_GENERATIONS;
    if is_runaway {
        tracing::error!(
            "LIMIT: recycle verbs keep making more values to recycle; {count} were dropped without calling theirs"
        );
    }
    for value in batch.by_ref() {
        if vm.world.begin_finalization(&value) && !is_runaway {
            run_server_verb(vm, NOTHING, value.clone(), "recycle", List::new());
        }
        vm.world.finish_finalization(value);
        if scheduler(vm).now > deadline {
            break;
        }
    }
    let finished = batch.len() == 0;
    vm.world.restore_pending_finalization(batch.collect());
    let is_growing = vm.world.pending_finalization_count() > count;
    let state = &mut scheduler(vm).finalizing;
    *state = Finalizing {
        growing_batches: if is_growing { state.growing_batches + 1 } else { 0 },
        is_behind: !finished,
    };
    finished
}
