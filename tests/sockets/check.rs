//! `stampede check`, and what else tells an operator about the state of a world.

use std::collections::BTreeMap;

use stampede_test_support::{BARE_WORLD, CLASSIC, Scratch, eventually};

const SERVE: &str = "serve world -4 127.0.0.1 --no-ipv6 -p 0";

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

/// The report on upgrading a world whose login verb is `code`, with the setup statements run in it first.
fn upgrade_report(code: &str, setup: &str) -> String {
    let scratch = Scratch::new();
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    let lines: Vec<_> = code.lines().map(stampede_test_support::quoted).collect();
    let programming =
        format!(r#"{setup} return set_verb_code(#0, "do_login_command", {{{}}});"#, lines.join(", "));
    assert_eq!(wizard.eval(&programming), "{}");
    server.signal(libc::SIGTERM);
    server.wait_for_exit();
    assert!(scratch.run("check out.db", "").stdout.contains("no problems"));
    let finished = scratch.run("check out.db --dialect toaststunt", "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    finished.stdout
}

/// The places that the report lists under the difference whose description starts with `subject`.
fn places<'a>(report: &'a str, subject: &str) -> Vec<&'a str> {
    let from_heading = report.lines().skip_while(|line| !line.starts_with(&format!("  {subject}")));
    from_heading.skip(1).map_while(|line| line.strip_prefix("    ")).collect()
}

#[test]
fn an_upgrade_lists_the_lines_that_it_affects() {
    let cases = [
        ("connection_name(player);", "connection_name()"),
        (r#"call_function("string_hash", "x");"#, "string_hash()"),
        ("player.ownership_quota;", "ownership_quota"),
        ("this.Last_Move;", "The properties a"),
        ("{x, ?True = 1} = args;", "true, false"),
        ("E_FILE = 1;", "E_FILE"),
        ("x % 3;", "% with"),
        ("x ^ y;", "-1 ^ n"),
        ("listeners();", "listeners()"),
        ("listen(this, 8888, 1);", "listen()"),
        ("open_network_connection(@args);", "open_network_connection()"),
        ("$maxint;", "$maxint"),
        ("random();", "random()"),
        ("crypt(x, y);", "crypt()"),
        ("queue_info(player);", "queue_info("),
        ("queued_tasks();", "Start times"),
        ("memory_usage();", "memory_usage()"),
        ("server_log(x, 1);", "server_log()"),
        ("server_version();", "server_version()"),
        ("connection_options(player);", "The keep-alive"),
        ("create(x);", "create()"),
        ("recycle(x);", "What a recycled"),
        ("move(x, y);", "move()"),
        ("clear_property(x, y);", "clear_property()"),
        ("object_bytes(x);", "object_bytes()"),
        ("floatstr(x, 20);", "floatstr()"),
        ("ticks_left();", "The default ticks"),
        (r#"call_function("ftime");"#, "ToastStunt's own"),
        ("random(1, 6);", "Further arguments"),
        ("`x + 1 ! E_TYPE';", "list + value"),
        ("`x in y ! ANY';", "string in string"),
        ("suspend(0.5);", "fork or suspend()"),
        ("`toint(x) ! E_FLOAT';", "toint()"),
        ("`is_member(x, y) ! E_TYPE';", "is_member()"),
    ];
    let report = upgrade_report(&cases.map(|(code, _)| code).join("\n"), "");
    for (line, (_, subject)) in (1..).zip(cases) {
        assert_eq!(
            places(&report, subject),
            [format!("#0:do_login_command, line {line}")],
            "{subject}: {report}"
        );
    }
    assert!(report.contains(r#"until now "port 7777 from HOST, port 1234"; from now on "HOST". Site bans"#));
    assert!(report.ends_with(&format!("Errors: 0. Warnings: {}.\n", cases.len() + 1)), "{report}");
}

#[test]
fn an_upgrade_lists_properties_options_hooks_and_handlers() {
    let setup = r#"info = {player, "r"};
        add_property(#1, "A", 0, info); add_property(#0, "str_proto", #1, info);
        add_property(#0, "dump_interval", 60, info); add_property($server_options, "player_huh", 1, info);
        for name in ({"handle_signal", "do_out_of_band_command"})
          add_verb(#0, {player, "rxd", name}, {"this", "none", "this"});
        endfor"#;
    let report = upgrade_report("try\nfor x in (y)\nendfor\nexcept e (ANY)\ne[1];\ne[2];\nendtry", setup);
    for (subject, place) in [
        ("The properties a", "the property #1.A"),
        ("A verb call on", "the property #0.str_proto"),
        ("The time between", "the property #0.dump_interval"),
        ("$server_options.max_queued_output", "the property $server_options.player_huh"),
        ("SIGUSR1", "#0:handle_signal"),
        ("Telnet commands", "#0:do_out_of_band_command"),
        ("for x in", "#0:do_login_command, line 2"),
        ("An error's message", "#0:do_login_command, line 6"),
    ] {
        assert_eq!(places(&report, subject), [place], "{subject}: {report}");
    }
}

#[test]
fn an_upgrade_lists_nothing_that_stays_the_same() {
    let code = r#""connection_name(player)"; this:listeners(); time() % 60; x ^ 2; random(6); x + y; x in y;
        `x + y ! E_PROPNF'; `"a" + y ! ANY'; `x in {1} ! ANY'; this.maxint; server_log(x); floatstr(x, 2);"#;
    assert!(upgrade_report(code, "").ends_with("no problems were found.\n"));
}

#[test]
fn toaststunts_builtins_in_format_4_suggest_its_dialect() {
    const ADVICE: &str = "ToastStunt has ftime(): try --dialect toaststunt";
    let scratch = Scratch::new();
    scratch.write("in.db", BARE_WORLD.replace("endif\n", "endif\nfrobnicate();\n"));
    assert!(!scratch.run("check in.db", "").stdout.contains("--dialect"));
    scratch.write("in.db", BARE_WORLD.replace("endif\n", "endif\nfrobnicate(FTime());\n"));
    assert!(scratch.run("check in.db", "").stdout.contains(ADVICE));
    assert!(!scratch.run("check in.db --dialect toaststunt", "").stdout.contains(ADVICE));
    scratch.start(CLASSIC).wait_for_log(ADVICE);
}

#[test]
fn a_hellcore_dump_is_refused_by_name() {
    let scratch = Scratch::new();
    for format in [5, 6] {
        scratch.write("in.db", BARE_WORLD.replace("Version 4", &format!("Version {format}")));
        for command in ["check in.db", "eval --db in.db 1;", CLASSIC] {
            scratch.run(command, "").assert_fails_naming(&[
                "in.db, line 9",
                "HellCore",
                &format!("format {format}"),
            ]);
        }
    }
}

#[test]
fn check_and_eval_read_a_served_directory_and_leave_it_alone() {
    const RENAME: &str = r#"eval --db world 'old = #1.name; #1.name = "Cellar"; return old;'"#;
    let scratch = Scratch::new();
    let mut server = scratch.start(&format!("{SERVE} --import in.db"));
    server.wizard().eval(r#"#1.name = "Hall";"#);
    eventually("the save", || (scratch.run(RENAME, "").stdout == "\"Hall\"\n").then_some(()));
    assert!(scratch.run("check world", "").stdout.contains("objects            4 "));
    server.signal(libc::SIGTERM);
    server.wait_for_exit();

    let files = || -> BTreeMap<_, _> {
        let paths = std::fs::read_dir(scratch.path("world")).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), std::fs::read(path).ok())).collect()
    };
    let before = files();
    assert_eq!(scratch.run(RENAME, "").stdout, "\"Hall\"\n");
    assert_eq!(scratch.run("check world --dialect toaststunt", "").code, Some(0));
    assert!(files() == before, "{:?}", files().keys());
    scratch.run("check world/backups", "").assert_fails_naming(&["holds no world"]);
    scratch.run("check world/world.sqlite", "").assert_fails_naming(&["name its directory"]);
}

#[test]
fn a_start_after_a_crash_says_so() {
    let scratch = Scratch::new();
    let run_until = |arguments: &str, signal| {
        let mut server = scratch.start(arguments);
        server.signal(signal);
        server.wait_for_exit();
        server.log()
    };
    assert!(!run_until(&format!("{SERVE} --import in.db"), libc::SIGKILL).contains("RECOVERING"));
    assert!(run_until(SERVE, libc::SIGTERM).contains("RECOVERING: The last run did not shut down cleanly"));
    assert!(!run_until(SERVE, libc::SIGTERM).contains("RECOVERING"));

    let world = std::fs::File::options().write(true).open(scratch.path("in.db")).unwrap();
    world.set_modified(std::time::UNIX_EPOCH).unwrap();
    assert!(!run_until(CLASSIC, libc::SIGQUIT).contains("RECOVERING"));
    assert!(run_until(CLASSIC, libc::SIGTERM).contains("RECOVERING: A crash left out.db.PANIC"));
}
