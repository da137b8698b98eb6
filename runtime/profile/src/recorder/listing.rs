//! Stalls as lines for a terminal or a MOO client.

use foldhash::HashMap;

use super::stall::{Cause, Stall};
use super::timeline::STALL;
use super::{Micros, SECOND};
use crate::reports::text::{grouped, table};

const KINDS_SHOWN: usize = 10;

/// Each of `listed`, and then the totals of `all` by cause and line. `show_time` is given microseconds since 1970.
pub fn stalls_text(all: &[Stall], listed: &[&Stall], show_time: impl Fn(Micros) -> String) -> Vec<String> {
    let least = STALL / 1000;
    if all.is_empty() {
        return vec![format!("There was no stall of {least} ms or more.")];
    }
    let mut lines = Vec::new();
    for stall in listed {
        let time = show_time((stall.at * SECOND as f64) as Micros);
        let length = grouped((stall.seconds * 1000.0).round() as u64);
        let or_more = if stall.unfinished { " or more" } else { "" };
        lines.push(format!("{time}  {length} ms{or_more}: {}", stall.summary()));
        lines.extend(stall.details().into_iter().map(|line| format!("    {line}")));
    }
    let seconds: f64 = all.iter().map(|stall| stall.seconds).sum();
    let stalls = if all.len() == 1 { "stall" } else { "stalls" };
    let summary =
        format!("{} {stalls} of {least} ms or more took {seconds:.3} seconds.", grouped(all.len() as u64));
    lines.extend([String::new(), summary, String::new()].into_iter().skip(usize::from(listed.is_empty())));
    lines.extend(by_kind(all));
    lines.push(String::new());
    lines
}

fn by_kind(stalls: &[Stall]) -> Vec<String> {
    let mut kinds = HashMap::<_, Vec<f64>>::default();
    for stall in stalls {
        let is_of_tasks = matches!(stall.cause, Cause::Task | Cause::Tasks | Cause::Blocking);
        let place = stall.verb.as_ref().zip(stall.line).filter(|_| is_of_tasks);
        kinds.entry((stall.cause, place)).or_default().push(stall.seconds);
    }
    let mut kinds: Vec<_> =
        kinds.into_iter().map(|(kind, lengths)| (lengths.iter().sum::<f64>(), kind, lengths)).collect();
    kinds.sort_by(|a, b| b.0.total_cmp(&a.0));
    let rows = kinds.into_iter().take(KINDS_SHOWN).map(|(seconds, (cause, place), lengths)| {
        [
            grouped(lengths.len() as u64),
            format!("{seconds:.3}"),
            format!("{:.3}", lengths.into_iter().fold(0.0, f64::max)),
            cause.name(),
            place.map(|(verb, line)| format!("{verb}, line {line}")).unwrap_or_default(),
        ]
    });
    table(["stalls", "seconds", "longest", "cause", "hottest line"], rows)
}
