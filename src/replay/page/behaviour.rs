//! Whether the servers behave the same: the answer, and what differs.

use std::fmt::{self, Write};

use stampede_profile::grouped;

use super::diffs;
use super::html::{self, Name, Text};
use crate::replay::kinds::kind_of_line;
use crate::replay::report::{Difference, Drift, Place, Report, Worlds};

/// Any more in one list are folded away.
const MAX_UNFOLDED: usize = 20;

pub fn write_answer(out: &mut String, report: &Report) -> fmt::Result {
    let (mood, headline) = if report.found_differences() { ("bad", "No") } else { ("good", "Yes") };
    let mut detail = report.verdict();
    if report.noisy_commands > 0 {
        let noisy = grouped(report.noisy_commands);
        write!(detail, " Noise, such as times and random numbers, was set aside in {noisy}.")?;
    }
    if report.worlds.is_none() {
        detail += " The worlds were not compared.";
    }
    html::answer(out, "Does it behave the same?", mood, headline, &Text(&detail).to_string())
}

pub fn write_details(out: &mut String, report: &Report) -> fmt::Result {
    let ours = &report.servers[0];
    if let Some(drift) = &report.drift {
        write_drift(out, ours, drift)?;
    }
    if report.differing_commands > 0 {
        write_differences(out, ours, report)?;
    }
    match &report.worlds {
        Some(worlds) if worlds.differing > 0 => write_worlds(out, ours, worlds),
        _ => Ok(()),
    }
}

fn write_command(out: &mut String, input: &str, player: &str, line: u64, count: u64) -> fmt::Result {
    write!(
        out,
        r#"<h3><code>{}</code></h3><p class="faint">{}, line {line} of the recording"#,
        Text(input),
        Name(player)
    )?;
    if count > 1 {
        write!(out, ", and {} more like it", grouped(count - 1))?;
    }
    writeln!(out, "</p>")
}

fn write_list<T>(
    out: &mut String,
    items: &[T],
    write: impl Fn(&mut String, &T) -> fmt::Result,
) -> fmt::Result {
    let (first, rest) = items.split_at(items.len().min(MAX_UNFOLDED));
    first.iter().try_for_each(|item| write(out, item))?;
    if !rest.is_empty() {
        writeln!(out, "<details><summary>{} more</summary>", grouped(rest.len() as u64))?;
        rest.iter().try_for_each(|item| write(out, item))?;
        writeln!(out, "</details>")?;
    }
    Ok(())
}

fn write_places(out: &mut String, ours: &str, class: &str, places: &[Place]) -> fmt::Result {
    write_list(out, places, |out, place| {
        writeln!(out, r#"<article class="{class}"><h3><code>{}</code></h3>"#, Text(&place.place))?;
        diffs::write(out, ours, &place.diff, &place.known)?;
        writeln!(out, "</article>")
    })
}

fn write_drift(out: &mut String, ours: &str, drift: &Drift) -> fmt::Result {
    writeln!(out, r#"<h2>Where the worlds first drift apart</h2><section class="card cause">"#)?;
    match &drift.command {
        Some(cause) => {
            write_command(out, &cause.input, &cause.player, cause.line, 1)?;
            diffs::write_known(out, &cause.known)?;
            writeln!(out, "<p>After this command, the worlds differ here:</p>")?;
        }
        None => writeln!(out, "<p>The worlds differ as soon as the servers have started:</p>")?,
    }
    write_places(out, ours, "", &drift.places)?;
    writeln!(out, "</section>")
}

fn write_differences(out: &mut String, ours: &str, report: &Report) -> fmt::Result {
    let write = |out: &mut String, difference: &&Difference| {
        writeln!(out, r#"<article class="card">"#)?;
        write_command(out, &difference.input, &difference.player, difference.line, difference.count)?;
        diffs::write(out, ours, &difference.diff, &difference.known)?;
        writeln!(out, "</article>")
    };
    let total =
        |differences: &[&Difference]| differences.iter().map(|difference| difference.count).sum::<u64>();
    let (effects, causes): (Vec<_>, Vec<_>) = report.differences.iter().partition(|it| it.after_drift);

    writeln!(out, "<h2>Output that differs</h2>")?;
    write_list(out, &causes, write)?;
    if !effects.is_empty() {
        writeln!(
            out,
            "<p>These came after the worlds had drifted apart, so they may be only its effects.</p>"
        )?;
    }
    for (kind, group) in by_kind(&effects) {
        writeln!(
            out,
            "<details><summary><code>{}</code> ({})</summary>",
            Name(&kind),
            grouped(total(&group))
        )?;
        group.iter().try_for_each(|difference| write(out, difference))?;
        writeln!(out, "</details>")?;
    }
    write_unlisted(out, report.differing_commands.saturating_sub(total(&causes) + total(&effects)))
}

/// In the order in which each kind first comes.
fn by_kind<'a>(differences: &[&'a Difference]) -> Vec<(String, Vec<&'a Difference>)> {
    let mut groups: Vec<(String, Vec<_>)> = Vec::new();
    for &difference in differences {
        let kind = kind_of_line(difference.input.as_bytes());
        match groups.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, group)) => group.push(difference),
            None => groups.push((kind.into(), vec![difference])),
        }
    }
    groups
}

fn write_worlds(out: &mut String, ours: &str, worlds: &Worlds) -> fmt::Result {
    writeln!(out, "<h2>The worlds at the end</h2>")?;
    let [changed, differing] = [worlds.changed, worlds.differing].map(grouped);
    writeln!(out, "<p>Places that the play changed: {changed}. Places that differ: {differing}.</p>")?;
    write_places(out, ours, "card", &worlds.places)?;
    write_unlisted(out, worlds.differing.saturating_sub(worlds.places.len() as u64))
}

fn write_unlisted(out: &mut String, count: u64) -> fmt::Result {
    match count {
        0 => Ok(()),
        _ => writeln!(out, r#"<p class="faint">The list has no room for {} more.</p>"#, grouped(count)),
    }
}
