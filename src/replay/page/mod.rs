//! A replay's report as one HTML page, with no scripts and no other files, for an operator to pass on.

mod behaviour;
pub mod charts;
mod diffs;
pub mod html;
mod speed;
#[cfg(test)]
mod tests;

use std::fmt::Write;

use super::report::Report;
use html::Heading;

const METHOD: &str = "Each server played the recording on a copy of the world. Processor time (CPU) is the server's \
    for one command at a time, network included. Latency runs until the command first ends or suspends. A ratio is \
    the processor time of the fastest other server over that of the first.";

pub fn render(report: &Report) -> String {
    let Report { recording, database, machine, .. } = report;
    html::document(&Heading { title: "Replay", recording, database, machine }, |out| {
        writeln!(out, r#"<div class="columns">"#)?;
        behaviour::write_answer(out, report)?;
        speed::write_answer(out, report)?;
        writeln!(out, "</div>")?;
        behaviour::write_details(out, report)?;
        speed::write_details(out, report)?;
        html::closing(out, &report.notes, METHOD)
    })
}
