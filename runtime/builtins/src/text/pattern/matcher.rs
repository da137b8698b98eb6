//! The backtracking search, with bounds on its memory and its work.

use std::ops::Range;

use stampede_value::text;

use super::compile::{Pattern, Step};
use super::syntax::{Assertion, GROUPS};

/// The old servers' bound too. A loop whose body matches nothing runs into it.
const MAX_RETRIES: usize = 1 << 16;
/// Work is counted in steps, and in bytes scanned divided by `BYTES_PER_STEP`.
const MAX_WORK: usize = 1 << 27;
/// Allowed on top, so that a simple pattern gets through a subject of any length.
const WORK_PER_BYTE: usize = 8;
const BYTES_PER_STEP: usize = 8;
const WORK_BETWEEN_POLLS: usize = 1 << 16;

/// Where something matched, as `match()` gives it: the first byte counts from 1, and is 0 if there is no match.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub first: u32,
    pub last: u32,
}

impl Span {
    /// Strings are shorter than 4 GB.
    fn of(range: Range<usize>) -> Span {
        Span { first: range.start as u32 + 1, last: range.end as u32 }
    }

    pub fn is_set(self) -> bool {
        self.first != 0
    }

    fn range(self) -> Option<Range<usize>> {
        self.is_set().then(|| self.first as usize - 1..self.last as usize)
    }
}

/// The search passed a bound, or was told to stop.
#[derive(Debug, PartialEq)]
pub struct GaveUp;

/// Somewhere to go on from after a failure.
pub struct Retry {
    step: usize,
    position: usize,
    /// Below `position` while the run before `step` has more to give back.
    shortest: usize,
}

pub struct Search<'a> {
    pattern: &'a Pattern,
    subject: &'a [u8],
    retries: &'a mut Vec<Retry>,
    out_of_time: &'a dyn Fn() -> bool,
    /// As in the old servers, backtracking does not undo what a group has matched.
    pub groups: [Span; GROUPS],
    opened: [u32; GROUPS],
    any_group: bool,
    work: usize,
    next_poll: usize,
}

impl<'a> Search<'a> {
    /// `retries` is scratch space, kept by the caller so that a search allocates nothing.
    #[inline]
    pub fn new(
        pattern: &'a Pattern,
        subject: &'a [u8],
        retries: &'a mut Vec<Retry>,
        out_of_time: &'a dyn Fn() -> bool,
    ) -> Self {
        retries.clear();
        Search {
            pattern,
            subject,
            retries,
            out_of_time,
            groups: Default::default(),
            opened: [0; GROUPS],
            any_group: false,
            work: 0,
            next_poll: WORK_BETWEEN_POLLS,
        }
    }

    #[inline]
    pub fn first(&mut self) -> Result<Option<Span>, GaveUp> {
        let (pattern, subject) = (self.pattern, self.subject);
        let anchored = matches!(pattern.steps[0], Step::Assert(Assertion::LineStart));
        let mut start = 0;
        while start <= subject.len() {
            if !anchored {
                let rest = &subject[start..];
                start += match pattern.only_starts {
                    Some([one, other]) => text::find_either(one, other, rest).unwrap_or(rest.len()),
                    None => rest.iter().take_while(|byte| !pattern.starts.contains(**byte)).count(),
                };
            }
            // Whatever can match at the end can also match before a newline.
            if start == subject.len() && !pattern.starts.contains(b'\n') {
                break;
            }
            if let Some(end) = self.attempt(start)? {
                return Ok(Some(Span::of(start..end)));
            }
            let rest = &subject[start..];
            start += 1 + match &pattern.leading_run {
                Some(set) => rest.iter().take_while(|byte| set.contains(**byte)).count(),
                None if anchored => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                None => 0,
            };
        }
        Ok(None)
    }

    pub fn last(&mut self) -> Result<Option<Span>, GaveUp> {
        if self.subject.is_empty() {
            return self.first();
        }
        for start in (0..=self.subject.len()).rev() {
            // The old servers judge the end by the NUL they keep there, so `rmatch(s, "$")` finds nothing.
            let byte = self.subject.get(start).copied().unwrap_or(0);
            if (start == 0 || self.pattern.starts.contains(byte))
                && let Some(end) = self.attempt(start)?
            {
                return Ok(Some(Span::of(start..end)));
            }
        }
        Ok(None)
    }

    /// Where the match that begins at `position` ends.
    fn attempt(&mut self, mut position: usize) -> Result<Option<usize>, GaveUp> {
        if std::mem::take(&mut self.any_group) {
            self.groups = Default::default();
        }
        let (steps, subject) = (&self.pattern.steps[..], self.subject);
        let mut next = 0;
        loop {
            self.work += 1;
            if self.work >= self.next_poll {
                self.poll()?;
            }
            next += 1;
            let matched = match &steps[next - 1] {
                Step::Byte(set) => {
                    position += 1;
                    subject.get(position - 1).is_some_and(|byte| set.contains(*byte))
                }
                Step::Run { set, at_least_once, retry } => {
                    let shortest = position + usize::from(*at_least_once);
                    let length = subject[position..].iter().take_while(|byte| set.contains(**byte)).count();
                    self.work += length / BYTES_PER_STEP;
                    position += length;
                    if retry.is_some() && position > shortest {
                        self.remember(Retry { step: next, position: position - 1, shortest })?;
                    }
                    position >= shortest
                }
                Step::Assert(assertion) => holds(*assertion, subject, position),
                Step::Again(group) => self.match_again(*group, &mut position),
                Step::Open(group) => {
                    self.opened[*group] = position as u32;
                    true
                }
                Step::Close(group) => {
                    self.groups[*group] = Span::of(self.opened[*group] as usize..position);
                    self.any_group = true;
                    true
                }
                Step::Try(offset) => {
                    self.remember(Retry {
                        step: next.wrapping_add_signed(*offset),
                        position,
                        shortest: position,
                    })?;
                    true
                }
                Step::Commit => self.retries.pop().is_some(),
                Step::Jump(offset) => {
                    next = next.wrapping_add_signed(*offset);
                    true
                }
                Step::Accept => return Ok(Some(position)),
            };
            if !matched {
                let Some(resumed) = self.backtrack() else { return Ok(None) };
                (next, position) = resumed;
            }
        }
    }

    #[inline]
    fn remember(&mut self, retry: Retry) -> Result<(), GaveUp> {
        if self.retries.len() == MAX_RETRIES {
            return Err(GaveUp);
        }
        self.retries.push(retry);
        Ok(())
    }

    #[inline]
    fn backtrack(&mut self) -> Option<(usize, usize)> {
        let retry = self.retries.last_mut()?;
        let (step, mut position) = (retry.step, retry.position);
        if position > retry.shortest
            && let Step::Run { retry: Some(followers), .. } = &self.pattern.steps[step - 1]
        {
            while position > retry.shortest && !followers.contains(self.subject[position]) {
                position -= 1;
            }
        }
        if position > retry.shortest {
            retry.position = position - 1;
        } else {
            self.retries.pop();
        }
        Some((step, position))
    }

    fn match_again(&mut self, group: usize, position: &mut usize) -> bool {
        let Some(earlier) = self.groups[group].range().and_then(|span| self.subject.get(span)) else {
            return false;
        };
        let Some(here) = self.subject[*position..].get(..earlier.len()) else { return false };
        self.work += here.len() / BYTES_PER_STEP;
        *position += here.len();
        if self.pattern.case_matters { here == earlier } else { text::eq_ignore_case(here, earlier) }
    }

    #[cold]
    fn poll(&mut self) -> Result<(), GaveUp> {
        self.next_poll = self.work + WORK_BETWEEN_POLLS;
        let allowed = MAX_WORK + WORK_PER_BYTE * self.subject.len();
        if self.work > allowed || (self.out_of_time)() { Err(GaveUp) } else { Ok(()) }
    }
}

fn holds(assertion: Assertion, subject: &[u8], position: usize) -> bool {
    let (before, after) = (subject[..position].last(), subject.get(position));
    let is_word = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    let at_an_end = before.is_none() || after.is_none();
    match assertion {
        Assertion::LineStart => matches!(before, None | Some(b'\n')),
        Assertion::LineEnd => matches!(after, None | Some(b'\n')),
        Assertion::TextStart => before.is_none(),
        Assertion::TextEnd => after.is_none(),
        Assertion::WordStart => !is_word(before) && is_word(after),
        Assertion::WordEnd => is_word(before) && !is_word(after),
        Assertion::WordEdge => at_an_end || is_word(before) != is_word(after),
        Assertion::InnerWordEdge => !at_an_end && is_word(before) != is_word(after),
    }
}
