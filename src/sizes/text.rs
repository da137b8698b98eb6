//! The report as tables for a terminal.

use stampede_profile::grouped;
use stampede_store::history::show_time;

use super::labels::{GroupLabel, ObjectLabel, OwnerLabel, Place, PropertyLabel, TaskLabel};
use super::report::{Baseline, Figures, Growth, Rankings, Report, Row, Total};

/// Growth comes last, where it is still on the screen.
pub fn describe(Report { total, largest, growth }: &Report) -> String {
    let mut text = format!("The world has {}.\n", summary(total));
    text += &tables(largest, |things| format!("Largest {things}"));
    if let Some(Growth { baseline, total_before, most }) = growth {
        text += &format!("\n{} had {}.\n", earlier_world(baseline), summary(total_before));
        let grown = tables(most, |things| format!("Growth of {things}"));
        text += if grown.is_empty() { "Nothing has grown since.\n" } else { &grown };
    }
    text
}

fn summary(Total { bytes, objects, tasks }: &Total) -> String {
    format!(
        "{} bytes in {} and {}",
        grouped(*bytes),
        counted(*objects, "object"),
        counted(*tasks, "waiting task")
    )
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

fn earlier_world(baseline: &Baseline) -> String {
    match *baseline {
        Baseline::File { ref against } => against.clone(),
        Baseline::History { saved_at, is_earliest: false, .. } => {
            format!("As saved at {}, it", show_time(saved_at))
        }
        Baseline::History { since, saved_at, is_earliest: true } => format!(
            "The history does not go back to {}, so this compares with the earliest state there is.\n\
             As saved at {}, it",
            show_time(since),
            show_time(saved_at)
        ),
    }
}

fn tables(rankings: &Rankings, title: impl Fn(&str) -> String) -> String {
    [
        table(title("properties"), &rankings.properties, property),
        table(title("objects"), &rankings.objects, object),
        table(title("owners"), &rankings.owners, owner),
        table(title("waiting tasks"), &rankings.tasks, task),
        table(title("waiting tasks, totalled by owner and verb"), &rankings.task_groups, group),
    ]
    .concat()
}

/// Nothing if there are no rows.
fn table<Label>(title: String, rows: &[Row<Label>], describe: fn(&Label) -> String) -> String {
    let heading: &[&str] = match rows.first().map(|row| row.figures) {
        None => return String::new(),
        Some(Figures::Size { .. }) => &["bytes"],
        Some(Figures::Growth { .. }) => &["change", "before", "after"],
    };
    let mut lines = vec![(heading.iter().map(ToString::to_string).collect(), title)];
    lines.extend(rows.iter().map(|row| (cells(row.figures), describe(&row.label))));
    let width = lines.iter().flat_map(|(cells, _)| cells).map(String::len).max().unwrap_or(0);
    let mut text = String::from("\n");
    for (cells, label) in lines {
        text.extend(cells.iter().map(|cell| format!("{cell:>width$}  ")));
        text += &label;
        text.push('\n');
    }
    text
}

fn cells(figures: Figures) -> Vec<String> {
    match figures {
        Figures::Size { bytes } => vec![grouped(bytes)],
        Figures::Growth { before, after, change } => {
            vec![format!("+{}", grouped(change)), grouped(before), grouped(after)]
        }
    }
}

/// Such as `#20 (string utilities, $string_utils)`.
fn named(subject: &str, names: &[&Option<String>]) -> String {
    let names: Vec<_> =
        names.iter().filter_map(|name| name.as_deref()).filter(|name| !name.is_empty()).collect();
    if names.is_empty() { subject.into() } else { format!("{subject} ({})", names.join(", ")) }
}

fn holding(handles: u64) -> String {
    match handles {
        0 => String::new(),
        1 => ", with 1 waif or anonymous object".into(),
        _ => format!(", with {} waifs or anonymous objects", grouped(handles)),
    }
}

fn property(PropertyLabel { property, object, handles }: &PropertyLabel) -> String {
    named(property, &[&object.name, &object.system_name]) + &holding(*handles)
}

fn object(ObjectLabel { object, name, system_name }: &ObjectLabel) -> String {
    named(object, &[name, system_name])
}

fn owner(OwnerLabel { owner, owner_name, objects, tasks }: &OwnerLabel) -> String {
    let tasks = if *tasks > 0 { format!(" and {}", counted(*tasks, "waiting task")) } else { String::new() };
    format!("{}, with {}{tasks}", named(owner, &[owner_name]), counted(*objects, "object"))
}

fn task(TaskLabel { id, place, line, handles }: &TaskLabel) -> String {
    format!("task {id} {}{}", whereabouts(place, *line), holding(*handles))
}

fn group(GroupLabel { place, tasks }: &GroupLabel) -> String {
    format!("{} {}", counted(*tasks, "task"), whereabouts(place, None))
}

fn whereabouts(Place { owner, owner_name, verb, first_verb }: &Place, line: Option<u32>) -> String {
    let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
    let start = if first_verb == verb { String::new() } else { format!(", from {first_verb}") };
    format!("of {} in {verb}{line}{start}", named(owner, &[owner_name]))
}
