//! `stampede load`.

use serde_json::{Value, json};
use stampede_test_support::{CLASSIC, Finished, Scratch, Server};

use crate::bench::{command, make_world, peer, read_json};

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

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("empty.txt", "# nothing\n\n");
    scratch.write("flush.txt", "look\n\n.flush\n");
    let server = scratch.start(CLASSIC);
    let load = format!("load {} --players 1", server.port);
    for (arguments, cause) in [
        (&*format!("{load} --seconds 100000"), "at most 3600"),
        (&format!("{load} --script empty.txt"), "no command"),
        (&format!("{load} --script missing.txt"), "missing.txt"),
        (&format!("{load} --script flush.txt"), "line 3"),
        (&format!("{load} --db in.db"), "cannot be used with"),
        ("load --players 1", "ADDRESS"),
        ("load --players 1 --db missing.db", "missing.db"),
    ] {
        scratch.run(arguments, "").assert_fails_naming(&[cause]);
    }
}

fn play(scratch: &Scratch, server: &Server, script: &str, options: &str) -> (Finished, Value) {
    scratch.write("script.txt", script);
    let arguments = format!("load {} --login enter --script script.txt --json r.json {options}", server.port);
    (scratch.run(&arguments, ""), read_json(scratch, "r.json"))
}

fn column(summary: &Value, field: &str) -> Vec<u64> {
    summary["lines"].as_array().unwrap().iter().map(|line| line[field].as_u64().unwrap()).collect()
}

#[test]
fn prompts_get_their_answers_and_nothing_else() {
    for pace in ["", "--rate 70"] {
        let scratch = Scratch::new();
        let server = open_house(&scratch);
        let mut wizard = server.wizard();
        wizard.program("user_created", "player.programmer = 1;");
        wizard.eval(r#"add_verb(#0, {#2, "rwxd", "open"}, {"this", "none", "this"});"#);
        wizard.eval(&command(
            "write",
            r#"while ((line = `read() ! ANY => "."') != ".") $turns = setadd($turns, line); endwhile"#,
        ));
        let script = "write\none\ntwo\n.\n.program #0:open\nreturn 7;\n.\n";
        let (finished, summary) = play(&scratch, &server, script, &format!("--players 2 --seconds 2 {pace}"));
        assert!(finished.code == Some(0) && summary["problems"] == json!([]), "{finished:?}");
        let counts = column(&summary, "count");
        assert_eq!(column(&summary, "prompted"), [&[0], &counts[1..]].concat());
        assert!(counts[6] > 2 && summary["lines"][6]["latency_ms"]["max"].is_f64(), "{summary}");
        assert_eq!(wizard.eval("return {$turns, $open()};"), r#"{{"one", "two"}, 7}"#);
    }
}

#[test]
fn a_prompt_that_comes_only_sometimes_is_followed() {
    // The first pass has the prompt or lacks it, and the second does the opposite.
    for parity in [0, 1] {
        let scratch = Scratch::new();
        let server = open_house(&scratch);
        let maybe = format!("$turns = {{@$turns, 0}}; length($turns) % 2 == {parity} && read();");
        server.wizard().eval(&command("maybe", &maybe));
        let (finished, summary) =
            play(&scratch, &server, "maybe\n;1\n;2\n", "--players 1 --rate 30 --seconds 1");
        assert_eq!(finished.code, Some(0), "{finished:?}");
        assert_eq!([column(&summary, "count"), column(&summary, "prompted")], [[10, 10, 10], [0, 5, 0]]);
    }
}

#[test]
fn a_world_with_no_flush_command_still_gets_through_prompts() {
    let scratch = Scratch::new();
    let server = open_house(&scratch);
    let mut wizard = server.wizard();
    wizard.program("user_created", r#"set_connection_option(player, "flush-command", "");"#);
    wizard.eval(&command("ask", "line = read(); $turns = {@$turns, line};"));
    let (finished, _) = play(&scratch, &server, "ask\nyes\n", "--players 1 --rate 40 --seconds 0.1");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    assert_eq!(wizard.eval("return $turns;"), r#"{"yes", "yes"}"#);
}

#[test]
fn lines_that_wait_behind_a_stall_run_exactly_once() {
    let scratch = Scratch::new();
    let server = open_house(&scratch);
    let script = ";{n} == 1 && $stall()\n;$turns = {@$turns, {n}}\n";
    let (finished, summary) = play(&scratch, &server, script, "--players 3 --rate 12 --seconds 1");
    assert!(finished.code == Some(0) && column(&summary, "prompted") == [0, 0], "{finished:?}");
    assert_eq!(server.wizard().eval("set_thread_mode(0); return sort($turns);"), "{1, 1, 2, 2, 3, 3}");
}

#[test]
fn the_line_in_trouble_is_named_with_its_player_and_reply() {
    let scratch = Scratch::new();
    let server = open_house(&scratch);
    let mut wizard = server.wizard();
    wizard.eval(&command("endless", r#"while (1) notify(player, "More?"); read(); endwhile"#));
    wizard.eval(&command("leave", "boot_player(player);"));
    wizard.eval(&command("hold", r#"set_connection_option(player, "hold-input", 1);"#));
    for (script, code, kind, line, player, reply) in [
        ("# A comment\n;1\n;1 / ({n} - 2)\n", 0, "failed", 3, 2, "Division by zero"),
        (";1\nendless\n", 1, "stuck", 2, 1, "More?"),
        (";1\nleave\n;2\n", 1, "disconnected", 2, 1, "*** Disconnected ***"),
        ("hold\n;1\n", 1, "unanswered", 2, 1, "nothing"),
    ] {
        let (finished, summary) =
            play(&scratch, &server, script, &format!("--players {player} --rate 10 --seconds 1"));
        let problem = &summary["problems"][0];
        assert!(
            problem["kind"] == kind && problem["line"] == line && problem["player"] == player,
            "{summary}"
        );
        let place = format!("line {line}, \"{}\"", script.lines().nth(line - 1).unwrap());
        assert!(finished.stdout.contains(&place) && finished.stdout.contains(reply), "{finished:?}");
        assert_eq!(finished.code, Some(code));
    }
}

#[test]
fn a_login_may_ask_for_a_name_and_then_a_password() {
    let scratch = Scratch::new();
    let server = scratch.start(&format!("{CLASSIC} --dialect toaststunt"));
    let login = r#"if (!args) notify(player, "Name?"); elseif (args == {"wizard"})
        suspend(0.2); notify(player, "Password?"); read(player) == "secret" && switch_player(player, #2);
        else boot_player(player); endif"#;
    server.wizard().program("do_login_command", login);
    let options = "--players 1 --seconds 0.1 --login wizard --login secret";
    let finished = scratch.run(&format!("load {} {options}", server.port), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
}

#[test]
fn scratch_servers_are_filled_ten_to_a_room_and_measured() {
    let scratch = Scratch::new();
    let count =
        "length(player.location.contents) == (player.name == \"Tester11\" ? 1 | 10) || raise(E_RANGE);";
    make_world(
        &scratch,
        "world.db",
        &command("count", &format!("{count} player.programmer || raise(E_PERM);")),
    );
    let before = scratch.read("world.db");
    scratch.write("script.txt", "count\n");
    let serve = peer("serve", "serve").replace("{db} {out}", "{out} --import {db}");
    let options = "--players 11 --programmers --seconds 0.5 --script script.txt --json r.json";
    let finished = scratch.run(&format!("load --db world.db {options} {serve}"), "");
    assert!(finished.code == Some(0) && finished.stdout.contains("resident MB"), "{finished:?}");
    let results = read_json(&scratch, "r.json");
    for (index, name) in ["stampede", "serve"].into_iter().enumerate() {
        let server = &results["servers"][index];
        assert!(server["server"] == name && server["problems"] == json!([]), "{server}");
        for field in ["answered", "cpu_us_per_command", "resident_bytes_at_start", "resident_bytes_at_end"] {
            assert!(server[field].as_f64() > Some(0.0), "{field} in {server}");
        }
    }
    assert_eq!(scratch.read("world.db"), before);
}
