//! Turns the timer's interruptions into traces, and gives them to the recorder and to any live profile.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use stampede_vm::{Activation, Callee, Code, Moment, Observer, Starter, VerbName, Vm};

use super::counting::Counting;
use super::listings::Listings;
use super::locating::{Location, locate};
use super::timer::{Interruptions, Weight};
use super::unwinding::Unwinder;
use crate::recorder::Feed;
use crate::reports::names::Provenance;
use crate::reports::source::SourceListing;
use crate::reports::tally::{Trace, TraceStep};

/// A deeper stack is kept as this many frames from each end.
const FRAMES_FROM_EACH_END: usize = 64;
/// A turn that makes code without end is not followed through all of it.
const MOST_LINES_OF_A_TURN: usize = 4096;

/// The short steps on each line, in the latest turn that has had any.
#[derive(Default)]
struct TurnSamples {
    turn: Option<u64>,
    lines: HashMap<(Arc<SourceListing>, u32), u32>,
}

pub(crate) struct Sampler {
    interruptions: Rc<Interruptions>,
    /// What one of the timer's short steps stands for.
    pub period: Duration,
    unwinder: Unwinder,
    listings: Listings,
    latest: TurnSamples,
    /// Set while a live profile is being taken.
    pub counting: Option<Counting>,
    pub feed: Option<Arc<Feed>>,
}

/// The VM's share of a sampler.
pub(crate) struct SharedSampler(pub Rc<RefCell<Sampler>>);

impl Sampler {
    pub fn new(interruptions: Rc<Interruptions>) -> Sampler {
        Sampler {
            interruptions,
            period: Duration::ZERO,
            unwinder: Unwinder::new(),
            listings: Listings::new(),
            latest: TurnSamples::default(),
            counting: None,
            feed: None,
        }
    }

    /// The verb and the line that had most of that turn's samples.
    pub fn hottest_line(&self, turn: u64) -> Option<(String, u32)> {
        let lines = self.latest.lines.iter().filter(|_| self.latest.turn == Some(turn));
        let ((listing, line), _) = lines.max_by_key(|&(_, samples)| samples)?;
        Some((listing.verb.label.clone(), *line))
    }

    fn line(&mut self, vm: &Vm, code: &Code, verb: Option<VerbName>, index: usize) -> Option<TraceStep> {
        let counted = self.counting.as_mut().and_then(|counting| counting.listing(code));
        let listing = counted.or_else(|| Some(self.listings.of(&vm.world, code, verb?)))?;
        Some(TraceStep::Line(listing, code.places.get(index)?.line))
    }

    fn steps(&mut self, vm: &Vm, frames: &[Activation<'_>], location: Location) -> Vec<TraceStep> {
        let Location { builtin, inner, depth, position } = location;
        let mut steps = Vec::with_capacity(inner.len() + frames.len() + 1);
        steps.extend(builtin.map(|name| TraceStep::Builtin(name.into())));
        steps.extend(inner.iter().filter_map(|(code, index)| self.line(vm, code, code.verb_name(), *index)));
        for (above, &frame) in frames[depth..].iter().enumerate() {
            let position = if above == 0 { position } else { frame.position() };
            steps.extend(self.line(vm, frame.code(), Some(frame.callee().verb_name()), position));
            let called_by = frame.continuation().and_then(|continuation| continuation.builtins.first());
            steps.extend(called_by.map(|&id| TraceStep::Builtin(vm.builtins().get(id).name.into())));
        }
        steps
    }

    fn add(&mut self, turn: Option<u64>, trace: Trace, Weight { samples, short_steps }: Weight) {
        if std::mem::replace(&mut self.latest.turn, turn) != turn {
            self.latest.lines.clear();
        }
        if let Some(line) = trace.lines().next().map(|(listing, line)| (listing.clone(), line))
            && (self.latest.lines.len() < MOST_LINES_OF_A_TURN || self.latest.lines.contains_key(&line))
        {
            *self.latest.lines.entry(line).or_default() += short_steps;
        }
        let time = self.period * short_steps;
        if let Some(Counting { tally, .. }) = &mut self.counting {
            tally.samples += u64::from(samples);
            tally.add_time(trace.clone(), time);
        }
        if let Some(feed) = &self.feed {
            feed.add_sample(trace, samples, time);
        }
    }
}

impl Observer for SharedSampler {
    fn meet(&mut self, vm: &Vm, callee: &Callee, code: Rc<Code>) {
        if let Some(counting) = &mut self.0.borrow_mut().counting {
            counting.meet(&vm.world, callee, code);
        }
    }

    fn sample(&mut self, vm: &Vm, moment: Moment, starter: Option<Starter>) {
        let sampler = &mut *self.0.borrow_mut();
        let mut frames: Vec<_> = vm.stack().collect();
        if frames.len() > 2 * FRAMES_FROM_EACH_END {
            frames.drain(FRAMES_FROM_EACH_END..frames.len() - FRAMES_FROM_EACH_END);
        }
        let Some(&root) = frames.last() else { return };
        sampler.interruptions.clone().drain(|interruption, weight| {
            let location = locate(vm, &frames, moment, interruption, &mut sampler.unwinder);
            let provenance = Provenance::of(&vm.world, root, starter.clone());
            let trace = Trace { provenance, steps: sampler.steps(vm, &frames, location) };
            sampler.add(vm.signals().running_turn(), trace, weight);
        });
    }
}
