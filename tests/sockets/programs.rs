//! `exec()`.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use stampede_test_support::{CLASSIC, Client, Scratch, Server};

fn start(script: &str) -> (Scratch, Server, Client) {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("bin")).unwrap();
    for name in ["bin/script", "outside"] {
        scratch.write(name, format!("#!/bin/sh\n{script}\n"));
        fs::set_permissions(scratch.path(name), Permissions::from_mode(0o755)).unwrap();
    }
    let server = scratch.start(&format!("{CLASSIC} -O --dialect toaststunt -x bin"));
    let wizard = server.wizard();
    (scratch, server, wizard)
}

#[test]
fn a_program_gets_its_arguments_input_and_environment_and_nothing_else() {
    let (_scratch, _server, mut wizard) = start(r#"printf '%s|' "$1" "$GIVEN" "$CARGO"; cat >&2; exit 3"#);
    let result = wizard.eval(r#"return exec({"script", "a b; $HOME"}, "in~0A", {"GIVEN=x=y"});"#);
    assert_eq!(result, r#"{3, "a b; $HOME|x=y||", "in~0A"}"#);
}

#[test]
fn input_and_output_may_be_larger_than_a_pipe() {
    let (_scratch, _server, mut wizard) = start("cat");
    let code = r#"text = "x"; for i in [1..22] text = text + text; endfor return exec({"script"}, text)[2] == text;"#;
    assert_eq!(wizard.eval(code), "1");
}

#[test]
fn output_past_the_string_limit_is_an_error() {
    let (_scratch, _server, mut wizard) = start("head -c 3000000 /dev/zero");
    wizard.eval(
        r#"add_property($server_options, "max_string_concat", 5000, {#2, "r"}); load_server_options();"#,
    );
    assert_eq!(wizard.eval(r#"return `exec({"script"}) ! ANY';"#), "E_QUOTA");
}

#[test]
fn the_task_resumes_while_something_the_program_started_still_runs() {
    let (_scratch, _server, mut wizard) = start("(while [ -e in.db ]; do sleep 0.1; done) & echo done");
    assert_eq!(wizard.eval(r#"return exec({"script"});"#), r#"{0, "done~0A", ""}"#);
}

#[test]
fn only_programs_in_the_directory_run() {
    let (scratch, _server, mut wizard) = start("touch ran");
    symlink("../outside", scratch.path("bin/link")).unwrap();
    for name in ["link", "../outside", scratch.path("outside").to_str().unwrap(), "missing", ""] {
        assert_eq!(wizard.eval(&format!(r#"return `exec({{"{name}"}}) ! ANY';"#)), "E_INVARG", "{name}");
    }
    assert!(!scratch.path("ran").exists());
}
