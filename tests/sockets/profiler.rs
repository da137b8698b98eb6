//! `stampede profile`, the `profile_*` built-ins and `@profile`.

use serde_json::Value;
use stampede_test_support::{CLASSIC, Scratch, install_verb};

const WORK: &str = "{turns} = args; x = 1;
    for i in [1..turns]
      y = i + 1;
      x = (x * 31 + i) % (y + 1000003) % (y + 7919) % (y + 613) % (y + 101) % (y + 53);
      z = y - 1;
    endfor
    return x;";

/// Statements that make an object `o`, the fifth of the bare world, with these verbs.
fn object_with(verbs: &[(&str, &str)]) -> String {
    let add = |&(name, code): &(&str, &str)| install_verb("o", name, "rxd", &[code.into()]);
    format!("o = create(#-1); {}", verbs.iter().map(add).collect::<String>())
}

/// Repeats `body` for a second of processor time, so that a busy machine takes no fewer samples.
fn for_a_second(body: &str) -> String {
    format!(" end = usage()[2] + 1.0; while (usage()[2] < end) for round in [1..20] {body} endfor endwhile")
}

fn profile(options: &str, code: &str) -> (Value, String) {
    let finished =
        Scratch::new().run(&format!("profile --db in.db --dialect toaststunt --json - {options} -"), code);
    assert_eq!(finished.code, Some(0), "{finished:?}");
    (serde_json::from_str(&finished.stdout).unwrap(), finished.stderr)
}

#[track_caller]
fn entry<'a>(report: &'a Value, list: &str, key: &str, name: &str) -> &'a Value {
    let found = report[list].as_array().unwrap().iter().find(|entry| entry[key] == name);
    found.unwrap_or_else(|| panic!("no {name} in {}", report[list]))
}

fn verb<'a>(report: &'a Value, label: &str) -> &'a Value {
    entry(report, "verbs", "verb", label)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn calls_and_ticks_are_exact_in_every_tier_across_errors_and_suspensions() {
    let verbs = [
        ("fib", "{n} = args; return n < 2 ? n | this:fib(n - 1) + this:fib(n - 2);"),
        ("fails", "x = 1; return x / 0;"),
        ("waits", "x = 1; suspend(0); x = x + 1; fork (0) x = x + 1; endfork"),
    ];
    let code = object_with(&verbs)
        + "o:fib(20); for i in [1..300] `o:fails() ! E_DIV'; o:waits(); endfor suspend(0);";
    let counts = ["off", "auto", "eager"].map(|jit| {
        let report = profile(&format!("--jit {jit}"), &code).0;
        let counts = |label| ["calls", "ticks"].map(|count| number(&verb(&report, label)[count]));
        ["#4:fib", "#4:fails", "#4:waits"].map(counts)
    });
    // The ticks are those that the code's own caller sees go.
    let used = |call| {
        let measure =
            format!("a = ticks_left(); b = ticks_left(); {call}; return b - ticks_left() - (a - b);");
        let finished =
            Scratch::new().run("eval --db in.db --ticks 1000000 -", object_with(&verbs) + &measure);
        finished.stdout.trim().parse::<f64>().unwrap()
    };
    assert_eq!(counts[0].map(|[calls, _]| calls), [21_891.0, 300.0, 300.0]);
    assert!((0.0..5.0).contains(&(used("o:fib(20)") - counts[0][0][1])), "{counts:?}");
    assert_eq!(counts[0][1..], [[300.0, 600.0], [300.0, 2400.0]]);
    assert_eq!([counts[1], counts[2]], [counts[0]; 2]);
}

#[test]
fn the_commonest_exit_is_named() {
    // A call that begins while a sample is due is interpreted, which may teach the compiler a type with no exit for
    // it. So there are three new types to meet.
    let calls = r#"for terms in ({{1, 1, 1}, {"a", 1, 1}, {"a", "a", 1}, {"a", "a", "a"}})
        for i in [1..1000] o:add(@terms); endfor endfor"#;
    let add = "return {args[1] + args[1], args[2] + args[2], args[3] + args[3]};";
    let code = object_with(&[("add", add)]) + calls;
    assert_eq!(verb(&profile("--jit eager", &code).0, "#4:add")["exit_reason"], "type");
}

#[test]
fn native_stacks_tell_compiled_verbs_apart_and_reach_the_files() {
    let scratch = Scratch::new();
    let code =
        object_with(&[("heavy", WORK), ("light", WORK)]) + &for_a_second("o:heavy(30000); o:light(10000);");
    let options = "--native --svg f.svg --pprof p.pb.gz --json r.json";
    let finished = scratch.run(&format!("profile --db in.db --dialect toaststunt {options} -"), code);
    assert_eq!(finished.code, Some(0), "{finished:?}");
    let report: Value = serde_json::from_str(&scratch.read("r.json")).unwrap();
    for (name, kind) in [("#4:heavy", "verb"), ("#4:light", "verb"), ("vm thread", "thread")] {
        assert_eq!(entry(&report["native"], "frames", "name", name)["kind"], kind);
        assert!(scratch.read("f.svg").contains(&format!("<title>{name} (")));
    }
    assert!(scratch.read("f.svg").contains("stampede_vm::"));
    assert!(std::fs::read(scratch.path("p.pb.gz")).unwrap().starts_with(b"\x1f\x8b"));
}

#[test]
fn code_that_runs_out_of_time_still_has_a_profile() {
    let finished =
        Scratch::new().run("profile --db in.db --seconds 1 'x = 0; while (1) x = x + 1; endwhile'", "");
    finished.assert_fails_naming(&["Task ran out of seconds"]);
    assert!(finished.stdout.contains("while (1)"), "{finished:?}");
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    for (arguments, cause) in [
        ("profile", "<CODE|--attach"),
        ("profile --db missing.db '1;'", "missing.db"),
        ("profile 'return ;;('", "line 1"),
        ("profile '1;' --svg nowhere/f.svg", "no directory nowhere"),
        ("profile '1;' --seconds nan", "number of seconds"),
        ("profile '1;' --verb '#9:none'", "#9:none did not run"),
    ] {
        scratch.run(arguments, "").assert_fails_naming(&[cause]);
    }
}

#[test]
fn wizards_profile_from_inside_in_both_dialects() {
    for dialect in ["lambdamoo", "toaststunt"] {
        let scratch = Scratch::new();
        let server = scratch.start(&format!("{CLASSIC} --dialect {dialect}"));
        let mut wizard = server.wizard();
        wizard.program("work", WORK);
        assert_eq!(wizard.eval("return {`profile_report() ! ANY', profile_stop()};"), "{E_INVARG, 0}");
        for call in ["profile_start()", "profile_stop()", "profile_report()"] {
            assert_eq!(wizard.eval(&format!("set_task_perms(#3); return `{call} ! ANY';")), "E_PERM");
        }
        let calls = r##"for row in (profile_report()) if (row[1] == "#0:work") return row[4]; endif endfor"##;
        wizard.eval("$work(1); profile_start(); $work(1); $work(1);");
        assert_eq!(wizard.eval(calls), "2");
        assert_eq!(wizard.eval("$work(1); return profile_stop();"), "1");
        assert_eq!(wizard.eval(&format!("$work(1); {calls}")), "3");
        assert!(wizard.eval(r#"return profile_report("text");"#).contains("#0:work (System Object)"));
        assert_eq!(wizard.eval(r##"return `profile_report("#0:none") ! ANY';"##), "E_VERBNF");
        assert_eq!(wizard.eval(&format!("profile_start(); $work(1); {calls}")), "1");
    }
}
