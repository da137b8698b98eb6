//! A report as lines for a terminal or a MOO client.

use super::report::totals;
use super::report::{LineReport, PlayerReport, Report, Total, VerbReport};

const TOTALS_SHOWN: usize = 5;
const NATIVE_FUNCTIONS_SHOWN: usize = 15;
/// A longer verb is shown as the lines around its costliest ones.
const SHORT_VERB: usize = 40;
const COSTLY_LINES_SHOWN: usize = 8;
const CONTEXT_LINES: u32 = 2;

/// With a comma between thousands.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

fn percent(part: f64, whole: f64) -> String {
    format!("{:.1}%", if whole > 0.0 { 100.0 * part / whole } else { 0.0 })
}

/// Aligns every column but the last to the right.
pub fn table<const N: usize>(heading: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(|column| if column + 1 < N { width(column) } else { 0 });
    let line = |row: &[String; N]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:>width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

fn totals_table(title: &str, totals: &[Total], shown: usize, whole: f64) -> Vec<String> {
    let row =
        |total: &Total| [percent(total.seconds, whole), format!("{:.3}", total.seconds), total.name.clone()];
    if totals.is_empty() {
        Vec::new()
    } else {
        table(["share", "seconds", title], totals.iter().take(shown).map(row))
    }
}

pub(crate) fn with_name(label: &str, name: &str) -> String {
    if name.is_empty() { label.to_owned() } else { format!("{label} ({name})") }
}

impl Report {
    /// The hottest `verbs_shown` verbs, the other totals, and the source of the hottest verb or of `chosen`.
    pub fn text(&self, verbs_shown: usize, chosen: Option<&VerbReport>) -> Vec<String> {
        let whole = self.task_seconds;
        let summary = format!(
            "Tasks ran for {whole:.3} of {:.3} seconds, by {} samples.",
            self.seconds,
            grouped(self.samples)
        );
        let hottest = self.verbs.first().filter(|verb| verb.self_seconds > 0.0);
        let player = |it: &PlayerReport| Total { name: with_name(&it.player, &it.name), seconds: it.seconds };
        let sections = [
            vec![summary],
            self.verb_table(verbs_shown),
            self.total_time_table(verbs_shown),
            totals_table("command", &self.commands, TOTALS_SHOWN, whole),
            totals_table(
                "begun by",
                &self.players.iter().map(player).collect::<Vec<_>>(),
                TOTALS_SHOWN,
                whole,
            ),
            self.owner_table(),
            totals_table("built-in", &self.builtins, TOTALS_SHOWN, whole),
            self.native_table(),
            chosen.or(hottest).map(|verb| self.annotated_source(verb)).unwrap_or_default(),
        ];
        let sections: Vec<_> = sections.into_iter().filter(|section| !section.is_empty()).collect();
        sections.join(&String::new())
    }

    fn verb_table(&self, shown: usize) -> Vec<String> {
        if self.verbs.is_empty() {
            return vec!["No verb ran.".into()];
        }
        if !self.counted {
            return self.time_table("verb", self.verbs.iter().take(shown), |verb| verb.self_seconds);
        }
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
        let row = |verb: &VerbReport| {
            [
                percent(verb.self_seconds, self.task_seconds),
                format!("{:.3}", verb.self_seconds),
                format!("{:.3}", verb.total_seconds),
                grouped(verb.calls),
                grouped(verb.ticks),
                or_dash(verb.compiled_share.map(|share| format!("{:.0}%", 100.0 * share))),
                or_dash(verb.exit_reason.clone()),
                or_dash(verb.hottest_line.map(|line| line.to_string())),
                with_name(&verb.verb, &verb.object_name),
            ]
        };
        let heading = ["share", "self s", "total s", "calls", "ticks", "compiled", "exit", "line", "verb"];
        table(heading, self.verbs.iter().take(shown).map(row))
    }

    /// It shows the verbs that others do the work for, such as the jobs of a scheduler.
    fn total_time_table(&self, shown: usize) -> Vec<String> {
        if self.verbs.iter().all(|verb| verb.total_seconds == verb.self_seconds) {
            return Vec::new();
        }
        let mut verbs: Vec<_> = self.verbs.iter().filter(|verb| verb.total_seconds > 0.0).collect();
        verbs.sort_by(|a, b| b.total_seconds.total_cmp(&a.total_seconds));
        self.time_table("verb, by total time", verbs.into_iter().take(shown), |verb| verb.total_seconds)
    }

    fn time_table<'a>(
        &self,
        title: &str,
        verbs: impl Iterator<Item = &'a VerbReport>,
        share: fn(&VerbReport) -> f64,
    ) -> Vec<String> {
        let row = |verb: &VerbReport| {
            [
                percent(share(verb), self.task_seconds),
                format!("{:.3}", verb.self_seconds),
                format!("{:.3}", verb.total_seconds),
                verb.hottest_line.map_or("-".into(), |line| line.to_string()),
                with_name(&verb.verb, &verb.object_name),
            ]
        };
        table(["share", "self s", "total s", "line", title], verbs.map(row))
    }

    fn owner_table(&self) -> Vec<String> {
        let rows = self.owners.iter().take(TOTALS_SHOWN).map(|owner| {
            let [own, total] =
                [owner.self_seconds, owner.total_seconds].map(|seconds| format!("{seconds:.3}"));
            [percent(owner.self_seconds, self.task_seconds), own, total, with_name(&owner.owner, &owner.name)]
        });
        if self.owners.is_empty() { Vec::new() } else { table(["share", "self s", "total s", "owner"], rows) }
    }

    fn native_table(&self) -> Vec<String> {
        let Some(native) = &self.native else { return Vec::new() };
        let leaf =
            |stack| native.frames_of(stack).next_back().map(|frame| (frame.name.as_str(), stack.seconds));
        let functions = totals(native.stacks.iter().filter_map(leaf));
        let whole = functions.iter().map(|function| function.seconds).sum();
        totals_table("native function, in any thread", &functions, NATIVE_FUNCTIONS_SHOWN, whole)
    }

    /// A verb's code, with each line's share of the time of all tasks.
    pub fn annotated_source(&self, verb: &VerbReport) -> Vec<String> {
        if verb.lines.is_empty() {
            return vec![format!("{} ran too briefly to be sampled.", verb.verb)];
        }
        let mut costly: Vec<_> = verb.lines.iter().filter(|line| line.total_seconds > 0.0).collect();
        costly.sort_by(|a, b| {
            (b.self_seconds + b.total_seconds).total_cmp(&(a.self_seconds + a.total_seconds))
        });
        costly.truncate(COSTLY_LINES_SHOWN);
        let is_shown = |line: &&LineReport| {
            verb.lines.len() <= SHORT_VERB
                || costly.iter().any(|it| it.line.abs_diff(line.line) <= CONTEXT_LINES)
        };
        let share = |seconds| if seconds > 0.0 { percent(seconds, self.task_seconds) } else { String::new() };
        let (mut rows, mut next) = (Vec::new(), verb.lines[0].line);
        for line in verb.lines.iter().filter(is_shown) {
            if std::mem::replace(&mut next, line.line + 1) != line.line {
                rows.push(["", "", "...", ""].map(String::from));
            }
            let number =
                format!("{}{}", if verb.hottest_line == Some(line.line) { "> " } else { "" }, line.line);
            rows.push([share(line.self_seconds), share(line.total_seconds), number, line.source.clone()]);
        }
        table(["self", "total", "line", &with_name(&verb.verb, &verb.object_name)], rows.into_iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_grouped() {
        assert_eq!([0, 999, 1000, 12_003_004].map(grouped), ["0", "999", "1,000", "12,003,004"]);
    }

    #[test]
    fn a_long_verb_is_shown_around_its_hot_line() {
        let line = |line| {
            let seconds = if line == 70 { 1.0 } else { 0.0 };
            LineReport { line, source: format!("x = {line};"), self_seconds: seconds, total_seconds: seconds }
        };
        let lines = (1..100).map(line).collect();
        let verb =
            VerbReport { verb: "#1:long".into(), hottest_line: Some(70), lines, ..VerbReport::default() };
        let shown = Report { task_seconds: 4.0, ..Report::default() }.annotated_source(&verb);
        let expected = [
            " self  total  line  #1:long",
            "               ...",
            "                68  x = 68;",
            "                69  x = 69;",
            "25.0%  25.0%  > 70  x = 70;",
            "                71  x = 71;",
            "                72  x = 72;",
        ];
        assert_eq!(shown, expected);
    }
}
