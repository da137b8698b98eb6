//! `stampede replay`, in order. The other server is Stampede itself, made to differ.

use serde_json::{Value, json};
use stampede_test_support::{CLASSIC, Finished, Scratch, quoted};

const LOOPBACK: &str = "-O -4 127.0.0.1 --no-ipv6";
/// It makes `1 + 1.0` a number and not an error, which the manual does not list.
const ODD: &str = "--promote-numbers";
const ODD_SUM: &str = "`1 + 1.0 ! ANY => 0.5'";

fn program() -> String {
    shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap().into()
}

fn peer(command: &str) -> String {
    format!("--vs {}", shlex::try_quote(&format!("other={command}")).unwrap())
}

fn ourselves(options: &str) -> String {
    peer(&format!("{} {options} {LOOPBACK} {{db}} {{out}} -p {{port}}", program()))
}

/// The bare world with these commands in its room, after `setup` has run in it.
fn world(commands: &[(&str, &str)], setup: &str) -> Scratch {
    let scratch = Scratch::new();
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    for (name, code) in commands {
        let code = quoted(code);
        let add = format!(r#"add_verb(#1, {{#2, "rxd", "{name}"}}, {{"any", "any", "any"}});"#);
        assert_eq!(wizard.eval(&format!(r#"{add} return set_verb_code(#1, "{name}", {{{code}}});"#)), "{}");
    }
    wizard.begin(&format!(r#"add_property(#0, "it", 0, {{#2, "r"}}); {setup} shutdown();"#));
    server.wait_for_exit();
    std::fs::rename(scratch.path("out.db"), scratch.path("in.db")).unwrap();
    scratch
}

fn replay(scratch: &Scratch, commands: &str, options: &str) -> (Finished, Value) {
    scratch.write("play.txt", commands);
    let before = scratch.read("in.db");
    let finished = scratch.run(&format!("replay play.txt --db in.db --json report.json {options}"), "");
    assert!(scratch.path("report.json").exists(), "{finished:?}");
    assert_eq!(scratch.read("in.db"), before);
    (finished, serde_json::from_str(&scratch.read("report.json")).unwrap())
}

fn inputs(report: &Value) -> Vec<&str> {
    report["differences"].as_array().unwrap().iter().map(|it| it["input"].as_str().unwrap()).collect()
}

fn count_of(report: &Value, command: &str) -> u64 {
    let row = report["commands"].as_array().unwrap().iter().find(|it| it["command"] == command);
    row.unwrap_or_else(|| panic!("no {command} in {report}"))["count"].as_u64().unwrap()
}

#[test]
fn the_tiers_agree_through_noise_prompts_and_suspensions() {
    let scratch = world(
        &[
            ("roll", r#"notify(player, tostr("You roll ", random(6), {" badly", " well"}[random(2)]));"#),
            ("ask", r#"notify(player, "Name?"); suspend(0); $it = read(); notify(player, "Hello, " + $it);"#),
            ("nap", r#"suspend(1); fork (0) notify(player, tostr("Awake at ", ctime())); endfork"#),
            (
                "beat",
                r#"$server_options.name = tostr(time()); notify(#2, "Tick."); fork (1) this:beat(); endfork"#,
            ),
        ],
        r#"#1:beat(); set_verb_code(#0, "do_login_command", {"return 0;"});"#,
    );
    let play = "ask\nAda\nnap\n;{time(), task_id(), random(), connection_name(player), connected_seconds(player)}\n\
        .program #1:nap\nreturn;\n.\n.flush\n";
    let (finished, report) = replay(&scratch, &format!("{play}{}", "roll\n".repeat(200)), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    assert_eq!(report["servers"], json!(["stampede", "interpreter"]));
    assert_eq!(
        ["roll", "ask", "(at a prompt)", "(login)"].map(|kind| count_of(&report, kind)),
        [200, 1, 3, 1]
    );
    assert!(report["noisy_commands"].as_u64().unwrap() > 100, "{report}");
    assert!(report["worlds"]["changed"].as_u64().unwrap() >= 2, "{report}");
    assert!(report["total"]["times"]["interpreter"]["cpu_us"].as_f64().unwrap() > 0.0, "{report}");
}

#[test]
fn the_second_turns_at_the_same_command_on_a_slower_server() {
    let scratch = world(&[("mark", "$it = time();"), ("check", "notify(player, tostr($it == time()));")], "");
    let work = format!(";suspend({ODD_SUM} > 1.0 ? 0.1 | 0.0)\n").repeat(12);
    let options = format!("--dialect toaststunt {}", ourselves(&format!("{ODD} --dialect toaststunt")));
    let (finished, _) = replay(&scratch, &format!("mark\n{work}check\n"), &options);
    assert_eq!(finished.code, Some(0), "{finished:?}");
}

#[test]
fn a_difference_is_charged_to_the_command_that_made_it() {
    let scratch = world(
        &[
            (
                "ask",
                &format!(r#"x = read(); notify(player, tostr(x, " pays ", {ODD_SUM}, " at ", time()));"#),
            ),
            ("nap", &format!(r#"notify(player, "Zzz"); suspend(1); notify(player, tostr({ODD_SUM}));"#)),
        ],
        "",
    );
    let play = ";1\nask\nAda <b>\u{1b}[2J\n;2\nnap\n;3\n";
    let (finished, report) = replay(&scratch, play, &format!("--runs 2 --html page.html {}", ourselves(ODD)));
    assert_eq!(finished.code, Some(1), "{finished:?}");
    assert_eq!(inputs(&report), ["Ada <b>\u{1b}[2J", "nap"]);
    let nap = &report["differences"][1];
    assert_eq!(nap["output"], json!({"stampede": ["Zzz", "0.5"], "other": ["Zzz", "2.0"]}));
    assert_eq!((&nap["line"], &nap["known"], &report["drift"]), (&json!(5), &json!([]), &Value::Null));
    assert!(finished.stdout.contains("      Zzz\n    - 2.0\n    + 0.5\n"), "{finished:?}");
    assert!(!finished.stdout.contains('\u{1b}') && !scratch.read("page.html").contains("Ada <b>"));
}

#[test]
fn a_difference_between_the_dialects_is_labelled() {
    let scratch = world(&[("share", "notify(player, tostr(toint(argstr) % 4));")], "");
    let options = format!("--runs 2 {}", ourselves("--dialect toaststunt"));
    let (finished, report) = replay(&scratch, ";7 % 3\n;-7 % 3\nshare 5\nshare -5\n", &options);
    assert_eq!((finished.code, inputs(&report)), (Some(1), vec![";-7 % 3", "share -5"]), "{finished:?}");
    for difference in report["differences"].as_array().unwrap() {
        assert!(
            difference["known"][0].as_str().unwrap().starts_with("% with a negative operand"),
            "{difference}"
        );
    }
    assert!(finished.stdout.contains("--dialect toaststunt matches it"), "{finished:?}");
}

#[test]
fn a_silent_cause_is_named_and_its_effects_are_listed_once() {
    let commands =
        [("earn", &*format!("$it = {ODD_SUM};")), ("score", "notify(player, tostr(argstr, $it));")];
    let scratch = world(&[commands[0], commands[1], ("reset", "$it = 0;")], "");
    let effects: String = (0..300).map(|number| format!("score {number}\n")).collect();
    // With the reset, the worlds end the same.
    for (ending, differing_places) in [("", 1), ("reset\n", 0)] {
        let play = format!(";($it = random()) && 0\nearn\n;1\n{effects}{ending}");
        let (finished, report) = replay(&scratch, &play, &format!("--runs 2 {}", ourselves(ODD)));
        assert_eq!(finished.code, Some(1), "{finished:?}");
        let drift = &report["drift"];
        assert_eq!(
            (&drift["command"]["input"], &drift["places"][0]["place"]),
            (&json!("earn"), &json!("#0.it"))
        );
        assert_eq!((inputs(&report), &report["differing_commands"]), (vec!["score 0"], &json!(300)));
        assert_eq!(report["worlds"]["differing"], differing_places);
        assert!(finished.stdout.contains("came apart at line 2, the wizard: earn"), "{finished:?}");
    }
}

#[test]
fn a_cause_is_traced_through_a_place_that_was_overwritten() {
    let scratch =
        world(&[("earn", &format!("$it = {ODD_SUM};")), ("save", "#3.name = tostr($it); $it = 0;")], "");
    let (finished, report) = replay(&scratch, "earn\nsave\n", &format!("--runs 2 {}", ourselves(ODD)));
    assert_eq!(report["worlds"]["places"][0]["place"], "#3", "{finished:?}");
    assert_eq!(report["drift"]["command"]["input"], "earn", "{finished:?}");
}

#[test]
fn worlds_that_differ_in_silence_fail() {
    let scratch = world(&[("unused", r#"return "apple";"#)], "");
    let script =
        format!("sed -i s/apple/pear/ {{db}} && exec {} {LOOPBACK} {{db}} {{out}} -p {{port}}", program());
    let options = format!("--runs 2 {}", peer(&format!("sh -c {}", shlex::try_quote(&script).unwrap())));
    let (finished, report) = replay(&scratch, ";1\n", &options);
    assert_eq!((finished.code, inputs(&report)), (Some(1), vec![]), "{finished:?}");
    let place = &report["worlds"]["places"][0];
    assert_eq!(place["place"], "#1:unused");
    assert_eq!(place["diff"]["other"], json!([r#"- return "pear";"#, r#"+ return "apple";"#]));
    assert_eq!(report["drift"]["places"][0]["diff"], place["diff"]);
    assert!(finished.stdout.contains("as soon as the servers had started"), "{finished:?}");
}

#[test]
fn a_server_that_stops_in_even_one_run_is_a_difference() {
    let scratch = world(&[("fall", &format!("{ODD_SUM} > 1.0 && shutdown();"))], "");
    // Only the third start has the option: that is the second run, after the check for outbound connections.
    let log = scratch.path("starts");
    let script = format!(
        r#"echo >> '{0}'; [ $(wc -l < '{0}') = 3 ] && odd={ODD}; exec {1} $odd {LOOPBACK} {{db}} {{out}} -p {{port}}"#,
        log.display(),
        program()
    );
    let options = format!("--runs 2 {}", peer(&format!("sh -c {}", shlex::try_quote(&script).unwrap())));
    let (finished, report) = replay(&scratch, ";1\nfall\n;2\n", &options);
    assert_eq!((finished.code, inputs(&report)), (Some(1), vec!["fall"]), "{finished:?}");
    assert!(finished.stdout.contains("other stopped at line"), "{finished:?}");
}

#[test]
fn a_copy_reaches_neither_the_network_nor_the_real_files() {
    let scratch = world(&[], "");
    std::fs::create_dir(scratch.path("files")).unwrap();
    scratch.write("files/log", "real\n");
    let play = r#";file_writeline(file_open("log", "a+tf"), "copy") + file_size("log")
        ;`open_network_connection("127.0.0.1", listeners()[1]["port"]) ! ANY'"#;
    let open = peer(&format!(
        "{} --dialect toaststunt -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}",
        program()
    ));
    let (finished, _) = replay(&scratch, play, &format!("--dialect toaststunt --files files {open}"));
    assert_eq!((finished.code, &*scratch.read("files/log")), (Some(0), "real\n"), "{finished:?}");
    assert!(finished.stderr.contains("other allows outbound connections, so its command also gets -O"));

    let script = format!("exec {} -o -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}", program());
    let stubborn = peer(&format!("sh -c {}", shlex::try_quote(&script).unwrap()));
    let finished = scratch.run(&format!("replay play.txt --db in.db {stubborn}"), "");
    finished.assert_fails_naming(&["other allows outbound connections", "-O"]);
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("play.txt", "look\n");
    scratch.write("cut.db", &scratch.read("in.db")[..200]);
    for (arguments, cause) in [
        ("missing.txt --db in.db", "missing.txt"),
        ("play.txt --db missing.db", "missing.db"),
        ("play.txt --db cut.db", "cut.db"),
        ("in.db --db in.db", "database"),
        ("play.txt --db in.db --html in.db", "would overwrite in.db"),
        ("play.txt --db in.db --files nowhere", "nowhere"),
        ("play.txt --db in.db --vs 'old=./missing {db} {out} {port}'", "cannot run ./missing"),
        ("play.txt --db in.db --vs 'old=./moo {db} real.db {port}'", "{out}"),
        (&format!("play.txt --db in.db {}", ourselves("--no-such-option")), "did not listen"),
    ] {
        scratch.run(&format!("replay {arguments}"), "").assert_fails_naming(&[cause]);
    }
}

#[test]
fn recorded_players_log_in_without_their_passwords_and_damage_is_refused() {
    let login = r#"if (length(args) == 3 && args[3] == "hunter2") for p in (players()) if (p.name == args[2]) return p; endif endfor endif"#;
    let setup = format!(
        r#"p = create(#-1); p.name = "Ann"; set_player_flag(p, 1); move(p, #1);
        set_verb_code(#0, "do_login_command", {{{}}});"#,
        quoted(login)
    );
    let shout = format!(
        "for p in (connected_players()) notify(p, tostr(player.name, p == player || {ODD_SUM})); endfor"
    );
    let scratch = world(&[("shout", &shout)], &setup);
    let mut server = scratch.start(&format!("{CLASSIC} --record play.rec"));
    let [_wizard, mut ann] = ["Wizard", "Ann"].map(|name| {
        let mut client = server.connect();
        client.send(&format!("connect {name} hunter2"));
        client.skip_to("*** Connected ***");
        client
    });
    ann.send("shout");
    ann.skip_to("Ann1");
    server.signal(libc::SIGTERM);
    server.wait_for_exit();

    let recording = scratch.read("play.rec");
    let (finished, report) = replay(&scratch, &recording, &format!("--runs 2 {}", ourselves(ODD)));
    let difference = &report["differences"][0];
    assert_eq!((inputs(&report), &difference["player"]), (vec!["shout"], &json!("Ann")), "{finished:?}");
    assert_eq!(difference["output"]["other"], json!(["Ann1", "[to Wizard] Ann2.0"]));

    scratch.write("damaged.rec", recording.replace("shout", "shoot"));
    let position = format!("line {}", difference["line"]);
    scratch.run("replay damaged.rec --db in.db", "").assert_fails_naming(&["damaged.rec", &position, "byte"]);
}
