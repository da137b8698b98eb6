//! `stampede bench`.

use serde_json::{Value, json};
use stampede_test_support::{CLASSIC, Scratch};

pub fn peer(name: &str, options: &str) -> String {
    let program = shlex::try_quote(env!("CARGO_BIN_EXE_stampede")).unwrap();
    format!("--vs \"{name}={program} {options} -O -4 127.0.0.1 --no-ipv6 {{db}} {{out}} -p {{port}}\"")
}

pub fn read_json(scratch: &Scratch, name: &str) -> Value {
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
    scratch.write("a.moo", "@expect 2\n@verb main\nreturn -7 % 3;");
    let peers = [peer("broken", "--no-such-option"), peer("old", "--dialect lambdamoo")].join(" ");
    let finished = scratch.run(&format!("bench a.moo --runs 1 --json r.json {peers}"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    let row = &read_json(&scratch, "r.json")["workloads"][0];
    assert!(row["results"][0]["median_ms"].is_f64() && row["ratio"].is_null(), "{row}");
    for cause in ["broken: it did not listen", "old: it answered -1, not 2"] {
        assert!(finished.stdout.contains(cause), "no {cause} in {finished:?}");
    }
}

/// Saves what these statements make of the bare world as `name`.
pub fn make_world(scratch: &Scratch, name: &str, code: &str) {
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    wizard.eval(code);
    wizard.begin("shutdown();");
    server.wait_for_exit();
    std::fs::rename(scratch.path("out.db"), scratch.path(name)).unwrap();
}

/// Statements that give the room a command.
pub fn command(name: &str, code: &str) -> String {
    format!(
        r#"add_verb(#1, {{#2, "rd", "{name}"}}, {{"any", "any", "any"}}); set_verb_code(#1, "{name}", {{{}}});"#,
        stampede_test_support::quoted(code)
    )
}

fn verdicts(results: &Value) -> Vec<&str> {
    results["workloads"].as_array().unwrap().iter().map(|row| row["verdict"].as_str().unwrap()).collect()
}

#[test]
fn files_and_folders_run_however_they_were_saved() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("mine")).unwrap();
    let text = "\u{feff}@expect {1,2}\r\n@verb main\r\nreturn {1, 2};";
    scratch.write("mine/a.moo", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    scratch.write("mine/notes.txt", "Not a workload.");
    scratch.write("b.moo", b"# Caf\xe9\n@verb main\nreturn 6 * 7;");
    let finished = scratch.run("bench mine b.moo --runs 1 --json r.json", "");
    assert!(finished.code == Some(0) && finished.stdout.contains("agree on 42."), "{finished:?}");
    let results = read_json(&scratch, "r.json");
    assert_eq!(results["workloads"][0]["workload"], "mine/a");
    assert_eq!(verdicts(&results), ["expected", "agreed"]);
}

#[test]
fn a_disagreement_fails_the_run_and_gives_no_ratio() {
    let scratch = Scratch::new();
    scratch.write("a.moo", "@verb main\nreturn -7 % 3;");
    let finished = scratch
        .run(&format!("bench a.moo --runs 1 --json r.json {}", peer("old", "--dialect lambdamoo")), "");
    finished.assert_fails_naming(&["disagree on a"]);
    assert!(finished.stdout.contains("old: it answered -1, but stampede answered 2"), "{finished:?}");
    assert!(read_json(&scratch, "r.json")["workloads"][0]["ratio"].is_null());
}

#[test]
fn a_foreign_core_needs_no_login_and_only_agreement() {
    let scratch = Scratch::new();
    let lock = r#"set_verb_code(#0, "do_login_command", {"notify(player, \"Password?\");", "read();"});
        delete_verb(#1, "eval"); delete_property(#0, "server_options"); #1.name = "Cell";"#;
    let mut server = scratch.start(CLASSIC);
    server.wizard().begin(&format!("{lock} shutdown();"));
    server.wait_for_exit();
    scratch.write(
        "a.moo",
        "@core other\n@expect \"Room\"\n@verb main\nfor i in [1..200000] endfor\nreturn #1.name;",
    );
    scratch.write("b.moo", "@core other\n@expect 1\n@verb main\nreturn $thing;");
    let finished = scratch.run("bench a.moo b.moo --core out.db --runs 1 --json r.json", "");
    assert!(
        finished.code == Some(0) && finished.stdout.contains("agree on \"Cell\"; the @expect"),
        "{finished:?}"
    );
    assert_eq!(verdicts(&read_json(&scratch, "r.json")), ["agreed", "unsuited"]);

    std::fs::rename(scratch.path("out.db"), scratch.path("other.db")).unwrap();
    scratch.run("bench a.moo --core other.db --runs 1", "").assert_fails_naming(&["\"Cell\", not \"Room\""]);
}

#[test]
fn whole_commands_are_set_up_timed_and_checked() {
    let scratch = Scratch::new();
    let commands = [
        command("ask", "notify(player, read());"),
        command("count", "for i in [1..2 + -7 % 3] notify(player, $word); endfor"),
    ];
    make_world(&scratch, "world.db", &commands.concat());
    let script = "> ;add_property(#0, \"word\", \"a\", {#2, \"r\"})\nask ; me\nask\n;1 / 0\ncount\n;$word\n";
    scratch.write("c.txt", script);
    let options = "--core world.db --commands c.txt --runs 1 --json r.json --svg c.svg";
    let finished = scratch.run(&format!("bench {options} {}", peer("new", "--dialect toaststunt")), "");
    finished.assert_fails_naming(&["disagree on count"]);
    for cause in [
        "c.txt:3: it waits at a prompt",
        "c.txt:4: it printed",
        "Division by zero",
        "4 lines to stampede's 1",
    ] {
        assert!(finished.stdout.contains(cause), "no {cause} in {finished:?}");
    }
    let results = read_json(&scratch, "r.json");
    assert_eq!(verdicts(&results), ["agreed", "failed", "failed", "disagreed", "agreed"]);
    assert!(results["clock"] == "processor" && results["groups"][0]["least_ratio"].as_f64() > Some(0.0));
    assert!(scratch.read("c.svg").contains(">ask ; me<"));
}

#[test]
fn mistakes_are_named() {
    let scratch = Scratch::new();
    scratch.write("empty.txt", "# nothing\n\n");
    scratch.write("syntax.moo", "@verb other\n@verb main\n# A comment\nreturn 1 +;\n");
    scratch.write("waits.moo", "@verb main\nsuspend();\n");
    std::fs::create_dir(scratch.path("folder")).unwrap();
    for (arguments, cause) in [
        ("bench --vs moo", "NAME=COMMAND"),
        ("bench --vs 'a=moo {db}'", "{port}"),
        ("bench -k timers --vs 'a=./missing {db} {port}'", "cannot run ./missing"),
        ("bench --vs 'stampede=moo {db} {port}'", "two servers"),
        ("bench -k nothing", "--list"),
        ("bench -k core/", "--core"),
        ("bench --core missing.db", "missing.db"),
        ("bench missing.moo", "missing.moo"),
        ("bench folder", "no .moo file"),
        ("bench empty.txt", "empty.txt:2: the file ends with no \"@verb main\""),
        ("bench syntax.moo", "syntax.moo:4: main does not compile"),
        ("bench waits.moo --timeout 1", "no answer in 1 second"),
        ("bench --commands", "--core"),
        ("bench --core in.db --commands empty.txt", "no command"),
    ] {
        scratch.run(arguments, "").assert_fails_naming(&[cause]);
    }
}
