//! A timed replay's report, as a page.

use std::fmt::{self, Write};

use stampede_profile::grouped;

use super::report::{Kind, Report, Run};
use crate::replay::page::charts::{self, Group, Point};
use crate::replay::page::html::{self, Heading, Text};

const METHOD: &str = "Each run is a fresh server on a copy of the world, with the recorded players and their clones. \
    Lines are sent when they are due, answered or not, and latency runs from then until the command first ends or \
    suspends. CPU is the server's share of one core. The replay ran on the same machine. Output is not compared.";

pub fn render(report: &Report) -> String {
    let Report { recording, database, machine, .. } = report;
    html::document(&Heading { title: "Timed replay", recording, database, machine }, |out| {
        writeln!(out, r#"<div class="columns narrow">"#)?;
        for (server, capacity) in &report.capacity.0 {
            html::answer(out, &format!("{server} carried"), "", &capacity.headline(), &capacity.reason())?;
        }
        writeln!(out, "</div>\n<p>{}</p>", Text(&report.standard()))?;
        write_curves(out, report)?;
        write_table(out, report)?;
        write_kinds(out, report)?;
        html::closing(out, &report.notes, METHOD)
    })
}

fn write_curves(out: &mut String, report: &Report) -> fmt::Result {
    let point = |run: &Run| Point { x: run.players as f64, y: run.latency_ms.p99, is_filled: run.carried };
    let curve = |server: &String| report.runs.iter().filter(|run| run.server == *server).map(point).collect();
    let curves: Vec<Vec<Point>> = report.servers.iter().map(curve).collect();
    let explanation = "Each dot is a run, hollow if it was not carried. The dashes are the lag allowed.";
    charts::frame(out, "Latency against players", explanation, &report.servers, |out| {
        charts::curves(out, &curves, report.lag_ms as f64, ["Players at the peak", "99th percentile, ms"])
    })
}

/// On a narrow screen, the last columns are out of sight.
fn result_first<T, const N: usize>(mut cells: [T; N]) -> [T; N] {
    cells.rotate_right(1);
    cells
}

fn write_table(out: &mut String, report: &Report) -> fmt::Result {
    write!(out, r#"<div class="card wide" tabindex="0"><table><thead><tr><th>Server</th>"#)?;
    result_first(Run::COLUMNS).iter().try_for_each(|column| write!(out, "<th>{column}</th>"))?;
    writeln!(out, "</tr></thead><tbody>")?;
    for run in &report.runs {
        html::row(out, if run.carried { "good" } else { "bad" }, &run.server, &result_first(run.cells()))?;
    }
    writeln!(out, "</tbody></table></div>")
}

fn write_kinds(out: &mut String, report: &Report) -> fmt::Result {
    fn group(kind: &Kind) -> Group<'_, [f64; 2]> {
        let values =
            kind.times.0.iter().map(|(_, times)| [times.latency_ms.p50, times.latency_ms.p99]).collect();
        Group { label: &kind.command, remark: format!("{} typed", grouped(kind.count)), values }
    }
    let groups: Vec<_> = report.commands.iter().take(charts::MAX_GROUPS).map(group).collect();
    let explanation = "In the smallest run. From the median (dot) to the 99th percentile, in ms.";
    charts::frame(out, "Latency of the commonest commands", explanation, &report.servers, |out| {
        charts::ranges(out, &groups)
    })
}
