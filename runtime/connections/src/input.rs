//! Lines that a connection has sent and no task has taken yet.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use stampede_value::Str;

use crate::frontend::Activity;

const OUT_OF_BAND_PREFIX: &[u8] = b"#$#";
const QUOTE_PREFIX: &[u8] = b"#$\"";
/// What a queued line costs besides its text, so that a flood of empty lines is bounded too.
const LINE_OVERHEAD: usize = 16;
const KEPT_LINES: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum LineKind {
    InBand,
    /// In band, behind a prefix that hides an out-of-band look.
    Quoted,
    OutOfBand,
}

impl LineKind {
    pub fn of_line(line: &[u8]) -> LineKind {
        if line.starts_with(QUOTE_PREFIX) {
            LineKind::Quoted
        } else if line.starts_with(OUT_OF_BAND_PREFIX) {
            LineKind::OutOfBand
        } else {
            LineKind::InBand
        }
    }
}

/// Where a line has come from.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub enum Source {
    /// The server, `force_input()`, or the client's telnet commands.
    #[default]
    Other,
    Typed,
    Binary,
}

/// Which line to take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    First,
    InBand,
    OutOfBand,
}

pub enum Line {
    InBand(Str),
    OutOfBand(Str),
}

#[derive(Clone, Serialize, Deserialize)]
struct Queued {
    position: i64,
    kind: LineKind,
    #[serde(with = "crate::latin1")]
    text: Str,
    #[serde(default)]
    source: Source,
}

impl Queued {
    fn activity(&self) -> Option<Activity<'_>> {
        match self.source {
            Source::Other => None,
            Source::Typed => Some(Activity::Line(&self.text)),
            Source::Binary => Some(Activity::Binary(&self.text)),
        }
    }
}

/// The two bands queue apart, so that either can overtake the other in constant time.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct InputQueue {
    in_band: VecDeque<Queued>,
    out_of_band: VecDeque<Queued>,
    last_position: i64,
    bytes: usize,
    /// The `disable-oob` option: every line is in band, and none is unquoted.
    pub ignores_bands: bool,
}

impl InputQueue {
    pub fn is_empty(&self) -> bool {
        self.in_band.is_empty() && self.out_of_band.is_empty()
    }

    pub fn has_out_of_band(&self) -> bool {
        !self.ignores_bands && !self.out_of_band.is_empty()
    }

    pub fn text_bytes(&self) -> usize {
        self.bytes
    }

    /// The size that flow control goes by.
    pub fn weight(&self) -> usize {
        self.bytes + (self.in_band.len() + self.out_of_band.len()) * LINE_OVERHEAD
    }

    pub fn push(&mut self, kind: LineKind, text: Str, source: Source, at_front: bool) {
        self.bytes += text.len();
        self.last_position += 1;
        let band = if kind == LineKind::OutOfBand { &mut self.out_of_band } else { &mut self.in_band };
        if at_front {
            band.push_front(Queued { position: -self.last_position, kind, text, source });
        } else {
            band.push_back(Queued { position: self.last_position, kind, text, source });
        }
    }

    /// The client's own lines that still wait in band.
    pub fn typed_ahead(&self) -> impl Iterator<Item = Activity<'_>> {
        self.in_band.iter().filter_map(Queued::activity)
    }

    /// `observe` is shown the line if the client sent it.
    pub fn take(&mut self, wanted: Wanted, observe: impl FnOnce(Activity)) -> Option<Line> {
        let front = |band: &VecDeque<Queued>| band.front().map_or(i64::MAX, |line| line.position);
        let from_out_of_band = match wanted {
            Wanted::OutOfBand if self.ignores_bands => return None,
            Wanted::OutOfBand => true,
            Wanted::InBand if !self.ignores_bands => false,
            Wanted::InBand | Wanted::First => front(&self.out_of_band) < front(&self.in_band),
        };
        let band = if from_out_of_band { &mut self.out_of_band } else { &mut self.in_band };
        let queued = band.pop_front()?;
        if let Some(activity) = queued.activity() {
            observe(activity);
        }
        let Queued { kind, text, .. } = queued;
        if band.is_empty() {
            band.shrink_to(KEPT_LINES);
        }
        self.bytes -= text.len();
        Some(match kind {
            LineKind::Quoted if !self.ignores_bands => Line::InBand(Str::new(&text[QUOTE_PREFIX.len()..])),
            LineKind::OutOfBand if !self.ignores_bands => Line::OutOfBand(text),
            _ => Line::InBand(text),
        })
    }
}

impl Line {
    pub fn into_text(self) -> Str {
        let (Line::InBand(text) | Line::OutOfBand(text)) = self;
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queue(lines: &[&str]) -> InputQueue {
        let mut queue = InputQueue::default();
        lines.iter().for_each(|line| {
            queue.push(LineKind::of_line(line.as_bytes()), Str::new(line), Source::Typed, false)
        });
        queue
    }

    fn drain(queue: &mut InputQueue, wanted: Wanted) -> Vec<String> {
        std::iter::from_fn(|| queue.take(wanted, |_| {})).map(|line| line.into_text().to_string()).collect()
    }

    #[test]
    fn either_band_can_overtake_the_other() {
        let lines = ["one", "#$#two", "#$\"#$#three", "#$#four"];
        assert_eq!(drain(&mut queue(&lines), Wanted::First), ["one", "#$#two", "#$#three", "#$#four"]);
        assert_eq!(drain(&mut queue(&lines), Wanted::InBand), ["one", "#$#three"]);
        assert_eq!(drain(&mut queue(&lines), Wanted::OutOfBand), ["#$#two", "#$#four"]);
    }

    #[test]
    fn disabling_bands_applies_to_lines_already_queued() {
        let lines = ["#$#one", "#$\"two"];
        let mut queue = queue(&lines);
        queue.ignores_bands = true;
        assert!(queue.take(Wanted::OutOfBand, |_| {}).is_none());
        assert_eq!(drain(&mut queue, Wanted::InBand), lines);
        assert_eq!(queue.weight(), 0);
    }

    #[test]
    fn the_latest_line_forced_to_the_front_goes_first() {
        let mut queue = queue(&["three"]);
        queue.push(LineKind::OutOfBand, Str::new("two"), Source::Other, true);
        queue.push(LineKind::InBand, Str::new("one"), Source::Other, true);
        assert_eq!(drain(&mut queue, Wanted::First), ["one", "two", "three"]);
    }
}
