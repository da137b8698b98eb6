//! `stampede profile --recorded`, `--against`, and the built-ins.

use stampede_test_support::Scratch;

use super::{SERVE, json, list, now, spin, stall_from, start_classic};

#[test]
fn a_past_window_comes_in_every_output_and_can_be_compared() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    for verb in ["first", "second"] {
        wizard.program(verb, &spin(200));
    }
    wizard.eval("$first();");
    let between = now();
    wizard.eval("$second();");
    let verbs = |window: &str| {
        let verbs = list(&scratch, &format!("profile --recorded out.db {window} {between}"), "verbs");
        ["#0:first", "#0:second"].map(|name| verbs.iter().any(|verb| verb["verb"] == name))
    };
    assert_eq!([verbs("--until"), verbs("--since")], [[true, false], [false, true]]);

    let files = "--svg f.svg --pprof p.pb.gz --json old.json";
    let text = scratch.run(&format!("profile --recorded out.db --until {between} {files}"), "").stdout;
    for part in ["Recorded from ", "verb, by total time", "begun by", "x = x + (-i in l);"] {
        assert!(text.contains(part), "no {part} in {text}");
    }
    assert!(scratch.read("f.svg").contains("<title>#0:first ("));
    assert!(std::fs::read(scratch.path("p.pb.gz")).unwrap().starts_with(b"\x1f\x8b"));

    let comparing = format!("profile --recorded out.db --since {between} --against old.json");
    let changes = json(&scratch, &comparing)["against"]["verbs"].as_array().unwrap().clone();
    assert_eq!([&changes[0]["verb"], &changes[changes.len() - 1]["verb"]], ["#0:second", "#0:first"]);
    let text = scratch.run(&format!("{comparing} --svg d.svg"), "").stdout;
    let row = |verb| text.lines().find(|line| line.contains(verb)).unwrap_or_else(|| panic!("{text}"));
    assert!(row("#0:second").contains(" new ") && row("#0:first").contains(" gone "), "{text}");
    let svg = scratch.read("d.svg");
    let dearer = svg.split("<title>#0:second (").nth(1).unwrap();
    assert!(dearer.split_once("fill=").unwrap().1.starts_with("\"rgb(255,"), "{svg}");
}

#[test]
fn a_live_profile_and_the_recorder_share_the_timer() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    for verb in ["during", "later"] {
        wizard.program(verb, &spin(100));
    }
    let hottest =
        wizard.eval("profile_start(); $during(); profile_stop(); $later(); return profile_report()[1][1];");
    assert_eq!(hottest, r##""#0:during""##);
    let verbs = list(&scratch, "profile --recorded out.db --top 2", "verbs");
    assert!(
        ["#0:during", "#0:later"].iter().all(|name| verbs.iter().any(|verb| verb["verb"] == *name)),
        "{verbs:?}"
    );
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    let (_server, _wizard) = start_classic(&scratch, "");
    scratch.write("other.json", r#"{"stalls": []}"#);
    scratch.run("profile --recorded out.db --until 1d --json empty.json", "");
    for (arguments, cause) in [
        ("lag nowhere", "there is no nowhere.recorder"),
        ("lag in.db", "nothing has been recorded for in.db"),
        ("lag out.db --since 1h --until 2h", "is after --until"),
        ("lag out.db --since soon", "it must be like 10m"),
        ("profile '1;' --since 1h", "need --recorded"),
        ("profile --recorded out.db --native", "cannot be used with"),
        ("profile --recorded out.db --against missing.json", "cannot read missing.json"),
        ("profile --recorded out.db --against other.json", "other.json is not a report"),
        ("profile --recorded out.db --against empty.json", "no time at all"),
    ] {
        scratch.run(arguments, "").assert_fails_naming(&[cause]);
    }
}

#[test]
fn wizards_read_the_records_from_inside() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    stall_from(&scratch, "out.db", || drop(wizard.eval("$slow();")), |stall| stall["verb"] == "#0:slow");
    let find = r##"for row in (recorded_stalls(-3600)) if (row[6] == "#0:slow")
        return {abs(toint(row[1]) - time()) < 3600, row[2] >= 0.1, row[5], row[8][1] == row[6..7]}; endif endfor"##;
    assert_eq!(wizard.eval(find), "{1, 1, #2, 1}");
    assert_eq!(wizard.eval("return {recorded_stalls(1, 2), recorded_profile(time() + 100)};"), "{{}, {}}");
    assert_eq!(wizard.eval("return recorded_profile()[1][1];"), r##""#0:slow""##);
    assert!(wizard.eval(r##"return recorded_profile(0, 0, "#0:slow");"##).contains("x = x + (-i in l);"));
    for mode in [1, 0] {
        let missing = format!(
            r##"set_thread_mode({mode}); try recorded_profile(0, 0, "#0:none"); except e (ANY) return e[1]; endtry"##
        );
        assert_eq!(wizard.eval(&missing), "E_VERBNF");
    }
    for call in ["recorded_stalls()", "recorded_profile()"] {
        assert_eq!(wizard.eval(&format!("set_task_perms(#3); return `{call} ! ANY';")), "E_PERM");
    }
}

#[test]
fn the_starter_world_has_a_command_in_both_dialects() {
    for dialect in ["lambdamoo", "toaststunt"] {
        let scratch = Scratch::new();
        let mut server = scratch.start(&format!("{SERVE} --dialect {dialect}"));
        let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
        let mut wizard = server.connect();
        wizard.send(&format!("connect wizard {password}"));
        wizard.send(r#";add_property($server_options, "fg_ticks", 2 ^ 30, {player, "r"})"#);
        wizard.send(";end = time() + 2; while (time() < end) endwhile");
        for (command, answer) in [
            ("@lag", "\"eval\" by #3 (Wizard)"),
            ("@lag 2h", "\"eval\" by #3 (Wizard)"),
            ("@lag profile 10m", "begun by"),
            ("@lag #1:none", "not sampled"),
            ("@lag 0 x y", "Usage: @lag"),
        ] {
            wizard.send(command);
            wizard.skip_to(answer);
        }
    }
}
