//! Diffs between Stampede and each other server.

use std::fmt::{self, Write};

use super::html::{Name, Text};
use crate::replay::report::{ByServer, DiffLine};

/// Unchanged lines that are kept on each side of a change.
const CONTEXT: usize = 3;

/// Each diff, and then the entries of the manual that may explain them.
pub fn write(out: &mut String, ours: &str, diffs: &ByServer<Vec<DiffLine>>, known: &[String]) -> fmt::Result {
    for (theirs, lines) in &diffs.0 {
        let (theirs, ours) = (Name(theirs), Name(ours));
        write!(
            out,
            r#"<div class="diff"><p><span class="theirs">{theirs}</span> <span class="ours">{ours}</span></p>"#
        )?;
        let runs: Vec<_> = lines.chunk_by(|a, b| is_same(a) == is_same(b)).collect();
        for (index, run) in runs.iter().enumerate() {
            if is_same(&run[0]) {
                write_context(out, run, index > 0, index + 1 < runs.len())?;
            } else {
                write_change(out, run)?;
            }
        }
        writeln!(out, "</div>")?;
    }
    write_known(out, known)
}

pub fn write_known(out: &mut String, known: &[String]) -> fmt::Result {
    for entry in known {
        write!(out, r#"<p class="known"><b>Possible cause, from the manual:</b> "#)?;
        for (index, part) in entry.split('`').map(Text).enumerate() {
            if index % 2 == 0 { write!(out, "{part}") } else { write!(out, "<code>{part}</code>") }?;
        }
        writeln!(out, "</p>")?;
    }
    Ok(())
}

fn is_same(line: &DiffLine) -> bool {
    matches!(line, DiffLine::Same(_))
}

fn parts(line: &DiffLine) -> (&'static str, &str) {
    match line {
        DiffLine::Same(text) => ("same", text),
        DiffLine::Theirs(text) => ("theirs", text),
        DiffLine::Ours(text) => ("ours", text),
    }
}

fn write_lines(out: &mut String, lines: &[DiffLine]) -> fmt::Result {
    lines
        .iter()
        .map(parts)
        .try_for_each(|(class, text)| writeln!(out, r#"<div class="{class}">{}</div>"#, Text(text)))
}

fn write_context(
    out: &mut String,
    lines: &[DiffLine],
    follows_change: bool,
    leads_to_change: bool,
) -> fmt::Result {
    let first = CONTEXT * usize::from(follows_change);
    let last = CONTEXT * usize::from(leads_to_change);
    let hidden = lines.len().saturating_sub(first + last);
    if hidden < 2 {
        return write_lines(out, lines);
    }
    write_lines(out, &lines[..first])?;
    writeln!(out, r#"<div class="same faint">⋯ {hidden} lines are the same</div>"#)?;
    write_lines(out, &lines[first + hidden..])
}

/// Where each line has one counterpart, the part that differs is marked.
fn write_change(out: &mut String, lines: &[DiffLine]) -> fmt::Result {
    let (before, after) = lines.split_at(lines.len() / 2);
    let is_paired = before.len() == after.len()
        && before.iter().all(|line| matches!(line, DiffLine::Theirs(_)))
        && after.iter().all(|line| matches!(line, DiffLine::Ours(_)));
    if !is_paired {
        return write_lines(out, lines);
    }
    for (line, counterpart) in lines.iter().zip(after.iter().chain(before)) {
        let (class, text) = parts(line);
        let [start, middle, end] = split_at_difference(text, parts(counterpart).1).map(Text);
        writeln!(out, r#"<div class="{class}">{start}<mark>{middle}</mark>{end}</div>"#)?;
    }
    Ok(())
}

/// The words that it starts with as `other` does, those that differ, and the common end.
fn split_at_difference<'a>(text: &'a str, other: &str) -> [&'a str; 3] {
    fn common<'w>(a: impl Iterator<Item = &'w str>, b: impl Iterator<Item = &'w str>) -> usize {
        a.zip(b).take_while(|(a, b)| a == b).map(|(word, _)| word.len()).sum()
    }
    let start = common(text.split_inclusive(' '), other.split_inclusive(' '));
    let (rest, other) = (&text[start..], &other[start..]);
    let end = common(rest.split_inclusive(' ').rev(), other.split_inclusive(' ').rev());
    let has_space_before = |text: &str| text[..text.len() - end].ends_with(' ');
    let end = end + usize::from(has_space_before(rest) && has_space_before(other));
    let (middle, end) = rest.split_at(rest.len() - end);
    [&text[..start], middle, end]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_words_that_differ_are_found() {
        assert_eq!(split_at_difference("Zoë has 12 coins", "Zoë has 13 coins"), ["Zoë has ", "12", " coins"]);
        assert_eq!(split_at_difference("a a", "a a a"), ["a ", "", "a"]);
        assert_eq!(split_at_difference("", "é"), ["", "", ""]);
    }

    #[test]
    fn lines_far_from_a_change_are_left_out() {
        let same = |numbers: std::ops::Range<u8>| numbers.map(|number| DiffLine::Same(format!("[{number}]")));
        let lines = same(0..10).chain([DiffLine::Ours("new".into())]).chain(same(10..14)).collect();
        let mut html = String::new();
        write(&mut html, "us", &ByServer(vec![("them".into(), lines)]), &[]).unwrap();
        let shown: Vec<_> = (0..14).filter(|number| html.contains(&format!("[{number}]"))).collect();
        assert_eq!(shown, [7, 8, 9, 10, 11, 12, 13]);
        assert!(html.contains("7 lines are the same"));
    }
}
