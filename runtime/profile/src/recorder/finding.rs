//! Which spans of time are stalls.
//!
//! Stalls never overlap. Any one turn or piece of the server's own work that is long enough is a stall by itself. What
//! is left of a backlog, with those taken out, is a stall if it is still long enough. So a slow task is not reported a
//! second time for all that had to wait behind it.

use std::ops::Range;

use super::explaining::Evidence;
use super::feed::{Event, LongTurn};
use super::stall::{Cause, Stall};
use super::timeline::STALL;
use super::{Micros, SECOND};

/// A backlog that goes on is cut into stalls of this length, each with its own cause.
const LONGEST_BACKLOG: Micros = 10 * SECOND;
/// A backlog that nothing has been added to for this long is over.
const QUIET: Micros = 2 * STALL;
/// A wait is heard of only when it ends, so what might explain it is kept for this long.
const HINDSIGHT: Micros = 20 * SECOND;

#[derive(Default)]
pub(super) struct Finder {
    pub evidence: Evidence,
    backlog: Option<Range<Micros>>,
    /// All the time before this has been dealt with.
    settled: Micros,
    pub found: Vec<Stall>,
}

impl Finder {
    pub fn take(&mut self, event: Event) {
        match event {
            Event::Sample(sample) => self.evidence.samples.push(sample),
            Event::Reading(reading) => self.evidence.readings.push(reading),
            Event::LongTurn(span, turn) => self.add_single(span, Cause::Task, Some(&turn)),
            Event::Own(span, cause) if span.end - span.start >= STALL => self.add_single(span, cause, None),
            Event::Own(span, cause) => self.evidence.phases.push((span, cause)),
            Event::Backlog(span) => self.add_backlog(span),
            Event::Flush(_) => {}
        }
    }

    fn add_single(&mut self, span: Range<Micros>, cause: Cause, turn: Option<&LongTurn>) {
        if let Some(backlog) = self.backlog.as_mut().filter(|backlog| span.start < backlog.end + STALL) {
            backlog.end = backlog.end.max(span.start);
        }
        self.close_backlog();
        self.found.push(self.evidence.explain(&span, Some(cause), turn));
        self.settled = span.end;
    }

    fn add_backlog(&mut self, span: Range<Micros>) {
        if self.backlog.as_ref().is_some_and(|open| span.start > open.end) {
            self.close_backlog();
        }
        let start =
            self.backlog.as_ref().map_or(span.start, |open| open.start.min(span.start)).max(self.settled);
        self.backlog = Some(start..span.end.max(start));
        if span.end >= start + LONGEST_BACKLOG {
            self.close_backlog();
        }
    }

    fn close_backlog(&mut self) {
        if let Some(span) = self.backlog.take().filter(|span| span.end - span.start >= STALL) {
            self.found.push(self.evidence.explain(&span, None, None));
            self.settled = span.end;
        }
    }

    /// `busy_since` is when the thread last looked at its input, unless it is resting.
    pub fn close_if_over(&mut self, busy_since: Option<Micros>) {
        if self.backlog.as_ref().is_some_and(|open| busy_since.is_none_or(|since| since > open.end + QUIET)) {
            self.close_backlog();
        }
    }

    /// Drops the evidence that can explain nothing more.
    pub fn forget_the_past(&mut self, now: Micros, busy_since: Option<Micros>) {
        let needed = self.backlog.as_ref().map(|open| open.start).into_iter().chain(busy_since);
        self.evidence.forget_before(needed.fold(now.saturating_sub(HINDSIGHT), Micros::min));
    }

    /// The stalls that are still going on. `busy` is since when the thread has been busy, and at what. If that is a
    /// task, `turn` is its turn.
    pub fn unfinished(&self, now: Micros, busy: Option<(Micros, Cause)>, turn: &LongTurn) -> Vec<Stall> {
        let busy = busy.map(|(since, cause)| (since.max(self.settled)..now, Some(cause)));
        let spans = self.backlog.clone().map(|span| (span, None)).into_iter().chain(busy);
        let explain = |(span, cause): (Range<Micros>, Option<Cause>)| {
            let turn = Some(turn).filter(|_| cause == Some(Cause::Task));
            // Where the samples have dried up, it is in a built-in, and they do not say which.
            let is_stuck = self.evidence.samples_in(&(span.start.midpoint(span.end)..span.end)).is_empty();
            let evidence = if turn.is_some() && is_stuck { &Evidence::default() } else { &self.evidence };
            Stall { unfinished: true, ..evidence.explain(&span, cause, turn) }
        };
        spans.filter(|(span, _)| span.end >= span.start + STALL).map(explain).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::feed::Sample;
    use super::super::usage::Reading;
    use super::*;
    use crate::reports::names::Provenance;
    use crate::reports::tally::{Trace, TraceStep};

    fn span(from: Micros, to: Micros) -> Range<Micros> {
        from * 1000..to * 1000
    }

    fn turn(from: Micros, to: Micros) -> Event {
        let turn = LongTurn { task: 1, provenance: Provenance::default(), beginning: ("#1:go".into(), 1) };
        Event::LongTurn(span(from, to), Box::new(turn))
    }

    fn reading(at: Micros, running: Micros, waits: u64, continued: Micros) -> Event {
        Event::Reading(Reading {
            at: at * 1000,
            running: running * 1000,
            queued: 0,
            rests: 0,
            waits,
            last_continued: continued * 1000,
        })
    }

    fn sample(at: Micros, player: i64, builtin: Option<&'static str>) -> Event {
        let steps = builtin.map(|name| TraceStep::Builtin(name.into())).into_iter().collect();
        let trace = Trace { provenance: Provenance { player, ..Provenance::default() }, steps };
        Event::Sample(Sample { at: at * 1000, time: 2000, count: 1, trace })
    }

    fn stalls_in(events: impl IntoIterator<Item = Event>) -> Vec<Stall> {
        let mut finder = Finder::default();
        events.into_iter().for_each(|event| finder.take(event));
        finder.close_if_over(None);
        finder.found
    }

    /// Each stall's start and end in milliseconds, and its cause.
    fn found(events: impl IntoIterator<Item = Event>) -> Vec<(u64, u64, Cause)> {
        let ms = |seconds: f64| (seconds * 1000.0).round() as u64;
        stalls_in(events).iter().map(|it| (ms(it.at), ms(it.at + it.seconds), it.cause)).collect()
    }

    #[test]
    fn what_waits_behind_a_long_turn_is_no_second_stall() {
        let events = [turn(100, 400), Event::Backlog(span(99, 401)), Event::Backlog(span(120, 430))];
        assert_eq!(found(events), [(100, 400, Cause::Task)]);
    }

    #[test]
    fn a_long_turn_in_a_storm_is_a_stall_of_its_own() {
        let events = [
            Event::Backlog(span(0, 60)),
            Event::Backlog(span(0, 98)),
            turn(100, 400),
            Event::Backlog(span(0, 500)),
        ];
        assert_eq!(
            found(events),
            [(0, 100, Cause::Tasks), (100, 400, Cause::Task), (400, 500, Cause::Tasks)]
        );
    }

    #[test]
    fn backlogs_are_joined_where_they_touch_and_cut_where_they_go_on() {
        let apart = [(0, 60), (50, 120), (130, 190)].map(|(from, to)| Event::Backlog(span(from, to)));
        assert_eq!(found(apart), [(0, 120, Cause::Tasks), (130, 190, Cause::Tasks)]);
        let endless = (1..=15).map(|second| Event::Backlog(span(0, second * 1000)));
        assert_eq!(found(endless), [(0, 10_000, Cause::Tasks), (10_000, 15_000, Cause::Tasks)]);
    }

    #[test]
    fn a_backlog_goes_to_what_took_most_of_it() {
        let with_saving = |end| {
            [
                Event::Own(span(0, 30), Cause::Saving),
                Event::Own(span(40, 70), Cause::Saving),
                Event::Backlog(span(0, end)),
            ]
        };
        assert_eq!(
            [found(with_saving(100))[0].2, found(with_saving(130))[0].2],
            [Cause::Saving, Cause::Tasks]
        );
        let [stall] = &stalls_in([
            sample(10, 5, None),
            sample(20, 7, None),
            sample(30, 7, None),
            Event::Backlog(span(0, 60)),
        ])[..] else {
            panic!("there is one stall");
        };
        assert_eq!((stall.player.as_deref(), stall.players.len()), (Some("#7"), 2));
    }

    #[test]
    fn time_off_the_processor_is_told_apart() {
        let cause = |running, waits, continued, builtin| {
            found([
                reading(95, 0, 0, 0),
                sample(399, 2, builtin),
                reading(400, running, waits, continued),
                turn(100, 400),
            ])[0]
                .2
        };
        assert_eq!(cause(290, 1, 0, Some("exec")), Cause::Task);
        assert_eq!(cause(20, 1, 0, Some("exec")), Cause::Blocking);
        assert_eq!(cause(20, 0, 0, Some("exec")), Cause::Host);
        assert_eq!(cause(20, 1, 398, Some("exec")), Cause::Host);
        assert_eq!(cause(20, 1, 0, None), Cause::Host);
        let queued =
            Reading { at: 400_000, running: 20_000, queued: 200_000, rests: 0, waits: 1, last_continued: 0 };
        let stalls = stalls_in([
            reading(100, 0, 0, 0),
            sample(399, 2, Some("exec")),
            Event::Reading(queued),
            turn(100, 400),
        ]);
        assert_eq!(
            (stalls[0].cause, stalls[0].during, stalls[0].blocked_seconds),
            (Cause::Host, Some(Cause::Task), 0.08)
        );
    }
}
