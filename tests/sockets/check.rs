//! `stampede check`.

use crate::support::{BARE_WORLD, CLASSIC, Scratch};

#[test]
fn a_sound_database_is_counted() {
    let finished = Scratch::new().run("check in.db", "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    for line in
        ["dialect            lambdamoo", "objects            4 ", "verbs              2 ", "no problems"]
    {
        assert!(finished.stdout.contains(line), "no {line:?} in {}", finished.stdout);
    }
    assert!(Scratch::new().run("check in.db --dialect toaststunt", "").stdout.contains("toaststunt"));
}

#[test]
fn unknown_builtins_and_repairs_are_warnings() {
    let scratch = Scratch::new();
    let world = BARE_WORLD.replace("endif\n", "endif\nthis:fine(\"nor(this)\");\nfrobnicate(1);\n");
    scratch.write("in.db", world.replace("Options\n\n16\n2\n-1\n", "Options\n\n16\n2\n77\n"));
    let finished = scratch.run("check in.db", "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    for line in ["frobnicate() in #0:do_login_command", "#3.location = #77 <invalid>", "Warnings: 2."] {
        assert!(finished.stdout.contains(line), "no {line:?} in {}", finished.stdout);
    }
    let mut server = scratch.start(CLASSIC);
    server.wait_for_log("PARSER: Warning in #0:do_login_command:");
    server.wait_for_log("Line 5:  Unknown built-in function: frobnicate");
}

#[test]
fn a_verb_that_does_not_compile_or_a_file_that_does_not_load_fails() {
    let scratch = Scratch::new();
    scratch.write("in.db", BARE_WORLD.replace("return #2;", "return #2 +;"));
    let finished = scratch.run("check in.db", "");
    assert_eq!(finished.code, Some(1));
    assert!(finished.stdout.contains("#0:do_login_command: Line 2:  syntax error"), "{finished:?}");
    scratch.write("cut.db", &BARE_WORLD[..200]);
    scratch.run("check cut.db", "").assert_fails_naming(&["cut.db, line ", "cut off"]);
}
