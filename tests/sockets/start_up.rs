//! Emergency mode, start scripts and the other options that act before the server listens.

use stampede_test_support::{CLASSIC, Finished, Scratch};

use crate::connections::toast_world;

fn emergency(scratch: &Scratch, input: &str) -> Finished {
    scratch.run(&format!("-e {CLASSIC}"), input)
}

fn saved(scratch: &Scratch, expression: &str) -> String {
    scratch.run(&format!("eval --db out.db 'return {expression};'"), "").stdout.trim_end().to_owned()
}

#[test]
fn emergency_mode_repairs_a_world() {
    let scratch = Scratch::new();
    let input = [
        ";1 + 1",
        r#";;notify(player, "psst"); #1.name = "Mended";"#,
        ";1 / 0",
        "debug",
        ";1 / 0",
        ";;\nx = 3;\nreturn x;\n.",
        ";suspend(5)",
        ";)",
        "program #0:do_login_command\nif (1) return #2; endif\n.",
        "list #0:do_login_command",
        "list #0:nothing",
        "wizard #1",
        "dance",
        "quit\n",
    ];
    let finished = emergency(&scratch, &input.join("\r\n"));
    let expected = [
        "(#2): => 2",
        "#2 <- psst",
        "Division by zero",
        "=> *Aborted*",
        "(#2)[!d]: => E_DIV",
        "=> 3",
        "=> *Suspended*",
        "** 1 errors during parsing",
        "Verb programmed.",
        "if (1)\n  return #2;\nendif",
        "does not have that verb",
        "#1 is not a wizard",
        "Unknown or malformed",
        "(saving database)",
    ];
    expected.iter().fold(&*finished.stdout, |rest, text| {
        rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in {rest:?}")).1
    });
    assert_eq!((finished.code, finished.stderr.contains("listening")), (Some(0), false));
    assert_eq!(saved(&scratch, "{#1.name, length(verb_code(#0, 1))}"), r#"{"Mended", 3}"#);
}

#[test]
fn abort_saves_nothing_and_the_end_of_input_saves_all_but_half_a_program() {
    let scratch = Scratch::new();
    assert_eq!(emergency(&scratch, ";#1.name = \"Lost\"\nabort\n").code, Some(1));
    assert_eq!(scratch.file_names(), ["in.db"]);
    assert_eq!(
        emergency(&scratch, ";#1.name = \"Kept\"\nprogram #0:do_login_command\nreturn;").code,
        Some(0)
    );
    assert_eq!(saved(&scratch, "{#1.name, length(verb_code(#0, 1))}"), r#"{"Kept", 3}"#);
}

#[test]
fn emergency_mode_makes_a_wizard_and_continues() {
    let scratch = Scratch::new();
    scratch.write("typed", ";#2.wizard = 0\n;#0.wizard\ncontinue\n");
    let mut command = scratch.command(&format!("-e {CLASSIC}"));
    command.stdin(std::fs::File::open(scratch.path("typed")).unwrap());
    let server = scratch.start_command(command);
    assert!(server.log().contains("No wizards in database; wizzed #0"));
    server.wizard();
}

#[test]
fn start_scripts_run_in_the_order_given() {
    let scratch = Scratch::new();
    let add_verb = r#";add_verb(#0, {#2, "rxd", "do_start_script"}, {"this", "none", "this"})"#;
    emergency(&scratch, &format!("{add_verb}\nprogram #0:do_start_script\nreturn {{@args, args[2]}};\n.\n"));
    scratch.write("in.db", scratch.read("out.db"));
    scratch.write("script", "\u{feff}one\r\ntwo");
    let server = scratch.start(&format!("-c short -f script --start-line again {CLASSIC}"));
    let log = server.log();
    let outcomes: Vec<_> = log
        .lines()
        .filter(|line| !line.contains("***"))
        .filter_map(|line| line.split("SCRIPT: ").nth(1))
        .collect();
    assert_eq!(outcomes, ["*Aborted*", r#"=> {"one", "two", "two"}"#, "*Aborted*"]);
    assert!(log.contains("Range error"));
    scratch.run(&format!("-f absent {CLASSIC}"), "").assert_fails_naming(&["absent", "No such file"]);
    scratch.run(&format!("-e -f script {CLASSIC}"), "").assert_fails_naming(&["cannot be used with"]);
}

#[test]
fn numbers_are_promoted_and_moves_forgotten_only_on_request() {
    let scratch = Scratch::new();
    let probe = "move(#3, #1); return {`1 + 0.5 ! ANY', !#3.last_move};";
    for (options, expected) in [("", "{E_TYPE, 0}"), ("--promote-numbers -m", "{1.5, 1}")] {
        let (_server, mut wizard) = toast_world(&scratch, options);
        assert_eq!(wizard.eval(probe), expected);
    }
}

#[test]
fn the_program_describes_itself() {
    let scratch = Scratch::new();
    for arguments in ["-v", "--version"] {
        assert_eq!(scratch.run(arguments, "").stdout, format!("stampede {}\n", env!("CARGO_PKG_VERSION")));
    }
    let help = scratch.run("--help", "").stdout;
    let commands = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    for command in
        commands.filter_map(|line| line.split_whitespace().next()).filter(|&command| command != "help")
    {
        let help = scratch.run(&format!("{command} --help"), "").stdout;
        assert!(help.contains(&format!("  stampede {command}")), "{command} has no example");
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(scratch.run(&format!("completions {shell}"), "").stdout.contains("websocket-port"));
    }
}
