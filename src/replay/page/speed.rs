//! How much faster Stampede is: the answer, the charts and the table.

use std::fmt::{self, Write};

use stampede_profile::grouped;

use super::charts::{self, Group, MAX_GROUPS, duration};
use super::html::{self, Name};
use crate::replay::report::{Kind, Report, Times};
use crate::rig::figure;

/// Ratios nearer to 1 than this are within the noise of one run.
const LEAST_RATIO: f64 = 1.05;

pub fn write_answer(out: &mut String, report: &Report) -> fmt::Result {
    let (mood, headline) = match report.total.ratio {
        Some(ratio) if ratio >= LEAST_RATIO => ("good", format!("{}× as fast", figure(ratio))),
        Some(ratio) if ratio <= 1.0 / LEAST_RATIO => ("bad", format!("{}× as slow", figure(1.0 / ratio))),
        Some(_) => ("", "About as fast".into()),
        None => ("", "Not measured".into()),
    };
    let means = report.total.times.0.iter();
    let means: Vec<_> = means
        .map(|(server, times)| format!("{} on {}", duration(times.cpu_us / 1000.0), Name(server)))
        .collect();
    let detail = format!(
        "{} against {}, in processor time. The mean command takes {}. {}",
        Name(&report.servers[0]),
        Name(&report.rival()),
        means.join(", "),
        report.compiling().unwrap_or_default()
    );
    html::answer(out, "How much faster is it?", mood, &headline, &detail)
}

fn groups<'a, T>(
    kinds: &'a [Kind],
    remark: impl Fn(&Kind) -> String,
    value: impl Fn(&Kind, &Times) -> T,
) -> Vec<Group<'a, T>> {
    let group = |kind: &'a Kind| Group {
        label: &kind.command,
        remark: remark(kind),
        values: kind.times.0.iter().map(|(_, times)| value(kind, times)).collect(),
    };
    kinds.iter().take(MAX_GROUPS).map(group).collect()
}

fn ratio_of(kind: &Kind) -> String {
    kind.ratio.map(|ratio| format!("{}×", figure(ratio))).unwrap_or_default()
}

pub fn write_details(out: &mut String, report: &Report) -> fmt::Result {
    let kinds = &report.commands;
    if kinds.is_empty() {
        return Ok(());
    }
    writeln!(out, "<h2>Speed</h2>")?;
    if kinds.len() > MAX_GROUPS {
        let all = kinds.len();
        writeln!(out, "<p>The charts show the {MAX_GROUPS} dearest of {all} kinds of command.</p>")?;
    }
    writeln!(out, r#"<div class="columns">"#)?;
    let explanation = "For all the commands of a kind together. Shorter is better.";
    charts::frame(out, "Processor time", explanation, &report.servers, |out| {
        charts::bars(out, &groups(kinds, ratio_of, |kind, times| kind.count as f64 * times.cpu_us / 1000.0))
    })?;
    let explanation = "From the median (dot) to the 99th percentile, in ms.";
    charts::frame(out, "Latency", explanation, &report.servers, |out| {
        let spread = |_: &Kind, times: &Times| [times.latency_ms.p50, times.latency_ms.p99];
        charts::ranges(out, &groups(kinds, |kind| format!("{} typed", grouped(kind.count)), spread))
    })?;
    writeln!(out, "</div>")?;
    write_table(out, report)
}

fn write_table(out: &mut String, report: &Report) -> fmt::Result {
    write!(out, r#"<div class="card wide" tabindex="0"><table><thead><tr><td colspan="3"></td>"#)?;
    for server in &report.servers {
        write!(out, r#"<th colspan="3" class="span">{}</th>"#, Name(server))?;
    }
    let each = "<th>CPU µs</th><th>p50 ms</th><th>p99 ms</th>".repeat(report.servers.len());
    writeln!(out, "</tr>\n<tr><th>Command</th><th>Count</th><th>Ratio</th>{each}</tr></thead><tbody>")?;
    let cells = |kind: &Kind| -> Vec<String> {
        let times = kind.times.0.iter().map(|(_, it)| [it.cpu_us, it.latency_ms.p50, it.latency_ms.p99]);
        [grouped(kind.count), ratio_of(kind)].into_iter().chain(times.flatten().map(figure)).collect()
    };
    html::row(out, "total", "All", &cells(&report.total))?;
    report.commands.iter().try_for_each(|kind| html::row(out, "", &kind.command, &cells(kind)))?;
    writeln!(out, "</tbody></table></div>")
}
