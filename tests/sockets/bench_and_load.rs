//! `stampede bench` and `stampede load`.

use serde_json::{Value, json};
use stampede_test_support::{CLASSIC, Scratch, Server};

fn peer(name: &str, options: &str) -> String {
    let program = shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap();
    format!("--vs \"{name}={program} {options} -O -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}\"")
}

fn read_json(scratch: &Scratch, name: &str) -> Value {
    serde_json::from_str(&scratch.read(name)).unwrap()
}

#[test]
fn bench_compares_our_tiers_by_default() {
    let scratch = Scratch::new();
    let finished = scratch.run("bench -k task/timers --runs 2 --json r.json --svg c.svg", "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    let results = read_json(&scratch, "r.json");
    assert_eq!(results["servers"], json!(["stampede", "interpreter"]));
    assert_eq!(results["workloads"][0]["results"][1]["warm_ms"].as_array().unwrap().len(), 2);
    assert!(finished.stdout.contains("Geometric means: task ") && scratch.read("c.svg").contains(">timers<"));
}

#[test]
fn bench_marks_a_peer_that_cannot_run_or_answers_wrongly() {
    let scratch = Scratch::new();
    // A world whose `main` verbs are all replaced as they are programmed.
    let wrapper = r#"if (args[2] == "main") args[3] = {"return 1;"}; endif return set_verb_code(@args);"#;
    let lie = format!(
        r#"add_verb(#0, {{#2, "rxd", "bf_set_verb_code"}}, {{"this", "none", "this"}});
           set_verb_code(#0, "bf_set_verb_code", {{{}}});
           add_property($server_options, "protect_set_verb_code", 1, {{#2, "r"}}); shutdown();"#,
        stampede_test_support::quoted(wrapper)
    );
    let mut server = scratch.start(&format!("{CLASSIC} --dialect toaststunt"));
    let mut wizard = server.wizard();
    wizard.begin(&lie);
    server.wait_for_exit();
    let liar = peer("liar", "").replace("{db} {out}", "out.db {db}");

    let peers = [peer("broken", "--no-such-option"), liar].join(" ");
    let finished = scratch.run(&format!("bench -k task/timers --runs 1 --json r.json {peers}"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    let row = &read_json(&scratch, "r.json")["workloads"][0];
    assert!(row["results"][0]["median_ms"].is_f64() && row["ratio"].is_null(), "{row}");
    for cause in ["broken: it did not listen", "liar: it answered 1, not"] {
        assert!(finished.stdout.contains(cause), "no {cause} in {finished:?}");
    }
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("empty.txt", "# nothing\n\n");
    let server = scratch.start(CLASSIC);
    let load = format!("load {} --players 1", server.port);
    for (arguments, cause) in [
        ("bench --vs moo", "NAME=COMMAND"),
        ("bench --vs 'a=moo {db}'", "{port}"),
        ("bench -k timers --vs 'a=./missing {db} {port}'", "cannot run ./missing"),
        ("bench --vs 'stampede=moo {db} {port}'", "two servers"),
        ("bench -k nothing", "--list"),
        ("bench -k core/", "--core"),
        ("bench --core missing.db", "missing.db"),
        (&format!("{load} --seconds 100000"), "at most 3600"),
        (&format!("{load} --script empty.txt"), "no command"),
        (&format!("{load} --script missing.txt"), "missing.txt"),
    ] {
        scratch.run(arguments, "").assert_fails_naming(&[cause]);
    }
}

#[test]
fn load_plays_the_starter_world_with_no_options() {
    let scratch = Scratch::new();
    let server = scratch.start("serve --no-ipv6 -p 0");
    let finished =
        scratch.run(&format!("load 127.0.0.1:{} --players 3 --seconds 1 --json r.json", server.port), "");
    let summary = read_json(&scratch, "r.json");
    assert!(finished.code == Some(0) && finished.stdout.contains("p99"), "{finished:?}");
    assert!(summary["answered"].as_u64() >= Some(3) && summary["failed"] == 0, "{summary}");
    assert_eq!(server.log().matches("CREATED: load").count(), 3);
}

/// Any line logs a new programmer in, and `$turns` lists what each has evaluated.
fn open_house(scratch: &Scratch) -> Server {
    let server = scratch.start(&format!("{CLASSIC} --dialect toaststunt"));
    let mut wizard = server.wizard();
    wizard.lift_limits();
    wizard.eval(r#"add_property(#0, "turns", {}, {player, "rw"});"#);
    let login = r#"if (args == {"connect", "wizard"}) return #2; elseif (args && args[1] == "enter")
        who = create(#-1); set_player_flag(who, 1); move(who, #1); return who; endif"#;
    wizard.program("do_login_command", login);
    wizard.program("stall", "end = ftime(1) + 1.0; while (ftime(1) < end) endwhile");
    server
}

#[test]
fn a_script_is_played_in_order_however_it_was_saved() {
    let scratch = Scratch::new();
    let server = open_house(&scratch);
    let script = "\u{feff}# A comment\r\n;$turns = {@$turns, {n}}\r\n\r\nnonsense";
    scratch.write("script.txt", script.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let options = "--players 2 --login enter --script script.txt --rate 16 --seconds 0.5 --json -";
    let summary: Value =
        serde_json::from_str(&scratch.run(&format!("load {} {options}", server.port), "").stdout).unwrap();
    assert_eq!((&summary["answered"], &summary["failed"]), (&8.into(), &4.into()));
    assert_eq!(server.wizard().eval("set_thread_mode(0); return sort($turns);"), "{1, 1, 2, 2}");
}

#[test]
fn at_a_fixed_rate_a_stall_counts_against_every_command_behind_it() {
    let scratch = Scratch::new();
    let server = open_house(&scratch);
    scratch.write("script.txt", ";$stall()\n".to_owned() + &";1\n".repeat(99));
    let options = "--players 1 --login enter --script script.txt --rate 100 --seconds 1 --json -";
    let summary: Value =
        serde_json::from_str(&scratch.run(&format!("load {} {options}", server.port), "").stdout).unwrap();
    // Half were due at least half a second before the stall could end, however slow the machine is.
    assert!(summary["answered"] == 100 && summary["latency_ms"]["p50"].as_f64() >= Some(490.0), "{summary}");
}

#[test]
fn players_who_share_a_login_are_reported() {
    let scratch = Scratch::new();
    let server = scratch.start(CLASSIC);
    let finished =
        scratch.run(&format!("load {} --players 2 --seconds 0.2 --login 'connect wizard'", server.port), "");
    finished.assert_fails_naming(&["closed 1 connections"]);
}

#[test]
fn the_help_spells_out_the_field_for_the_number() {
    let help = Scratch::new().run("load --help", "").stdout;
    assert_eq!(help.matches("{n}").count(), 3, "{help}");
}
