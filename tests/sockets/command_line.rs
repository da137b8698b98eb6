//! `eval`, and what the program says when it cannot start.

use std::net::TcpListener;

use stampede_test_support::{BARE_WORLD, CLASSIC, Scratch};

#[test]
fn eval_prints_the_result() {
    let scratch = Scratch::new();
    let cases = [
        ("eval 'return {6 * 7, player.wizard};'", "", "{42, 1}\n"),
        ("eval -", "x = \"a\";\nreturn x + x;\n", "\"aa\"\n"),
        ("eval 'fork (0) notify(player, \"forked\"); endfork suspend(0.01); return 1;'", "", "forked\n1\n"),
        ("eval --db in.db 'return {#1.name, -7 % 3};'", "", "{\"Room\", -1}\n"),
        ("eval --db in.db --dialect toaststunt --jit eager 'return -7 % 3;'", "", "2\n"),
    ];
    for (arguments, input, expected) in cases {
        let finished = scratch.run(arguments, input);
        assert_eq!(
            (finished.code, &*finished.stdout, &*finished.stderr),
            (Some(0), expected, ""),
            "{arguments}"
        );
    }
    assert_eq!(scratch.file_names(), ["in.db"]);
}

#[test]
fn eval_fails_when_its_code_does() {
    let scratch = Scratch::new();
    scratch.run("eval -", "x = 1;\nreturn (;").assert_fails_naming(&["line 2", "syntax error"]);
    scratch.run("eval 'return 1 / 0;'", "").assert_fails_naming(&["Division by zero"]);
    scratch.run("eval --db in.db 'suspend();'", "").assert_fails_naming(&["nothing is left to resume it"]);
}

#[test]
fn a_bad_database_is_named_and_nothing_changes() {
    let scratch = Scratch::new();
    scratch.write("out.db", "an earlier dump");
    scratch.write("cut.db", BARE_WORLD.split_inclusive('\n').take(40).collect::<String>());
    scratch.write("letter.db", "Dear wizard,\n");
    std::fs::create_dir(scratch.path("folder.db")).unwrap();
    let before = scratch.file_names();
    let cases = [
        ("missing.db", "No such file"),
        ("folder.db", "directory"),
        ("cut.db", "line 4"),
        ("letter.db", "line 1"),
    ];
    for (file, cause) in cases {
        scratch.run(&CLASSIC.replace("in.db", file), "").assert_fails_naming(&[file, cause]);
        scratch.run(&format!("serve --import {file} -p 0"), "").assert_fails_naming(&[file, cause]);
        scratch.run(&format!("eval --db {file} 'return;'"), "").assert_fails_naming(&[file, cause]);
    }
    assert_eq!((scratch.file_names(), &*scratch.read("out.db")), (before, "an earlier dump"));
}

#[test]
fn a_port_in_use_is_named_and_nothing_changes() {
    let scratch = Scratch::new();
    let squatter = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = squatter.local_addr().unwrap().port().to_string();
    for arguments in [format!("in.db out.db -a 127.0.0.1 {port}"), format!("serve -p {port}")] {
        scratch.run(&arguments, "").assert_fails_naming(&[&port, "already in use"]);
    }
    assert_eq!(scratch.file_names(), ["in.db"]);
}

#[test]
fn a_place_where_checkpoints_cannot_go_is_refused_at_the_start() {
    let arguments = CLASSIC.replace("out.db", "nowhere/out.db");
    Scratch::new().run(&arguments, "").assert_fails_naming(&["nowhere/out.db", "No such file"]);
}

#[test]
fn errors_reach_the_terminal_as_well_as_the_log_file() {
    let scratch = Scratch::new();
    let arguments = CLASSIC.replace("in.db", "-l moo.log missing.db");
    scratch.run(&arguments, "").assert_fails_naming(&["missing.db"]);
    assert!(scratch.read("moo.log").contains("*** "));
}

#[test]
fn options_before_a_command_are_explained() {
    Scratch::new().run("--jit off eval 'return 1;'", "").assert_fails_naming(&["put the options after it"]);
}
