//! How well the profiler's samples fall: `cargo bench --bench profiler`.
//!
//! One verb is given three times the work of another, so its true share is 75%, nearly all on one line.

#[path = "runtime/worlds.rs"]
mod worlds;

use std::time::{Duration, Instant};

use stampede::cli::JitChoice;
use stampede_engine::Engine;
use stampede_profile::{Archive, Report, Settings, Window};

use worlds::{add_verb, call, starter};

const SAMPLING: Duration = Duration::from_secs(5);

fn keep_calling(engine: &mut Engine) {
    let started = Instant::now();
    while started.elapsed() < SAMPLING {
        call(engine, "both");
    }
}

fn live(engine: &mut Engine) -> Report {
    let recording = engine.host.profiler.start(&mut engine.vm, Settings::default()).expect("a profiler");
    keep_calling(engine);
    engine.host.profiler.stop(&mut engine.vm, recording).report()
}

fn recorded(engine: &mut Engine) -> Report {
    let directory = tempfile::tempdir().expect("a directory");
    engine.host.profiler.start_recorder(&mut engine.vm, directory.path()).expect("a recorder");
    keep_calling(engine);
    engine.host.profiler.stop_recorder();
    Archive::in_directory(directory.path()).profile(Window::ALL).expect("its records")
}

fn measure(
    title: &str,
    jit: JitChoice,
    take: fn(&mut Engine) -> Report,
    work: &str,
    busiest_line: usize,
    calls: &str,
) {
    let mut engine = starter(jit);
    add_verb(&mut engine, "heavy", work);
    add_verb(&mut engine, "light", work);
    add_verb(&mut engine, "both", calls);
    let report = take(&mut engine);
    let [heavy, light] = ["#0:heavy", "#0:light"].map(|label| report.verb(label).expect("it ran"));
    println!(
        "{title}, --jit {jit:?}, {}, {} inlinings: the heavy verb has {:.1}% of their time, and its busiest line {:.1}% \
         of its own",
        if report.counted { "live" } else { "recorded" },
        engine.vm.jit_stats().inlinings,
        100.0 * heavy.self_seconds / (heavy.self_seconds + light.self_seconds),
        100.0 * heavy.lines[busiest_line - 1].self_seconds / heavy.self_seconds,
    );
}

fn main() -> anyhow::Result<()> {
    // On a smaller stack tasks would run on one of the VM's making, which cannot be unwound.
    stampede::on_vm_thread(|| {
        measure_all();
        Ok(())
    })
}

fn measure_all() {
    let arithmetic = " * 31 % y".repeat(10);
    let looping = format!("x = 1;\nfor y in [1..args[1]]\nx = y{arithmetic} + x;\nendfor\nreturn x;");
    let leaf = format!("y = args[1] % 1000 + 7;\nreturn args[1]{arithmetic};");
    let text = "s = tostr(args[1], \" and more words\");\nreturn length(strsub(s, \"o\", \"00\"));";
    // Each call needs the last one's result, so that none is dropped, shared or overlapped with another.
    let many_calls =
        "x = 1; for i in [1..1000] x = this:heavy(x + i); x = this:light(x + i); x = this:heavy(x + i);
        x = this:heavy(x + i); endfor return x;";
    for jit in [JitChoice::Off, JitChoice::Auto] {
        for take in [live, recorded] {
            measure("Loops", jit, take, &looping, 3, "return this:heavy(3000) + this:light(1000);");
            measure("Arithmetic with no loop", jit, take, &leaf, 2, many_calls);
            measure("Built-ins with no loop", jit, take, text, 2, many_calls);
        }
    }
}
