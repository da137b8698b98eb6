//! `stampede replay` with the recorded timing. The lag allowed is a minute, so that no result depends on speed.

use serde_json::{Value, json};
use stampede_test_support::{CLASSIC, Scratch, quoted};

/// Each line is `SECONDS CONNECTION KIND [TEXT]`.
fn write_recording(scratch: &Scratch, events: &str) {
    let line = |event: &str| format!("{:08x} {event}\n", crc32fast::hash(event.as_bytes()));
    let lines: String = events.lines().map(str::trim).map(line).collect();
    scratch.write("play.rec", format!("** Stampede recording, format 1 **\n{lines}"));
}

/// The bare world, in which `Ann` has the password `secret`, and anybody can be created but `Nobody`.
fn write_world(scratch: &Scratch, setup: &str) {
    let login = r#"if (length(args) == 3 && args[1] == "create" && !index(args[2], "Nobody"))
        who = create(#-1); who.name = args[2]; set_player_flag(who, 1); return who; endif"#;
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    let code = format!(
        r#"set_verb_code(#0, "do_login_command", {{{}}}); class = create(#-1); add_property(class, "coins", 0, {{#2, "rc"}});
           ann = create(class, #-1); ann.name = "Ann"; ann.coins = 7; set_player_flag(ann, 1); move(ann, player.location);
           add_property(#0, "ann", ann, {{#2, "r"}}); {setup} shutdown();"#,
        quoted(&login.replace('\n', " "))
    );
    wizard.begin(&code.replace('\n', " "));
    server.wait_for_exit();
}

/// Code that gives Ann a command.
fn command(name: &str, owner: &str, code: &str) -> String {
    format!(
        r#"add_verb(ann, {{{owner}, "rxd", "{name}"}}, {{"any", "none", "none"}}); set_verb_code(ann, "{name}", {{{}}});"#,
        quoted(&code.replace('\n', " "))
    )
}

fn peer(name: &str, options: &str) -> String {
    let program = shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap();
    format!("--vs \"{name}={program} {options} -O -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}\"")
}

fn replay(scratch: &Scratch, options: &str) -> (Value, String) {
    let finished =
        scratch.run(&format!("replay play.rec --db out.db --lag 60000 --json r.json {options}"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    (serde_json::from_str(&scratch.read("r.json")).unwrap(), finished.stdout)
}

/// Those fields of each of a server's runs.
fn runs(report: &Value, server: &str, fields: &[&str]) -> Value {
    let runs = report["runs"].as_array().unwrap().iter().filter(|run| run["server"] == server);
    runs.map(|run| fields.iter().map(|&field| run[field].clone()).collect::<Value>()).collect()
}

#[test]
fn copies_are_characters_of_their_own_with_what_the_original_has() {
    let scratch = Scratch::new();
    let check = r#"this.coins = this.coins + 1; twins = 0; for who in (players()) twins = twins + (who.name == this.name); endfor
        is_alike = this.coins == 8 && this.pet == this && parent(this) == parent($ann) && this.location == $ann.location;
        is_alike && twins == 1 && this.programmer && !this.wizard || boot_player(player);"#;
    let own = r#"ann.programmer = 1; add_property(ann, "pet", ann, {ann, "r"});"#;
    write_world(&scratch, &[own, &command("check", "#2", check), &command("ask", "#2", "read();")].concat());
    write_recording(
        &scratch,
        "0.000 1 open
         0.000 1 connect ? password ann
         0.010 2 open
         0.010 2 create ? password Zoe
         0.020 1 input check
         0.030 1 input ask
         0.040 1 withheld
         0.050 2 input look
         0.060 1 input look",
    );
    let (report, text) = replay(&scratch, "--multiply 3,1 --html r.html");
    let fields = ["multiplier", "players", "lines", "unanswered", "verdict"];
    assert_eq!(
        runs(&report, "stampede", &fields),
        json!([[1, 2, 7, 0, "carried"], [3, 6, 21, 0, "carried"]])
    );
    assert_eq!((&report["differences"], &report["notes"]), (&json!([]), &json!([])));
    let look = report["commands"].as_array().unwrap().iter().find(|kind| kind["command"] == "look").unwrap();
    assert!(look["count"] == 2 && look["times"]["stampede"]["latency_ms"]["p99"].is_f64(), "{look}");
    assert!(text.contains("stampede carried at least 6 players"), "{text}");
    assert!(scratch.read("r.html").contains("at least 6 players"));
}

#[test]
fn a_plain_file_is_played_a_line_a_second() {
    let scratch = Scratch::new();
    write_world(&scratch, "");
    scratch.write("play.rec", ";1\n".repeat(100));
    let (report, _) = replay(&scratch, "--seconds 30 --speed 100 --multiply 2");
    assert_eq!(runs(&report, "stampede", &["players", "lines", "verdict"]), json!([[2, 62, "carried"]]));
    assert_eq!(
        (&report["commands"][0]["command"], &report["commands"][0]["count"]),
        (&json!("eval"), &json!(60))
    );
}

#[test]
fn the_search_finds_where_a_server_refuses_connections() {
    let scratch = Scratch::new();
    write_world(&scratch, "");
    write_recording(
        &scratch,
        "0.000 1 connect ? password Ann\n0.000 2 connect #2 password\n0.100 1 input look",
    );
    let small = peer("small", "--max-connections 7");
    let (report, text) = replay(&scratch, &format!("--capacity --max-players 8 {small}"));
    assert_eq!(report["capacity"]["stampede"], json!({"players": 8, "limit": null}));
    assert_eq!(report["capacity"]["small"], json!({"players": 6, "limit": "refused"}));
    assert_eq!(runs(&report, "small", &["multiplier", "refused"]), json!([[1, 0], [2, 0], [3, 0], [4, 1]]));
    assert!(text.contains("small carried 6 players. With more, it refused connections."), "{text}");
}

#[test]
fn quitting_is_no_loss_but_being_thrown_out_is() {
    let scratch = Scratch::new();
    write_world(&scratch, &command("quit", "#2", "boot_player(player);"));
    write_recording(
        &scratch,
        "0.000 1 connect ? password Ann
         0.010 1 input quit
         2.000 1 input look
         2.000 1 input look",
    );
    let fields = ["lines", "closed", "verdict"];
    assert_eq!(runs(&replay(&scratch, "--seconds 1").0, "stampede", &fields), json!([[2, 0, "carried"]]));
    assert_eq!(runs(&replay(&scratch, "--speed 2").0, "stampede", &fields), json!([[4, 1, "lost_players"]]));
}

#[test]
fn guests_and_strangers_are_played_and_a_failed_login_is_told() {
    let scratch = Scratch::new();
    write_world(&scratch, "");
    write_recording(
        &scratch,
        "0.000 1 connect ? no-password Ann
         0.000 2 connect ? no-password Ann
         0.000 3 connect ? password Stranger
         0.000 4 create ? password Nobody
         0.010 1 input look
         0.010 4 input look",
    );
    let (report, text) = replay(&scratch, "");
    assert_eq!(runs(&report, "stampede", &["players", "failed_logins", "unanswered"]), json!([[3, 1, 1]]));
    assert!(text.contains("new characters: Stranger.") && text.contains("turned some logins away"), "{text}");
}

#[test]
fn a_server_that_exits_ends_its_run() {
    let scratch = Scratch::new();
    write_world(&scratch, "");
    write_recording(&scratch, "0.000 1 connect #2 password\n0.010 1 input ;shutdown()\n9000.000 1 input ;1");
    let (report, text) = replay(&scratch, "");
    assert_eq!(runs(&report, "stampede", &["verdict", "stopped_early"]), json!([["exited", true]]));
    assert!(text.contains("stampede exited at ×1"), "{text}");
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("play.rec", ";1\n");
    for (options, cause) in [
        ("--speed 0", "from 0.01"),
        ("--speed NaN", "from 0.01"),
        ("--multiply 2,0", "--multiply"),
        ("--multiply 2 --capacity", "cannot be used with"),
        ("--timed --runs 3", "cannot be used with"),
        ("--max-players 5", "--capacity"),
        ("--seconds 0.5", "no command to play"),
    ] {
        scratch.run(&format!("replay play.rec --db in.db {options}"), "").assert_fails_naming(&[cause]);
    }
}
