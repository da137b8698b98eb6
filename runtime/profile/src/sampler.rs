//! Takes the VM's samples and counts, and works out which line each sample belongs to.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use stampede_vm::bytecode::Opcode;
use stampede_vm::{Activation, Callee, Code, Moment, Observer, Vm};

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

/// Verbs are not inlined so deeply, so the machine code that was running belongs to a frame this near the top.
const NEAREST_FRAMES: usize = 8;

/// Where the task was when it was interrupted.
enum Activity {
    /// In the innermost frame.
    Instruction(usize),
    Builtin(&'static str),
    /// Handing its result back, which counts as part of the call.
    Leaving,
    /// In the machine code of the frame at this depth: an instruction, and then each call that it is inlined in.
    /// Any frames above that one are of the point where the sample was taken, which came later.
    Compiled {
        depth: usize,
        origins: Vec<(Rc<Code>, usize)>,
    },
}

fn counts_of(code: &Code) -> Counts {
    Counts {
        calls: code.stats.gauge.calls.get(),
        ticks: code.stats.gauge.ticks.get().max(0) as u64,
        interpreted_ticks: code.stats.interpreted_ticks.get(),
        exits: std::array::from_fn(|reason| code.stats.exits[reason].get()),
    }
}

fn in_machine_code(frames: &[Activation<'_>], address: usize) -> Option<Activity> {
    frames.iter().take(NEAREST_FRAMES).enumerate().find_map(|(depth, frame)| {
        // Both a return address and an interrupted program counter are just past what took the time.
        let origins = frame
            .code()
            .units()
            .map(|unit| unit.origins(address.wrapping_sub(1)))
            .find(|it| !it.is_empty())?;
        Some(Activity::Compiled { depth, origins })
    })
}

fn locate(vm: &Vm, frames: &[Activation<'_>], moment: Moment, interruption: &Interruption) -> Activity {
    let by_frames = match moment {
        Moment::Interpreted(index) => return Activity::Instruction(index),
        Moment::AtPosition => Activity::Instruction(frames[0].position()),
        Moment::Ended => Activity::Leaving,
        Moment::RanBuiltin(id) => Activity::Builtin(vm.builtins().get(id).name),
    };
    // Machine code does not stop at once, so the time may be that of an earlier instruction. But if it was in a
    // call, the frames say more.
    let is_in_helper = |activity: &Activity| match activity {
        Activity::Compiled { origins, .. } => {
            let (code, index) = &origins[0];
            !matches!(code.instructions[*index].op, Opcode::CallVerb | Opcode::Pass | Opcode::CallBuiltin)
        }
        _ => false,
    };
    let called_from = || interruption.stack.iter().find_map(|address| in_machine_code(frames, *address));
    in_machine_code(frames, interruption.program_counter)
        .or_else(|| called_from().filter(is_in_helper))
        .unwrap_or(by_frames)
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

    fn line(&mut self, code: &Code, index: usize) -> Option<TraceStep> {
        let known = self.known.get(&std::ptr::from_ref(code))?;
        if let Some(native) = &mut self.native {
            native.name_code(&known.code, &known.verb.label);
        }
        let listing =
            known.listing.get_or_init(|| SourceListing::of(known.verb.clone(), &known.code.program).into());
        Some(TraceStep::Line(listing.clone(), known.code.places.get(index)?.line))
    }

    fn trace(&mut self, vm: &Vm, frames: &[Activation<'_>], activity: Activity) -> Trace {
        let mut steps = Vec::with_capacity(frames.len() + 1);
        let innermost = frames[0].code();
        let (depth, positions): (usize, Vec<(&Code, usize)>) = match &activity {
            Activity::Instruction(index) => (0, vec![(innermost, *index)]),
            Activity::Leaving if frames.len() > 1 => (1, vec![(frames[1].code(), frames[1].position())]),
            Activity::Leaving | Activity::Builtin(_) => (0, vec![(innermost, frames[0].position())]),
            Activity::Compiled { depth, origins } => {
                (*depth, origins.iter().map(|(code, index)| (&**code, *index)).collect())
            }
        };
        steps.extend(match activity {
            Activity::Builtin(name) => Some(TraceStep::Builtin(name)),
            Activity::Leaving => None,
            _ => inlined_builtin(vm, positions[0].0, positions[0].1).map(TraceStep::Builtin),
        });
        steps.extend(positions.into_iter().filter_map(|(code, index)| self.line(code, index)));
        for (above, &frame) in frames[depth..].iter().enumerate() {
            if above > 0 {
                steps.extend(self.line(frame.code(), frame.position()));
            }
            let called_by = frame.continuation().and_then(|continuation| continuation.builtins.first());
            steps.extend(called_by.map(|&id| TraceStep::Builtin(vm.builtins().get(id).name)));
        }
        Trace { command: frames.last().copied().map(command_label).unwrap_or_default(), steps }
    }
}

impl Observer for SharedSampler {
    fn meet(&mut self, vm: &Vm, callee: &Callee, code: Rc<Code>) {
        let mut sampler = self.0.borrow_mut();
        if sampler.known.len() >= sampler.next_sweep {
            sampler.sweep();
        }
        let known = Known {
            verb: Arc::new(SampledVerb::of(&vm.world, callee)),
            is_fork_body: is_fork_body(callee, &code),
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
        if frames.is_empty() {
            return;
        }
        for (interruption, samples) in interruptions {
            let trace = sampler.trace(vm, &frames, locate(vm, &frames, moment, &interruption));
            sampler.tally.samples += samples;
            sampler.tally.add_time(trace, sampler.period.mul_f64(samples as f64));
        }
        // The profiler's own time is no verb's.
        sampler.interruptions.forget();
    }
}
