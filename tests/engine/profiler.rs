//! Whom the profiler blames for a sample.
//!
//! No timer runs. The allocator interrupts the thread inside each large allocation, as the timer might, and each
//! such sample counts as a second. `cargo bench --bench profiler` measures how well the real timer's samples fall.

use std::collections::BTreeMap;

use stampede_engine::Engine;
use stampede_profile::{Archive, Report, Settings, VerbReport, Window};
use stampede_test_support::{ALICE, Moo, Setup, Tier, eventually, in_both_tiers, settings};
use stampede_value::{Dialect, Value};

use crate::allocator;

/// `$big` is larger, and so is any copy of it.
const LARGE: usize = 200_000;
const COPY: &str = "x = 1;\ncopy = $big[2..$];\nother = tostr(x);\nreturn x;";

fn install(moo: &mut Moo, verbs: &[(&str, &str)], code: &str) {
    moo.run(r#"for name in ({"big", "sink"}) add_property(#0, name, {}, {#1, "r"}); endfor"#);
    moo.run("for i in [1..20000] $big = {@$big, i}; endfor");
    verbs.iter().for_each(|(name, code)| moo.verb(&format!("#4:{name}"), code));
    moo.verb("#4:go", code);
}

/// Alice types `go`, and all that it starts is left to end.
fn play(moo: &mut Moo) {
    let alice = moo.log_in(ALICE);
    allocator::interrupt_from(LARGE, || {
        assert_eq!(moo.send(alice, "go"), [""; 0]);
        moo.settle();
    });
}

fn live(moo: &mut Moo) -> Report {
    let Engine { vm, host, .. } = &mut moo.engine;
    let recording = host.profiler.start(vm, Settings { rate: 0, native: false }).unwrap();
    play(moo);
    let Engine { vm, host, .. } = &mut moo.engine;
    host.profiler.stop(vm, recording).report()
}

fn recorded(moo: &mut Moo) -> Report {
    let directory = tempfile::tempdir().unwrap();
    let Engine { vm, host, .. } = &mut moo.engine;
    host.profiler.start_recorder_without_timer(vm, directory.path()).unwrap();
    play(moo);
    moo.engine.host.profiler.stop_recorder();
    let archive = Archive::in_directory(directory.path());
    eventually("the samples", || archive.profile(Window::ALL).ok().filter(|report| report.samples > 0))
}

/// Profiles `code` in each tier, live and by the recorder, in a town whose room has these verbs.
fn profile(verbs: &[(&str, &str)], code: &str, check: impl Fn(&Report) + Sync) {
    for take in [live, recorded] {
        in_both_tiers(|moo| {
            install(moo, verbs, code);
            check(&take(moo));
        });
    }
}

fn verb<'a>(report: &'a Report, name: &str) -> &'a VerbReport {
    report.verb(&format!("#4:{name}")).unwrap()
}

#[test]
fn three_to_one_is_found_on_the_line_that_was_running() {
    let calls = "for i in [1..5] this:heavy(); this:light(); this:heavy(); this:heavy(); endfor";
    profile(&[("heavy", COPY), ("light", COPY)], calls, |report| {
        assert_eq!(report.verbs[0].verb, "#4:heavy");
        for (name, seconds) in [("heavy", 15.0), ("light", 5.0)] {
            let verb = verb(report, name);
            assert_eq!((verb.self_seconds, verb.lines[1].self_seconds), (seconds, seconds), "{name}");
            assert_eq!(verb.hottest_line, Some(2));
        }
        assert_eq!((verb(report, "go").self_seconds, verb(report, "go").total_seconds), (0.0, 20.0));
        assert!(report.text(5, None).iter().any(|line| line.contains("> 2  copy = $big[2..$];")));
    });
}

#[test]
fn a_verb_with_no_loop_or_call_is_charged_its_own_time() {
    profile(&[("leaf", "return $big[2..$];")], "for i in [1..4] this:leaf(); endfor", |report| {
        assert_eq!((verb(report, "leaf").self_seconds, verb(report, "go").self_seconds), (4.0, 0.0));
    });
}

#[test]
fn lines_in_a_loop_are_told_apart() {
    let code = "for i in [1..8]\nx = $big[2..$];\nif (i % 4 == 0)\ny = $big[3..$];\nendif\nendfor";
    profile(&[], code, |report| {
        let seconds: Vec<f64> = verb(report, "go").lines.iter().map(|line| line.self_seconds).collect();
        assert_eq!(seconds, [0.0, 8.0, 0.0, 2.0, 0.0, 0.0]);
    });
}

#[test]
fn built_ins_that_are_instructions_are_leaves_too() {
    profile(&[], "for i in [1..3] x = setadd($big, -1); endfor", |report| {
        assert_eq!((&*report.builtins[0].name, report.builtins[0].seconds), ("setadd", 3.0));
    });
}

#[test]
fn built_ins_are_leaves_and_time_adds_up_by_caller_owner_and_command() {
    let verbs = [("outer", "return this:inner();"), ("inner", "x = 1;\nreturn reverse($big);")];
    let code = r#"set_verb_info(#4, "inner", {#3, "rxd", "inner"}); this:outer(); this:outer();"#;
    profile(&verbs, code, |report| {
        let inner = verb(report, "inner");
        assert_eq!(
            [inner.builtin_seconds, inner.lines[1].self_seconds, verb(report, "outer").total_seconds],
            [2.0; 3]
        );
        assert_eq!((&*report.builtins[0].name, report.builtins[0].seconds), ("reverse", 2.0));
        assert_eq!((&*report.owners[0].name, report.owners[0].self_seconds), ("Bob", 2.0));
        assert_eq!((&*report.commands[0].name, report.commands[0].seconds), ("go", 2.0));
        let frames = &report.stacks.stacks[0].frames;
        let names: Vec<&str> = frames.iter().map(|&index| &*report.stacks.frames[index].name).collect();
        assert_eq!(names, ["go", "#4:go", "#4:outer", "#4:inner", "reverse()"]);
    });
}

/// A sample in machine code itself has only its address to go by.
#[test]
fn an_address_in_machine_code_names_its_line() {
    let mut moo = Moo::town(Setup::new(Dialect::ToastStunt, Tier::Warm));
    let long_line = " * 31 % y".repeat(30);
    moo.verb("#4:work", &format!("x = args[1];\ny = x + 7;\nx = x{long_line};\nreturn x;"));
    moo.run("for i in [1..10] #4:work(i); endfor");
    let code = moo.engine.vm.resolve(&Value::Obj(4), &"work".into()).unwrap().code.clone();
    let mut bytes_by_line = [0; 5];
    for unit in code.units() {
        for (_, index) in unit.range().flat_map(|address| unit.origins(address)) {
            bytes_by_line[code.places[index].line as usize] += 1;
        }
    }
    let [_, first, second, long, last] = bytes_by_line;
    assert!(first > 0 && second > 0 && last > 0 && long > 2 * (first + second + last), "{bytes_by_line:?}");
}

#[test]
fn forks_timers_and_suspensions_are_charged_to_whoever_began_them() {
    // As a wizard's scheduler does, the utility goes on as another player.
    let verbs = [
        ("utility", "player = #3; this:schedule();"),
        ("schedule", r#"fork (0) suspend(0); $sink = $big[2..$]; after(0, this, "job"); endfork"#),
        ("job", "fork (0) $sink = $big[3..$]; endfork"),
    ];
    profile(&verbs, "this:utility();", |report| {
        let players: Vec<_> = report.players.iter().map(|it| (&*it.player, &*it.name, it.seconds)).collect();
        assert_eq!(players, [("#2", "Alice", 2.0)]);
        let commands: Vec<_> = report.commands.iter().map(|it| &*it.name).collect();
        assert_eq!(commands, ["fork in job", "fork in schedule"]);
    });
}

/// Verbs that call later ones, and make large values in helpers and built-ins, a statement to a line.
fn generated_verbs(random: &mut fastrand::Rng) -> Vec<(String, String)> {
    const VERBS: usize = 5;
    let mut verb = |index: usize| {
        let mut lines = Vec::new();
        for _ in 0..random.usize(1..4) {
            let callee = format!("v{}", random.usize(index + 1..=VERBS));
            let call = if index + 1 < VERBS && callee != format!("v{VERBS}") { 4 } else { 0 };
            lines.push(match random.usize(..4 + call) {
                0 => "$sink = $big[2..$];".into(),
                1 => "$sink = reverse($big);".into(),
                2 => "$sink = setadd($big, -1);".into(),
                3 => "x = 1;".into(),
                4 | 5 => format!("this:{callee}();"),
                6 => format!("for i in [1..2]\nthis:{callee}();\nendfor"),
                // No site is sure enough of this verb to inline it.
                _ => format!("this:($sink ? \"{callee}\" | \"{callee}\")();"),
            });
        }
        if random.bool() {
            lines.push("return $sink = reverse($big);".into());
        }
        (format!("v{index}"), lines.join("\n"))
    };
    (0..VERBS).map(&mut verb).collect()
}

fn seconds_by_stack(report: &Report) -> BTreeMap<Vec<String>, f64> {
    let frame = |&index: &usize| {
        format!("{} {:?}", report.stacks.frames[index].name, report.stacks.frames[index].line)
    };
    report
        .stacks
        .stacks
        .iter()
        .map(|stack| (stack.frames.iter().map(frame).collect(), stack.seconds))
        .collect()
}

#[test]
fn the_recorder_finds_the_interpreters_stacks_in_machine_code_and_leaves_that_as_it_is() {
    let mut inlinings = 0;
    for seed in settings::seeds(25) {
        let verbs = generated_verbs(&mut fastrand::Rng::with_seed(seed));
        let verbs: Vec<_> = verbs.iter().map(|(name, code)| (&**name, &**code)).collect();
        let [interpreted, compiled] = [Tier::Interpreted, Tier::Warm].map(|tier| {
            stampede::on_vm_thread(|| {
                let mut moo = Moo::town(Setup::new(Dialect::ToastStunt, tier));
                install(&mut moo, &verbs, "$sink = reverse($big);\nthis:v0();\nthis:v1();");
                moo.run("big = $big; $big = {1, 2}; for i in [1..30] #4:go(); endfor $big = big;");
                let bytes = moo.engine.vm.machine_code_bytes();
                let stacks = seconds_by_stack(&recorded(&mut moo));
                assert!(moo.engine.vm.machine_code_bytes() >= bytes);
                inlinings += moo.engine.vm.jit_stats().inlinings;
                Ok(stacks)
            })
            .unwrap()
        });
        assert_eq!(compiled, interpreted, "seed {seed}: {verbs:#?}");
    }
    assert!(inlinings > 0);
}

#[test]
fn new_code_for_every_sample_is_listed_only_up_to_a_bound() {
    // Each version is 2 KB of source and 200 KB of listing.
    let code = r#"lines = {};
        for i in [1..100] lines = {"if (1)", @lines, "endif"}; endfor
        for i in [1..900] lines = listinsert(lines, "1;", 101); endfor
        for i in [1..60]
          name = tostr("v", i);
          add_verb(this, {#1, "rxd", name}, {"this", "none", "this"});
          set_verb_code(this, name, {"$sink = reverse($big);", @lines});
          this:(name)();
        endfor"#;
    let count = || {
        let mut moo = Moo::town(Setup::new(Dialect::ToastStunt, Tier::Interpreted));
        install(&mut moo, &[], code);
        moo.option("fg_seconds", "900");
        let report = recorded(&mut moo);
        let sampled = (1..=60).map(|number| verb(&report, &format!("v{number}")));
        Ok(sampled.filter(|verb| verb.hottest_line.is_some() && verb.lines.len() > 1000).count())
    };
    let listed = stampede::on_vm_thread(count).unwrap();
    assert!((1..50).contains(&listed), "{listed}");
}
