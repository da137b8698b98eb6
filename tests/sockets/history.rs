//! `history`, `restore` and `export --at`, as an operator uses them.

use std::os::unix::fs::PermissionsExt;
use std::time::SystemTime;

use stampede_test_support::{Client, Scratch, Server};

/// Too long for a socket's address.
const WORLD: &str =
    "a-directory-with-a-name-so-long-that-the-path-of-the-socket-in-it-does-not-fit-in-an-address";

fn serve(scratch: &Scratch, options: &str) -> Server {
    scratch.start(&format!("serve {WORLD} --no-ipv6 -p 0 {options}"))
}

#[track_caller]
fn output(scratch: &Scratch, command: &str, arguments: &str) -> String {
    let finished = scratch.run(&format!("{command} {WORLD} {arguments}"), "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    finished.stdout
}

/// A time at which all that has happened was saved.
fn saved_moment(scratch: &Scratch) -> String {
    output(scratch, "history", "");
    format!("@{:.6}", SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64())
}

/// The lines after the heading, without their times.
fn history(scratch: &Scratch, arguments: &str) -> Vec<String> {
    let text = output(scratch, "history", arguments);
    let untimed = |line: &str| {
        line.split_once("  ").filter(|_| line.starts_with("20")).map_or(line, |(_, rest)| rest).into()
    };
    text.lines().skip(1).map(untimed).collect()
}

fn with_note(scratch: &Scratch, options: &str) -> (Server, Client) {
    let server = serve(scratch, &format!("--import in.db --dialect toaststunt {options}"));
    let mut wizard = server.wizard();
    wizard.eval(
        r#"add_property(#0, "note", create(#1), {#2, "r"}); add_property($note, "text", "Dear diary", {#2, "r"});
           $note.name = "Note"; add_verb($note, {#2, "rxd", "read"}, {"this", "none", "this"});
           set_verb_code($note, "read", {"x = this.text;", "return x;"});"#,
    );
    (server, wizard)
}

#[test]
fn a_verb_has_every_version_as_a_diff_and_goes_back_while_the_server_runs() {
    let scratch = Scratch::new();
    let (server, mut wizard) = with_note(&scratch, "");
    let good = saved_moment(&scratch);
    wizard.eval(r#"for n in [1..2] set_verb_code($note, "read", {"x = this.text;", tostr("return ", n, ";")}); endfor"#);
    let report = output(&scratch, "restore", &format!("'$note:read' --at {good}"));
    assert!(report.starts_with("Restored #4:read as it was at 20"), "{report}");
    assert_eq!(wizard.eval("return $note:read();"), r#""Dear diary""#);
    assert!(server.log().contains("RESTORE: Restored #4:read"));
    let lines = history(&scratch, &format!("'#4:read' --since {good}"));
    let version = |author, old, new| [author, "@@ -1,2 +1,2 @@", " x = this.text;", old, new];
    let expected = [
        version("#4:read programmed by Wizard (#2)", "-return x;", "+return 1;"),
        version("#4:read programmed by Wizard (#2)", "-return 1;", "+return 2;"),
        version("#4:read programmed by a restore", "-return 2;", "+return x;"),
    ];
    assert_eq!(lines[..15], expected.concat());
    assert!(lines[15].starts_with("#4:read restored to 20") && lines.len() == 16, "{lines:?}");
    let socket = scratch.path(WORLD).join("control.sock").metadata().unwrap();
    assert_eq!(socket.permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_recycled_object_comes_back_in_a_stopped_world() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = with_note(&scratch, "");
    saved_moment(&scratch);
    wizard.eval(r#"$note.text = "Dear reader"; $note.name = "Note" + chr(27); move($note, #2);"#);
    let good = saved_moment(&scratch);
    wizard.eval("recycle($note); shutdown();");
    assert!(server.wait_for_exit().success());
    assert!(
        output(&scratch, "restore", &format!("'#4' --at {good}"))
            .starts_with("Brought back #4 (Note\\u{1b})")
    );
    let lines = history(&scratch, "'#4'");
    let mut rest = lines.iter();
    for expected in [
        "#4 created by Wizard (#2)",
        "#4:read added by Wizard (#2)",
        "#4.text added",
        "#4.location: #-1 -> #2",
        r#"#4.text: "Dear diary" -> "Dear reader""#,
        "#4 (Note\\u{1b}) recycled by Wizard (#2)",
        "#4 restored to",
    ] {
        assert!(rest.any(|line| line.starts_with(expected)), "no {expected} in its place in {lines:#?}");
    }
    assert!(history(&scratch, "").contains(&"#0.note added".into()));
    let server = serve(&scratch, "");
    assert_eq!(server.wizard().eval("return {$note:read(), #2.contents};"), r#"{"Dear reader", {#4}}"#);
}

#[test]
fn export_gives_a_past_moment_and_refuses_one_outside_the_history() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_note(&scratch, "");
    let good = saved_moment(&scratch);
    output(&scratch, "export", "then.db");
    wizard.eval("recycle($note);");
    saved_moment(&scratch);
    output(&scratch, "export", &format!("again.db --at {good}"));
    assert!(
        scratch.read("again.db") == scratch.read("then.db") && scratch.read("then.db").contains("Dear diary")
    );
    for command in
        ["export WORLD x.db --at 2d", "export WORLD x.db --at 2200-01-01", "restore WORLD '#4' --at 1h"]
    {
        scratch
            .run(&command.replace("WORLD", WORLD), "")
            .assert_fails_naming(&["outside the history, which runs from 20"]);
    }
    scratch.run(&format!("restore {WORLD} 4 --at 1s"), "").assert_fails_naming(&["'#20:verb'"]);
    scratch.run(&format!("history {WORLD} --since soon"), "").assert_fails_naming(&["14:30"]);
    scratch.run(&format!("history {WORLD} '#99'"), "").assert_fails_naming(&["there is no #99"]);
    scratch.run("history nowhere", "").assert_fails_naming(&["holds no world"]);
}

#[test]
fn a_world_that_keeps_no_history_has_none() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_note(&scratch, "--keep-history 0");
    let good = saved_moment(&scratch);
    wizard.eval("$note.text = 0;");
    stampede_test_support::eventually("the save to be forgotten", || {
        history(&scratch, "").is_empty().then_some(())
    });
    scratch
        .run(&format!("restore {WORLD} '#4' --at {good}"), "")
        .assert_fails_naming(&["outside the history"]);
}

#[test]
fn the_history_lists_only_what_happened() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = with_note(&scratch, "");
    wizard.eval(r#"child = create($note); child.text = 5; add_property(child, "other", 0, {#2, "r"});"#);
    wizard.eval("parents = {}; for i in [1..140] parents = {@parents, create(#-1)}; endfor create(parents);");
    let since = saved_moment(&scratch);
    wizard.eval(r#"delete_property($note, "text");"#);
    saved_moment(&scratch);
    wizard.eval("#5.other = 1;");
    assert_eq!(history(&scratch, &format!("'#5' --since {since}")), ["#5.other: 0 -> 1"]);
    assert_eq!(history(&scratch, &format!("--since {since}")), ["#4.text deleted", "#5.other: 0 -> 1"]);
    assert!(history(&scratch, &format!("'#4:read' --since {since}")).is_empty());
    for target in ["#5.nothing", "#5:nothing"] {
        scratch.run(&format!("history {WORLD} '{target}'"), "").assert_fails_naming(&["there is no", target]);
    }
}

#[test]
fn a_property_that_a_new_dialect_has_built_in_is_refused_whole() {
    let scratch = Scratch::new();
    let mut server = serve(&scratch, "--import in.db --dialect lambdamoo");
    let mut wizard = server.wizard();
    wizard.eval(r#"add_property(#1, "a", 7, {#2, "r"});"#);
    let before = saved_moment(&scratch);
    wizard.eval(r#"delete_property(#1, "a"); add_property(#1, "newer", 8, {#2, "r"}); shutdown();"#);
    assert!(server.wait_for_exit().success());
    let server = serve(&scratch, "--dialect toaststunt");
    scratch
        .run(&format!("restore {WORLD} '#1' --at {before}"), "")
        .assert_fails_naming(&["a is now a built-in"]);
    assert_eq!(server.wizard().eval("return #1.newer;"), "8");
}
