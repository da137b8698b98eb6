//! Takes the VM's samples and counts, and works out which line each sample belongs to.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use stampede_vm::{Activation, Code, Moment, Observer, Vm};

use crate::NativeProfiler;
use crate::names::{SampledVerb, SourceListing, command_label, is_fork_body};
use crate::tally::{Counts, Tally, Trace, TraceStep};
use crate::timer::{Interruption, Interruptions};

/// A deeper stack is kept as this many frames from each end.
const FRAMES_FROM_EACH_END: usize = 64;
/// Code that only the sampler still holds, such as that of each `eval()`, is let go in batches.
const SWEEP_BATCH: usize = 256;

struct Known {
    code: Rc<Code>,
    verb: Arc<SampledVerb>,
    is_fork_body: bool,
    /// Made at its first sample, since most code never has one.
    listing: OnceCell<Arc<SourceListing>>,
    harvested: Counts,
}

pub(crate) struct Sampler {
    interruptions: Rc<Interruptions>,
    period: Duration,
    known: HashMap<*const Code, Known>,
    next_sweep: usize,
    tally: Tally,
    pub native: Option<NativeProfiler>,
}

/// The VM's share of a sampler.
pub(crate) struct SharedSampler(pub Rc<RefCell<Sampler>>);

/// Where the innermost frame was when it was interrupted.
enum Activity {
    Instruction(usize),
    Builtin(&'static str),
    /// Handing its result back, which counts as part of the call.
    Leaving,
}

fn counts_of(code: &Code) -> Counts {
    Counts {
        calls: code.stats.gauge.calls.get(),
        ticks: code.stats.gauge.ticks.get().max(0) as u64,
        interpreted_ticks: code.stats.interpreted_ticks.get(),
        exits: std::array::from_fn(|reason| code.stats.exits[reason].get()),
    }
}

fn locate(vm: &Vm, frame: Activation<'_>, moment: Moment, interruption: &Interruption) -> Activity {
    // Both a return address and an interrupted program counter are just past what took the time.
    let origin = |address: &usize| frame.code().instruction_at(address.wrapping_sub(1));
    let calls = || interruption.stack.iter().filter_map(origin);
    let exact = origin(&interruption.program_counter);
    let compiled = || exact.or_else(|| calls().next());
    match moment {
        Moment::Interpreted(index) => Activity::Instruction(index),
        Moment::AtPosition => Activity::Instruction(compiled().unwrap_or(frame.position())),
        Moment::Ended => compiled().map_or(Activity::Leaving, Activity::Instruction),
        // Machine code does not stop before a built-in, so the time may be that of an earlier instruction.
        Moment::RanBuiltin(id) => match compiled() {
            Some(index) if exact.is_some() || calls().all(|call| call != frame.position()) => {
                Activity::Instruction(index)
            }
            _ => Activity::Builtin(vm.builtins().get(id).name),
        },
    }
}

/// The commonest built-ins, such as `setadd()`, are instructions and not calls.
fn inlined_builtin(vm: &Vm, code: &Code, index: usize) -> Option<&'static str> {
    let instruction = code.instructions.get(index)?;
    instruction.intrinsic.map(|_| vm.builtins().get(instruction.aux).name)
}

impl Sampler {
    pub fn new(interruptions: Rc<Interruptions>, period: Duration) -> Sampler {
        let (known, tally) = Default::default();
        Sampler { interruptions, period, known, next_sweep: SWEEP_BATCH, tally, native: None }
    }

    /// All that has been gathered since the last call.
    pub fn harvest(&mut self) -> Tally {
        self.sweep();
        std::mem::take(&mut self.tally)
    }

    /// Tells the native profiler of all machine code, sampled or not.
    pub fn name_machine_code(&self, native: &mut NativeProfiler) {
        self.known.values().for_each(|known| native.name_code(&known.code, &known.verb.label));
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

    fn line(&mut self, frame: Activation<'_>, index: usize) -> Option<TraceStep> {
        let known = self.known.get(&std::ptr::from_ref(frame.code()))?;
        if let Some(native) = &mut self.native {
            native.name_code(&known.code, &known.verb.label);
        }
        let listing =
            known.listing.get_or_init(|| SourceListing::of(known.verb.clone(), &known.code.program).into());
        Some(TraceStep::Line(listing.clone(), known.code.places.get(index)?.line))
    }

    fn trace(&mut self, vm: &Vm, frames: &[Activation<'_>], activity: Activity) -> Trace {
        let mut steps = Vec::with_capacity(frames.len() + 1);
        for (depth, &frame) in frames.iter().enumerate() {
            let index = match activity {
                Activity::Instruction(index) if depth == 0 => {
                    steps.extend(inlined_builtin(vm, frame.code(), index).map(TraceStep::Builtin));
                    index
                }
                Activity::Leaving if depth == 0 && frames.len() > 1 => continue,
                Activity::Builtin(name) if depth == 0 => {
                    steps.push(TraceStep::Builtin(name));
                    frame.position()
                }
                _ => frame.position(),
            };
            steps.extend(self.line(frame, index));
            let called_by = frame.continuation().and_then(|continuation| continuation.builtins.first());
            steps.extend(called_by.map(|&id| TraceStep::Builtin(vm.builtins().get(id).name)));
        }
        Trace { command: frames.last().copied().map(command_label).unwrap_or_default(), steps }
    }
}

impl Observer for SharedSampler {
    fn meet(&mut self, vm: &Vm, frame: Activation<'_>, code: Rc<Code>) {
        let mut sampler = self.0.borrow_mut();
        if sampler.known.len() >= sampler.next_sweep {
            sampler.sweep();
        }
        let known = Known {
            verb: Arc::new(SampledVerb::of(&vm.world, frame.callee())),
            is_fork_body: is_fork_body(frame),
            listing: OnceCell::new(),
            harvested: counts_of(&code),
            code,
        };
        sampler.known.insert(Rc::as_ptr(&known.code), known);
    }

    fn sample(&mut self, vm: &Vm, moment: Moment) {
        let sampler = &mut *self.0.borrow_mut();
        let interruptions = sampler.interruptions.take();
        let mut frames: Vec<_> = vm.stack().collect();
        if frames.len() > 2 * FRAMES_FROM_EACH_END {
            frames.drain(FRAMES_FROM_EACH_END..frames.len() - FRAMES_FROM_EACH_END);
        }
        let Some(&innermost) = frames.first() else { return };
        for (interruption, samples) in interruptions {
            let trace = sampler.trace(vm, &frames, locate(vm, innermost, moment, &interruption));
            sampler.tally.samples += samples;
            sampler.tally.add_time(trace, sampler.period.mul_f64(samples as f64));
        }
        // The profiler's own time is no verb's.
        sampler.interruptions.forget();
    }
}
