use super::render;
use crate::replay::report::*;
use crate::rig::Percentiles;

/// A report in which every text ends with `mark`.
fn example(mark: &str, kinds: u32) -> Report {
    let text = |text: &str| format!("{text}{mark}");
    let servers = [text("stampede"), text("lambdamoo")];
    let kind = |command: String, rank: f64| {
        let times = |cpu_us: f64| Times {
            cpu_us,
            latency_ms: Percentiles { p50: cpu_us / 900.0, p99: cpu_us / 200.0, ..Percentiles::default() },
        };
        let times = servers.iter().cloned().zip([times(300.0 / rank.sqrt()), times(2400.0 / rank)]).collect();
        Kind { command, count: 250, times: ByServer(times), ratio: Some(8.0 / rank.sqrt()) }
    };
    let diff = || {
        let lines = vec![
            DiffLine::Same(text("You count your coins.")),
            DiffLine::Theirs(text("You have -1 left.")),
            DiffLine::Ours(text("You have 2 left.")),
        ];
        ByServer(vec![(servers[1].clone(), lines)])
    };
    let known = || vec![text("`-7 % 3` is -1 in LambdaMOO and 2 in ToastStunt")];
    let difference = |input, after_drift| Difference {
        line: 17,
        player: text("Zoe"),
        input: text(input),
        count: 3,
        output: ByServer(Vec::new()),
        diff: diff(),
        known: known(),
        after_drift,
    };
    let places = || vec![Place { place: text("#20.coins"), diff: diff(), known: known() }];
    let cause = Cause { line: 17, player: text("Zoe"), input: text("pay toll"), known: known() };
    Report {
        version: FORMAT_VERSION,
        machine: text("A processor, 2 cores"),
        recording: text("evening.rec"),
        database: text("world.db"),
        logins: 20,
        runs: 2,
        commands: (1..=kinds).map(|rank| kind(text(&format!("verb{rank}")), rank.into())).collect(),
        total: kind(text("all"), 4.0),
        compared_commands: 250,
        compiling_seconds: 0.02,
        differences: [("pay toll", false), ("count coins", true), (";x", true), ("count purse", true)]
            .map(|(input, after_drift)| difference(input, after_drift))
            .into(),
        differing_commands: 19,
        noisy_commands: 40,
        drift: Some(Drift { command: Some(cause), places: places() }),
        worlds: Some(Worlds { changed: 90, differing: 1, places: places() }),
        notes: vec![text("The recording was cut off.")],
        servers: servers.into(),
    }
}

#[test]
fn every_text_stays_text() {
    let page = render(&example("<i>\x1b\u{202e}", 3));
    assert!(!page.contains("<i>") && !page.contains(['\x1b', '\u{202e}']), "{page}");
    assert!(page.contains(r"verb3&lt;i&gt;\u{1b}\u{202e}</tspan>"), "{page}");
}

#[test]
fn the_answers_and_the_cause_come_before_the_effects() {
    let page = render(&example("", 3));
    let mut rest = &page[..];
    for part in [
        "<strong>No</strong>",
        "4.00× as fast",
        "first drift apart",
        "pay toll",
        "<mark>-1</mark>",
        "Possible cause, from the manual:</b> <code>-7 % 3</code> is",
        "<summary><code><bdi>count</bdi></code> (6)",
        "count purse",
        "<summary><code><bdi>eval</bdi></code> (3)",
        "no room for 7 more",
        "The worlds at the end",
        "<svg",
        "<table",
        "cut off",
    ] {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("{part} is out of place in {page}")).1;
    }
}

#[test]
fn agreement_and_slowness_are_said_plainly() {
    let mut report =
        Report { differences: vec![], differing_commands: 0, drift: None, worlds: None, ..example("", 0) };
    report.total.ratio = Some(0.5);
    let page = render(&report);
    for part in ["<strong>Yes</strong>", "The worlds were not compared.", "2.00× as slow"] {
        assert!(page.contains(part), "no {part} in {page}");
    }
    assert!(!page.contains("Output that differs"));
}

#[test]
fn the_charts_are_bounded_and_the_table_is_whole() {
    let page = render(&example("", 200));
    assert_eq!([page.matches("<rect").count(), page.matches("<bdi>verb").count()], [24, 200]);
}
