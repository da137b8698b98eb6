//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;

use stampede_profile::Report;
use stampede_vm::tier::ExitReason;

use super::channel::VmChannel;
use super::monitor::Point;
use super::observations::Vitals;

const LAG_WINDOW_POINTS: usize = 60;
const VERBS_LISTED: usize = 20;

type Labels<'a> = Vec<(&'static str, &'a str)>;

#[derive(Default)]
struct Page(String);

impl Page {
    fn one(&mut self, name: &str, help: &str, value: f64) {
        self.many(name, help, [(Vec::new(), value)]);
    }

    /// A name that ends in `_total` is a counter.
    fn many<'a>(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (Labels<'a>, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP stampede_{name} {help}\n# TYPE stampede_{name} {kind}");
        for (labels, value) in series {
            let labels: Vec<_> =
                labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escaped(text))).collect();
            let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
            let _ = writeln!(self.0, "stampede_{name}{labels} {value}");
        }
    }
}

fn escaped(label: &str) -> String {
    label.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

pub fn render(channel: &VmChannel, vitals: Option<&Vitals>, points: &[Point], profile: &Report) -> String {
    let mut page = Page::default();
    let held = channel.current_stretch().as_secs_f64();
    let lag = points.iter().rev().take(LAG_WINDOW_POINTS).map(|point| point.lag_seconds).fold(held, f64::max);
    page.many("build_info", "The server's version.", [(vec![("version", env!("CARGO_PKG_VERSION"))], 1.0)]);
    page.one("uptime_seconds", "Time since the world was loaded.", channel.uptime().as_secs_f64());
    page.one("lag_seconds", "The longest that input could not be looked at, in the last minute.", lag);
    page.one("held_seconds", "How long input has not been looked at, right now.", held);
    page.one(
        "busy_seconds_total",
        "Time that the VM thread was not asleep.",
        channel.busy_time().as_secs_f64(),
    );
    page.one("resident_memory_bytes", "The process's resident memory.", stampede_vm::resident_bytes() as f64);
    if let Some(vitals) = vitals {
        add_vitals(&mut page, vitals);
    }
    // Two verbs can have one label, and a series must not be repeated.
    let mut shares = BTreeMap::<&str, f64>::new();
    for verb in profile.verbs.iter().filter(|verb| verb.self_seconds > 0.0).take(VERBS_LISTED) {
        *shares.entry(&verb.verb).or_default() += verb.self_seconds / profile.seconds;
    }
    let shares = shares.into_iter().map(|(verb, share)| (vec![("verb", verb)], share));
    page.many("verb_busy_ratio", "The hottest verbs' share of all time, while a dashboard is open.", shares);
    page.0
}

fn add_vitals(page: &mut Page, vitals: &Vitals) {
    let jit = &vitals.jit;
    for (name, help, value) in [
        ("commands_total", "Lines of input that have been run.", vitals.commands),
        ("waiting_tasks", "Tasks that are forked, suspended or reading.", vitals.waiting_tasks as u64),
        ("connections", "Open connections.", vitals.connections as u64),
        ("connected_players", "Connections that have logged in.", vitals.players as u64),
        ("object_numbers", "Object numbers that have been given out.", (vitals.max_object + 1) as u64),
        ("ticks_total", "Ticks used by all tasks.", jit.ticks),
        ("interpreted_ticks_total", "Ticks that were not run as machine code.", jit.interpreted_ticks),
        ("jit_compilations_total", "Compilations to machine code.", jit.compilations),
        ("jit_invalidations_total", "Compilations discarded because the world changed.", jit.invalidations),
        ("jit_code_bytes", "Machine code in memory.", vitals.machine_code_bytes as u64),
        ("profiling", "1 while the profiler is running.", vitals.is_profiling.into()),
    ] {
        page.one(name, help, value as f64);
    }
    let exits = ExitReason::ALL
        .iter()
        .zip(jit.exits)
        .map(|(reason, count)| (vec![("reason", reason.name())], count as f64));
    page.many("jit_side_exits_total", "Exits from machine code to the interpreter.", exits);
    let owners = vitals.task_owners.iter();
    let owners =
        owners.map(|(owner, count)| (vec![("owner", &*owner.object), ("name", &*owner.name)], *count as f64));
    page.many("owner_waiting_tasks", "Queued tasks of the owners who have most.", owners);
}
