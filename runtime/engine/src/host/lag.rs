//! Where a task that holds the server for too long spends its time.

use std::time::Instant;

use stampede_tasks::{Micros, Position, micros};
use stampede_value::{List, Value};
use stampede_vm::Vm;

use super::state::Host;

/// A long turn is looked at twenty times a second, so this many places is ample.
const MAX_PLACES: usize = 256;
/// The fields of a stack entry that the log names.
const VERB: usize = 1;
const DEFINER: usize = 3;
const LINE: usize = 5;

#[derive(Default)]
pub(crate) struct LagWatch {
    /// The stacks that the running turn has been seen with, one for each innermost line, and how often.
    sightings: Vec<(List, u32)>,
    pub is_reporting: bool,
    /// When the oldest input whose answer has not been sent began to wait.
    unanswered_since: Option<Micros>,
}

fn place(stack: &List) -> Option<[&Value; 3]> {
    let frame = stack.first()?.as_list()?;
    Some([frame.get(DEFINER)?, frame.get(VERB)?, frame.get(LINE)?])
}

/// Where a long turn spent its time.
pub(crate) struct Whereabouts {
    /// Its commonest stack at a safepoint, which in machine code is a loop's head or a call.
    pub seen: Option<List>,
    /// The verb and the line with most samples, if the sampler was running.
    pub hottest: Option<(String, u32)>,
}

impl Whereabouts {
    /// The stack for the world's handler, and the place for the log.
    pub fn stack_and_place(self, beginning: Position) -> (List, String) {
        let Position { callee, this, line, player, programmer } = beginning;
        let mut stack = self.seen.unwrap_or_else(|| {
            let verb = callee.name.clone().into();
            let line = Value::Int(line.into());
            let frame =
                [this, verb, Value::Obj(programmer), callee.definer.clone(), Value::Obj(player), line];
            List::from([Value::list(frame)])
        });
        let [definer, verb, line] = place(&stack).map(|fields| fields.map(Value::to_str)).unwrap_or_default();
        let seen_verb = format!("{definer}:{verb}");
        let Some((hottest_verb, hottest_line)) = self.hottest else {
            return (stack, format!("{seen_verb}, line {line}"));
        };
        if let Some(frame) =
            stack.first().and_then(Value::as_list).filter(|_| seen_verb.eq_ignore_ascii_case(&hottest_verb))
        {
            let field = |(index, field): (usize, &Value)| {
                if index == LINE { Value::Int(hottest_line.into()) } else { field.clone() }
            };
            let innermost = Value::List(frame.iter().enumerate().map(field).collect());
            stack = std::iter::once(innermost).chain(stack.iter().skip(1).cloned()).collect();
        }
        (stack, format!("{hottest_verb}, line {hottest_line}"))
    }
}

impl Host {
    /// Tells the recorder of a turn that has just ended, and gives its hottest line.
    #[cold]
    pub(crate) fn note_long_turn(
        &mut self,
        vm: &Vm,
        length: Micros,
        beginning: &Position,
    ) -> Option<(String, u32)> {
        if let Some((timeline, starter)) = self.profiler.timeline.as_mut().zip(self.tasks.starter()) {
            timeline.note_long_turn(length, &vm.world, &starter, &beginning.callee, beginning.line);
        }
        self.profiler.hottest_line(vm)
    }

    /// For a wait that ends now, as a task's does when its turn begins.
    #[inline]
    pub(crate) fn note_wait_since(&mut self, since: Micros) {
        let length = self.tasks.now().saturating_sub(since);
        if length >= stampede_profile::STALL
            && let Some(timeline) = &mut self.profiler.timeline
        {
            timeline.note_wait(length);
        }
    }

    /// For input that has arrived or is about to run. Its wait goes on until output is next sent.
    #[inline]
    pub(crate) fn note_input_since(&mut self, since: Micros) {
        self.lag.unanswered_since =
            Some(self.lag.unanswered_since.map_or(since, |earlier| earlier.min(since)));
    }

    /// Comes before input is delivered, with the time at which the first of it reached the process.
    pub fn note_arrival(&mut self, time: Instant) {
        if let Some(timeline) = &mut self.profiler.timeline {
            let age = micros(time.elapsed());
            timeline.note_input(age);
            let since = self.tasks.backdate_arrivals(age);
            // Its owner may be in the line already.
            self.note_input_since(since);
        }
    }

    #[inline]
    pub fn note_output_sent(&mut self) {
        if let Some(since) = self.lag.unanswered_since.take() {
            self.note_wait_since(since);
        }
    }
}

impl LagWatch {
    pub fn observe(&mut self, stack: List) {
        if let Some((_, count)) = self.sightings.iter_mut().find(|(seen, _)| place(seen) == place(&stack)) {
            *count += 1;
        } else if self.sightings.len() < MAX_PLACES {
            self.sightings.push((stack, 1));
        }
    }

    /// Where the turn that has just ended was seen most.
    #[inline]
    pub fn take_stack(&mut self) -> Option<List> {
        if self.sightings.is_empty() {
            return None;
        }
        self.sightings.drain(..).max_by_key(|&(_, count)| count).map(|(stack, _)| stack)
    }
}
