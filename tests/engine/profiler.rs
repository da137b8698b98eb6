//! Whom the profiler blames for a sample.
//!
//! No timer runs. The allocator interrupts the thread inside each large allocation, as the timer might, and each
//! such sample counts as a second. `cargo bench --bench profiler` measures how well the real timer's samples fall.

use stampede_engine::Engine;
use stampede_profile::{Report, Settings, VerbReport};
use stampede_test_support::{ALICE, Moo, Setup, Tier, in_both_tiers};
use stampede_value::{Dialect, Value};

use crate::allocator;

/// `$big` is larger, and so is any copy of it.
const LARGE: usize = 200_000;
const COPY: &str = "x = 1;\ncopy = $big[2..$];\nother = tostr(x);\nreturn x;";

/// Profiles `code` in each tier, in a town whose room has these verbs.
fn profile(verbs: &[(&str, &str)], code: &str, check: impl Fn(&Report) + Sync) {
    in_both_tiers(|moo| {
        moo.run(r#"add_property(#0, "big", {}, {#1, "r"}); for i in [1..20000] $big = {@$big, i}; endfor"#);
        verbs.iter().for_each(|(name, code)| moo.verb(&format!("#4:{name}"), code));
        moo.verb("#4:go", code);
        let alice = moo.log_in(ALICE);
        let Engine { vm, host, .. } = &mut moo.engine;
        let recording = host.profiler.start(vm, Settings { rate: 0, native: false }).unwrap();
        assert_eq!(allocator::interrupt_from(LARGE, || moo.send(alice, "go")), [""; 0]);
        let Engine { vm, host, .. } = &mut moo.engine;
        check(&host.profiler.stop(vm, recording).report());
    });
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
