//! `stampede profile`, the `profile_*` built-ins and `@profile`.

use serde_json::Value;

use crate::support::{CLASSIC, Scratch, quoted};

/// Nearly all of its time is on line 5.
const WORK: &str = "{turns} = args; x = 1;
    for i in [1..turns]
      y = i + 1;
      x = (x * 31 + i) % (y + 1000003) % (y + 7919) % (y + 613) % (y + 101) % (y + 53);
      z = y - 1;
    endfor
    return x;";

/// Statements that make an object `o`, the fifth of the bare world, with these verbs.
fn object_with(verbs: &[(&str, &str)]) -> String {
    let add = |(name, code): &(&str, &str)| {
        format!(
            r#"add_verb(o, {{player, "rxd", "{name}"}}, {{"this", "none", "this"}});
               set_verb_code(o, "{name}", {{{}}}) && raise(E_INVARG);"#,
            quoted(code)
        )
    };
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

fn share_of_heavy(report: &Value) -> f64 {
    let [heavy, light] = ["#4:heavy", "#4:light"].map(|label| number(&verb(report, label)["self_seconds"]));
    heavy / (heavy + light)
}

#[test]
fn three_to_one_is_found_with_the_right_line_in_both_tiers() {
    let code =
        object_with(&[("heavy", WORK), ("light", WORK)]) + &for_a_second("o:heavy(3000); o:light(1000);");
    for (jit, compiled) in [("off", 0.0..=0.0), ("auto", 0.9..=1.0)] {
        let (report, text) = profile(&format!("--jit {jit}"), &code);
        assert!((0.70..=0.80).contains(&share_of_heavy(&report)), "{jit}: {text}");
        for label in ["#4:heavy", "#4:light"] {
            assert_eq!(verb(&report, label)["hottest_line"], 5, "{jit}: {text}");
            assert!(compiled.contains(&number(&verb(&report, label)["compiled_share"])), "{jit}: {text}");
        }
        assert!(text.contains("> 5    x = (x * 31 + i)"), "{jit}: {text}");
    }
}

#[test]
fn verbs_with_no_loop_or_call_are_charged_their_own_time() {
    let leaf = format!("x = args[1]; y = x + 7; return x{};", " * 31 % y".repeat(30));
    let calls = "for i in [1..50] o:heavy(i); o:light(i); o:heavy(i); o:heavy(i); endfor";
    let code = object_with(&[("heavy", &leaf), ("light", &leaf)]) + &for_a_second(calls);
    for jit in ["off", "auto"] {
        let (report, text) = profile(&format!("--jit {jit}"), &code);
        assert!((0.70..=0.80).contains(&share_of_heavy(&report)), "{jit}: {text}");
        assert_eq!(
            (&report["verbs"][0]["verb"], &report["verbs"][0]["hottest_line"]),
            (&"#4:heavy".into(), &3.into())
        );
    }
}

#[test]
fn a_slow_operation_is_blamed_and_not_the_line_after_it() {
    let search = r#"{items} = args; for i in [1..20] found = -1 in items; other = tostr(i); endfor"#;
    let setup =
        object_with(&[("search", search)]) + "items = {}; for i in [1..20000] items = {@items, i}; endfor";
    for jit in ["off", "eager"] {
        let (report, text) =
            profile(&format!("--jit {jit}"), &(setup.clone() + &for_a_second("o:search(items);")));
        let search = verb(&report, "#4:search");
        assert!(
            number(&search["lines"][2]["self_seconds"]) > 0.8 * number(&search["self_seconds"]),
            "{jit}: {text}"
        );
    }
}

#[test]
fn built_ins_that_are_inlined_are_leaves_too() {
    let gather = "names = {}; for i in [1..2000] names = setadd(names, i); endfor";
    let code = object_with(&[("gather", gather)]) + &for_a_second("o:gather();");
    for jit in ["off", "eager"] {
        let (report, text) = profile(&format!("--jit {jit}"), &code);
        let seconds = number(&entry(&report, "builtins", "name", "setadd")["seconds"]);
        assert!(seconds > 0.7 * number(&report["task_seconds"]), "{jit}: {text}");
    }
}

#[test]
fn built_ins_are_leaves_and_time_adds_up_by_caller_owner_and_command() {
    let verbs = [("outer", "return this:inner(@args);"), ("inner", "x = 1; return string_hash(args[1]);")];
    let setup = r#"text = "x"; for i in [1..16] text = text + text; endfor
        set_verb_info(o, "inner", {#3, "rxd", "inner"}); #3.name = "Other";"#;
    let (report, text) = profile("", &(object_with(&verbs) + setup + &for_a_second("o:outer(text);")));
    let most = 0.7 * number(&report["task_seconds"]);
    for seconds in [
        &entry(&report, "builtins", "name", "string_hash")["seconds"],
        &verb(&report, "#4:inner")["builtin_seconds"],
        &verb(&report, "#4:inner")["lines"][1]["self_seconds"],
        &verb(&report, "#4:outer")["total_seconds"],
        &entry(&report, "owners", "name", "Other")["self_seconds"],
        &entry(&report, "commands", "name", "eval")["seconds"],
    ] {
        assert!(number(seconds) > most, "{text}");
    }
    let frames = report["stacks"][0]["frames"].as_array().unwrap();
    let names: Vec<_> =
        frames.iter().map(|index| &report["frames"][number(index) as usize]["name"]).collect();
    assert_eq!(names, ["eval", "#-1:Input to EVAL", "#4:outer", "#4:inner", "string_hash()"]);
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
    // A call that begins while a sample is due leaves machine code before it gets to its guard.
    let calls = r#"o:add(1); for i in [1..1000] o:add("a"); endfor"#;
    let code = object_with(&[("add", "return args[1] + args[1];")]) + calls;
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
