//! The spells between tasks in which values are freed, collected and finalised.

use stampede_tasks::Micros;
use stampede_value::{List, NOTHING, Value, handles_made, remains, set_generation};
use stampede_world::generation;

use crate::engine::Engine;
use crate::finalizers::{BackPressure, Limits, Pace, Spell, values_made};

/// The old servers finish all such work before the next task. That holds here for as much as fits in a first spell.
const FIRST_RECLAIMING: Micros = 5000;
const FIRST_FINALIZING: Micros = 10_000;
const RECLAIMING_LEEWAY: Micros = 6000;
const FINALIZING_LEEWAY: Micros = 16_000;
/// A first spell gives this many values longer, so that a small program sees the same order on a busy machine.
const FEW_VALUES: usize = 100;
const FOR_FEW_VALUES: Micros = 50_000;
/// Of freeing or collecting, between two looks at the clock.
const STEPS: usize = 2048;
/// A chain of values takes a batch for each link. After this many in a row, one spell may have several.
const LONG_CHAIN: usize = 8;

pub(crate) struct Spells {
    reclaiming: Pace,
    finalizing: Pace,
    limits: Limits,
    pub back_pressure: BackPressure,
    /// How many spells in a row have left new values waiting.
    links: usize,
    time_taken: Micros,
}

/// Which kinds of spell have run out of time, and must now leave the tasks their slice.
#[derive(Default)]
pub(crate) struct Spent {
    reclaiming: bool,
    finalizing: bool,
}

impl Spells {
    pub fn new() -> Self {
        Self {
            reclaiming: Pace::new(FIRST_RECLAIMING, RECLAIMING_LEEWAY),
            finalizing: Pace::new(FIRST_FINALIZING, FINALIZING_LEEWAY),
            limits: Limits::default(),
            back_pressure: BackPressure::default(),
            links: 0,
            time_taken: 0,
        }
    }
}

impl Engine {
    #[inline]
    pub(crate) fn has_values_to_tend(&self) -> bool {
        // Work that was behind gets a spell even if it has gone, or the next would be paced by all the time since.
        self.vm.world.has_finalization_work()
            || self.spells.reclaiming.is_behind()
            || self.spells.finalizing.is_behind()
            || self.spells.back_pressure.is_on()
    }

    /// Gives each kind of work a spell. Returns the time of those that ran out, which the tasks are owed.
    pub(crate) fn tend_values(&mut self, spent: &mut Spent) -> Micros {
        let mut owed = 0;
        if !spent.reclaiming
            && let Some(time) = self.give_spell(|spells| &mut spells.reclaiming, Self::reclaim)
        {
            spent.reclaiming = true;
            owed += time;
        }
        if !spent.finalizing
            && let Some(time) = self.give_spell(|spells| &mut spells.finalizing, Self::finalize_values)
        {
            spent.finalizing = true;
            owed += time;
        }
        self.spells.back_pressure.review(self.vm.world.pending_from_generation(0), &mut self.host.tasks);
        owed
    }

    /// How long it took, if it left work undone.
    fn give_spell(
        &mut self,
        pace: fn(&mut Spells) -> &mut Pace,
        work: fn(&mut Self, Micros, Spell) -> bool,
    ) -> Option<Micros> {
        let started = self.host.tasks.clock.now();
        let outside_spells = started.saturating_sub(self.spells.time_taken);
        let spell = pace(&mut self.spells).begin(outside_spells, values_made());
        let is_finished = work(self, started, spell);
        let time = self.host.tasks.read_clock().saturating_sub(started);
        self.spells.time_taken += time;
        pace(&mut self.spells).end(outside_spells, values_made(), is_finished);
        (!is_finished).then_some(time)
    }

    fn reclaim(&mut self, started: Micros, spell: Spell) -> bool {
        let world = &self.vm.world;
        while remains::exist() || world.has_collecting_to_do() {
            remains::free_some(STEPS);
            world.collect_some(STEPS);
            if self.host.tasks.clock.now() > started + spell.length {
                return !(remains::exist() || world.has_collecting_to_do());
            }
        }
        true
    }

    fn finalize_values(&mut self, started: Micros, spell: Spell) -> bool {
        let Engine { vm, host, spells, .. } = self;
        let may_go_on = || host.tasks.clock.now() <= started + spell.length;
        if !spells.limits.enforce(&mut vm.world, &mut host.memory, !spell.is_first, may_go_on) {
            return false;
        }
        let made_before = handles_made();
        let mut count = 0;
        while let Some(value) = self.spells.limits.take_next(&mut self.vm.world) {
            self.finalize(value);
            count += 1;
            let bred = handles_made() - made_before;
            if bred == 0 && self.spells.links >= LONG_CHAIN && !self.vm.world.has_finalization_batch() {
                self.vm.world.close_finalization_batch();
            }
            let length = if spell.is_first && count < FEW_VALUES { FOR_FEW_VALUES } else { spell.length };
            if Limits::has_bred_enough(bred, &self.host.memory)
                || self.host.tasks.clock.now() > started + length
            {
                break;
            }
        }
        let Engine { vm, host, spells, .. } = self;
        spells.limits.note_spell(&mut vm.world, &host.memory, handles_made() - made_before);
        spells.links = if vm.world.pending_from_generation(0) > 0 { spells.links + 1 } else { 0 };
        !vm.world.has_finalization_batch()
    }

    fn finalize(&mut self, value: Value) {
        if self.vm.world.begin_finalization(&value) {
            set_generation(generation(&value).saturating_add(1));
            self.run_server_verb(NOTHING, value.clone(), "recycle", List::new());
            set_generation(0);
        }
        self.vm.world.finish_finalization(value);
    }
}
