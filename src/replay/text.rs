//! A replay's report, for a terminal.

use std::fmt::Write;

use stampede_profile::grouped;

use super::report::{ByServer, DiffLine, Difference, Drift, Kind, Place, Report, Worlds};
use crate::output::printable;
use crate::rig::figure;

const MOST_KINDS: usize = 25;
const MOST_DIFFERENCES: usize = 50;
/// Of those after the worlds drifted apart.
const MOST_EFFECTS: usize = 8;
const MOST_PLACES: usize = 10;
const NAME_WIDTH: usize = 18;
const FIGURE_WIDTH: usize = 9;

struct Text<'a> {
    report: &'a Report,
    out: String,
}

pub fn describe(report: &Report) -> String {
    let mut text = Text { report, out: String::new() };
    text.speed();
    let (effects, differences): (Vec<_>, Vec<_>) = report.differences.iter().partition(|it| it.after_drift);
    text.differences("Commands whose output differs:", &differences, MOST_DIFFERENCES);
    if let Some(drift) = &report.drift {
        text.drift(drift);
    }
    text.differences("After that, so perhaps only its effects:", &effects, MOST_EFFECTS);
    if let Some(worlds) = &report.worlds {
        text.worlds(worlds);
    }
    text.line("");
    report.notes.iter().for_each(|note| text.line(format!("Note: {note}")));
    text.line(report.verdict());
    if let Some(ratio) = report.total.ratio {
        text.line(format!(
            "Over all, {} takes {}x the processor time of {}.",
            report.rival(),
            figure(ratio),
            report.servers[0]
        ));
    }
    if let Some(compiling) = report.compiling() {
        text.line(compiling);
    }
    text.out
}

impl Text<'_> {
    fn line(&mut self, line: impl AsRef<str>) {
        let _ = writeln!(self.out, "{}", printable(line.as_ref()).trim_end());
    }

    fn speed(&mut self) {
        let Report { servers, commands, total, .. } = self.report;
        let names: String = servers.iter().map(|name| format!("  {name:>0$}", 3 * FIGURE_WIDTH)).collect();
        self.line(format!("{:1$}{names}", "", NAME_WIDTH + FIGURE_WIDTH + 1));
        self.row(
            "command",
            "count",
            servers.iter().map(|_| ["CPU µs", "p50 ms", "p99 ms"].map(String::from)),
            "ratio",
        );
        commands.iter().take(MOST_KINDS).for_each(|kind| self.kind(kind));
        if commands.len() > MOST_KINDS {
            self.line(format!("({} more)", commands.len() - MOST_KINDS));
        }
        self.kind(total);
    }

    fn kind(&mut self, kind: &Kind) {
        let cells =
            kind.times.0.iter().map(|(_, it)| [it.cpu_us, it.latency_ms.p50, it.latency_ms.p99].map(figure));
        let ratio = kind.ratio.map_or("-".into(), |ratio| format!("{}x", figure(ratio)));
        let name: String = printable(&kind.command).chars().take(NAME_WIDTH).collect();
        self.row(&name, &grouped(kind.count), cells, &ratio);
    }

    fn row(&mut self, name: &str, count: &str, cells: impl Iterator<Item = [String; 3]>, ratio: &str) {
        let cells: String = cells
            .map(|three| format!("  {}", three.map(|it| format!("{it:>FIGURE_WIDTH$}")).concat()))
            .collect();
        self.line(format!("{name:NAME_WIDTH$} {count:>FIGURE_WIDTH$}{cells}{ratio:>FIGURE_WIDTH$}"));
    }

    fn diffs(&mut self, diffs: &ByServer<Vec<DiffLine>>, known: &[String]) {
        for (server, diff) in &diffs.0 {
            self.line(format!("    (- {server}, + {})", self.report.servers[0]));
            diff.iter().for_each(|line| self.line(format!("    {line}")));
        }
        self.known(known);
    }

    fn known(&mut self, known: &[String]) {
        known.iter().for_each(|label| self.line(format!("    In the manual (dialects.md): {label}")));
    }

    fn differences(&mut self, heading: &str, differences: &[&Difference], most: usize) {
        if !differences.is_empty() {
            self.line("");
            self.line(heading);
        }
        for Difference { line, player, input, count, diff, known, .. } in differences.iter().take(most) {
            let repeats =
                if *count > 1 { format!("  (and {} more alike)", grouped(count - 1)) } else { String::new() };
            self.line("");
            self.line(format!("  Line {line}, {player}: {input}{repeats}"));
            self.diffs(diff, known);
        }
        self.rest(differences.len() as u64, most);
    }

    fn rest(&mut self, count: u64, shown: usize) {
        if count > shown as u64 {
            self.line("");
            self.line(format!("  And {} more; see --html or --json.", grouped(count - shown as u64)));
        }
    }

    fn places(&mut self, places: &[Place], count: u64, shown: &[Place]) {
        for Place { place, diff, known } in places.iter().take(MOST_PLACES) {
            if shown.iter().any(|other| other.place == *place) {
                self.line(format!("  {place}, as above"));
            } else {
                self.line(format!("  {place}"));
                self.diffs(diff, known);
            }
        }
        self.rest(count, MOST_PLACES);
    }

    fn drift(&mut self, Drift { command, places }: &Drift) {
        self.line("");
        match command {
            Some(cause) => {
                self.line(format!(
                    "First cause: the worlds came apart at line {}, {}: {}",
                    cause.line, cause.player, cause.input
                ));
                self.known(&cause.known);
            }
            None => self.line("First cause: the worlds differed as soon as the servers had started."),
        }
        self.places(places, places.len() as u64, &[]);
    }

    fn worlds(&mut self, worlds: &Worlds) {
        if worlds.differing > 0 {
            self.line("");
            self.line("Where the worlds differ at the end:");
            // Places that differed from the start have been shown as the first cause.
            let shown = self.report.drift.as_ref().filter(|drift| drift.command.is_none());
            self.places(&worlds.places, worlds.differing, shown.map_or(&[], |drift| &drift.places));
        }
    }
}
