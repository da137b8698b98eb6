//! Which verbs got dearer between two profiles.

use foldhash::HashMap;
use serde::Serialize;

use super::report::{Report, VerbReport};
use super::text::{table, with_name};

/// What two profiles are compared by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    /// For a server's windows, which may differ in length.
    PerSecond,
    /// For two runs of the same code.
    InAll,
}

/// A verb's own time, by the comparison's measure.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Change {
    pub verb: String,
    pub object_name: String,
    pub before: f64,
    pub after: f64,
    pub change: f64,
    /// Likewise, with the verbs that it calls.
    pub total_before: f64,
    pub total_after: f64,
    pub hottest_line: Option<u32>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub measure: Measure,
    /// The time of all tasks.
    pub before: f64,
    pub after: f64,
    /// The verb that has grown most comes first.
    pub verbs: Vec<Change>,
}

impl Measure {
    /// What a report's seconds are multiplied by.
    pub fn scale(self, report: &Report) -> f64 {
        match self {
            Measure::PerSecond if report.seconds > 0.0 => 1.0 / report.seconds,
            _ => 1.0,
        }
    }
}

impl Comparison {
    pub fn of(before: &Report, after: &Report, measure: Measure) -> Comparison {
        fn entry<'a>(changes: &'a mut HashMap<String, Change>, verb: &VerbReport) -> &'a mut Change {
            let change = changes.entry(verb.verb.clone()).or_default();
            change.verb.clone_from(&verb.verb);
            change.object_name.clone_from(&verb.object_name);
            change
        }
        let [old_scale, new_scale] = [before, after].map(|report| measure.scale(report));
        let mut changes = HashMap::default();
        for verb in before.verbs.iter().filter(|verb| verb.total_seconds > 0.0) {
            let change = entry(&mut changes, verb);
            change.before += verb.self_seconds * old_scale;
            change.total_before += verb.total_seconds * old_scale;
        }
        for verb in after.verbs.iter().filter(|verb| verb.total_seconds > 0.0) {
            let change = entry(&mut changes, verb);
            change.after += verb.self_seconds * new_scale;
            change.total_after += verb.total_seconds * new_scale;
            change.hottest_line = change.hottest_line.or(verb.hottest_line);
        }
        let mut verbs: Vec<_> =
            changes.into_values().map(|it| Change { change: it.after - it.before, ..it }).collect();
        verbs.sort_by(|a, b| b.change.total_cmp(&a.change).then_with(|| a.verb.cmp(&b.verb)));
        Comparison {
            measure,
            before: before.task_seconds * old_scale,
            after: after.task_seconds * new_scale,
            verbs,
        }
    }

    /// The `shown` verbs whose own time changed most, the dearer first, and the source of the first or of `chosen`.
    /// `after` is the later report.
    pub fn text(&self, after: &Report, shown: usize, chosen: Option<&VerbReport>) -> Vec<String> {
        let unit = match self.measure {
            Measure::PerSecond => "ms of each second",
            Measure::InAll => "ms in all",
        };
        let ms = |seconds: f64| format!("{:.2}", seconds * 1000.0);
        let signed = |seconds: f64| format!("{:+.2}", seconds * 1000.0);
        let mut largest: Vec<_> = self.verbs.iter().collect();
        largest.sort_by(|a, b| b.change.abs().total_cmp(&a.change.abs()));
        largest.truncate(shown);
        largest.sort_by(|a, b| b.change.total_cmp(&a.change));
        let row = |it: &Change| {
            let ratio = match (it.before > 0.0, it.after > 0.0) {
                (true, true) => format!("{:.2}x", it.after / it.before),
                (false, true) => "new".into(),
                (true, false) => "gone".into(),
                (false, false) => "-".into(),
            };
            let line = it.hottest_line.map_or("-".into(), |line| line.to_string());
            let total = signed(it.total_after - it.total_before);
            [
                signed(it.change),
                ms(it.before),
                ms(it.after),
                ratio,
                total,
                line,
                with_name(&it.verb, &it.object_name),
            ]
        };
        let summary = format!(
            "Tasks took {} {unit}, and took {} before. Each verb's own time, in that unit:",
            ms(self.after),
            ms(self.before)
        );
        let heading = ["change", "before", "after", "ratio", "with calls", "line", "verb"];
        let dearest = self.verbs.first().filter(|it| it.change > 0.0).and_then(|it| after.verb(&it.verb));
        let sections = [vec![summary], table(heading, largest.into_iter().map(row))].into_iter();
        let source = chosen.or(dearest).map(|verb| after.annotated_source(verb));
        sections.chain(source).collect::<Vec<_>>().join(&String::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(seconds: f64, verbs: &[(&str, f64)]) -> Report {
        let verb = |&(verb, time): &(&str, f64)| VerbReport {
            verb: verb.into(),
            self_seconds: time,
            total_seconds: time,
            ..VerbReport::default()
        };
        Report { seconds, verbs: verbs.iter().map(verb).collect(), ..Report::default() }
    }

    #[test]
    fn windows_of_different_lengths_are_compared_by_the_second() {
        let before = report(8.0, &[("#1:steady", 4.0), ("#1:grown", 0.5), ("#1:gone", 1.0)]);
        let after = report(2.0, &[("#1:steady", 1.0), ("#1:grown", 0.5), ("#1:new", 0.125)]);
        let changes = |measure| {
            let verbs = Comparison::of(&before, &after, measure).verbs;
            verbs.into_iter().map(|it| format!("{} {}", it.verb, it.change)).collect::<Vec<_>>()
        };
        assert_eq!(
            changes(Measure::PerSecond),
            ["#1:grown 0.1875", "#1:new 0.0625", "#1:steady 0", "#1:gone -0.125"]
        );
        assert_eq!(changes(Measure::InAll), ["#1:new 0.125", "#1:grown 0", "#1:gone -1", "#1:steady -3"]);
    }
}
