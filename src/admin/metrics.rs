//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use stampede_profile::Report;
use stampede_store::Gauges;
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

pub fn render(
    channel: &VmChannel,
    vitals: Option<&Vitals>,
    saving: Option<&Gauges>,
    points: &[Point],
    profile: &Report,
) -> String {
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
    if let Some(saving) = saving {
        add_saving(&mut page, saving);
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

fn add_saving(page: &mut Page, gauges: &Gauges) {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let count = |gauge: &AtomicU64| gauge.load(Relaxed) as f64;
    let seconds = |gauge| count(gauge) / 1e6;
    let age =
        |gauge| Some(seconds(gauge)).filter(|&time| time > 0.0).map_or(0.0, |time| (now - time).max(0.0));
    for (name, help, value) in [
        (
            "last_save_age_seconds",
            "Time since the last save. It grows while nothing changes.",
            age(&gauges.last_save_time),
        ),
        ("unsaved_seconds", "The age of the oldest change that is not on disk.", age(&gauges.unsaved_since)),
        ("saves_total", "Saves that have been committed.", count(&gauges.saves)),
        (
            "store_written_bytes_total",
            "Bytes written to the store by saves and compaction.",
            count(&gauges.bytes_saved) + count(&gauges.bytes_compacted),
        ),
        ("store_world_bytes", "The store's size without its history.", count(&gauges.world_bytes)),
        ("history_bytes", "The history's size.", count(&gauges.history_bytes)),
        ("history_seconds", "How far back the history goes.", age(&gauges.history_start)),
        (
            "save_throttled_seconds_total",
            "Time for which tasks were slowed so that saving could keep up.",
            seconds(&gauges.time_throttled),
        ),
    ] {
        page.one(name, help, value);
    }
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
