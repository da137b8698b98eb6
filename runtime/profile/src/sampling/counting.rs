//! The calls, ticks and exits that the VM counts while a live profile is being taken.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use stampede_vm::{Callee, Code};
use stampede_world::World;

use super::listings::SWEEP_BATCH;
use super::native::NativeProfiler;
use crate::reports::names::{SampledVerb, is_fork_body};
use crate::reports::source::{Source, SourceListing};
use crate::reports::stacks::Stacks;
use crate::reports::tally::{Counts, Tally};

struct Known {
    code: Rc<Code>,
    verb: Arc<SampledVerb>,
    is_fork_body: bool,
    /// Made at its first sample, since most code never has one.
    listing: OnceCell<Arc<SourceListing>>,
    harvested: Counts,
}

#[derive(Default)]
pub(crate) struct Counting {
    known: HashMap<*const Code, Known>,
    next_sweep: usize,
    pub tally: Tally,
    pub native: Option<NativeProfiler>,
}

fn counts_of(code: &Code) -> Counts {
    Counts {
        calls: code.stats.gauge.calls.get(),
        ticks: code.stats.gauge.ticks.get().max(0) as u64,
        interpreted_ticks: code.stats.interpreted_ticks.get(),
        exits: std::array::from_fn(|reason| code.stats.exits[reason].get()),
    }
}

impl Counting {
    pub fn meet(&mut self, world: &World, callee: &Callee, code: Rc<Code>) {
        if self.known.len() >= self.next_sweep {
            self.sweep();
        }
        let known = Known {
            verb: Arc::new(SampledVerb::of(world, &callee.verb_name())),
            is_fork_body: is_fork_body(callee, &code),
            listing: OnceCell::new(),
            harvested: counts_of(&code),
            code,
        };
        self.known.insert(Rc::as_ptr(&known.code), known);
    }

    /// That of code which has been met, under the names that its counts have, whatever has been renamed since.
    pub fn listing(&mut self, code: &Code) -> Option<Arc<SourceListing>> {
        let known = self.known.get(&std::ptr::from_ref(code))?;
        if let Some(native) = &mut self.native {
            native.name_code(&known.code, &known.verb.label);
        }
        Some(
            known
                .listing
                .get_or_init(|| SourceListing::new(known.verb.clone(), Source::of(&code.program)).into())
                .clone(),
        )
    }

    /// All that has been gathered since the last call.
    pub fn harvest(&mut self) -> Tally {
        self.sweep();
        std::mem::take(&mut self.tally)
    }

    /// Ends any native profile, having told it of all machine code, sampled or not.
    pub fn finish_native(&mut self) -> Option<Stacks> {
        let mut native = self.native.take()?;
        self.known.values().for_each(|known| native.name_code(&known.code, &known.verb.label));
        Some(native.finish())
    }

    fn sweep(&mut self) {
        self.known.retain(|_, known| {
            let now = counts_of(&known.code);
            let mut new = now.combine(std::mem::replace(&mut known.harvested, now), u64::saturating_sub);
            new.calls *= u64::from(!known.is_fork_body);
            if new != Counts::default() {
                self.tally.add_counts(&known.verb, new);
            }
            Rc::strong_count(&known.code) > 1
        });
        self.next_sweep = 2 * self.known.len() + SWEEP_BATCH;
    }
}
