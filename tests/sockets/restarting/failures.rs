//! New binaries and options that cannot run the world.

use std::net::TcpListener;

use stampede_test_support::{Scratch, eventually, free_port};

use super::{BOTH_WAYS, LOOPBACK, Service, Way, write_script};

/// Says that it is prepared, so that play is paused for it.
const PREPARED: &str = r#"report=$(printf '%-64s' '{"Prepared":{"process":'$$',"release":"9"}}')
printf '\100\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0%s' "$report" >&0"#;

#[test]
fn play_goes_on_whatever_is_wrong() {
    for way in BOTH_WAYS {
        let scratch = Scratch::new();
        write_script(&scratch, "quits", "echo no such library >&2; exit 3");
        write_script(&scratch, "babbles", "echo 'this is no report at all' >&0");
        write_script(&scratch, "crashes", &format!("{PREPARED}; sleep 0.5; kill -KILL $$"));
        scratch.write("unrunnable", "");
        let mut service = Service::start_in(scratch, way, "", |_| {});
        let mut wizard = service.server.wizard();
        wizard.eval(r#"add_property(#0, "kept", 1, {#2, "r"});"#);
        wizard.send_bytes(b";$kept = 6 *");
        for (name, causes) in [
            ("quits", &["exit status: 3", "no such library"][..]),
            ("babbles", &["installed"]),
            ("crashes", &["SIGKILL"]),
            ("unrunnable", &["Permission denied"]),
            ("missing", &["No such file"]),
        ] {
            service.install(name);
            service.try_restart("").assert_fails_naming(&[&["play goes on"], causes].concat());
        }
        service.install("real");
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let taken = taken.local_addr().unwrap().port();
        let free = free_port();
        for (options, cause) in [
            ("--no-such-option", "--no-such-option"),
            ("-l no/such/log", "cannot open the log file"),
            ("-t 0 -r none.crt", "none.crt"),
            ("-e", "--emergency"),
            ("--import in.db", "--import"),
            (&format!("-p {taken}"), "cannot listen"),
            (&format!("-p {free} --admin {free}"), "cannot listen"),
        ] {
            service.try_restart(&format!("{LOOPBACK} {options}")).assert_fails_naming(&[cause]);
        }
        wizard.send(" 7");
        assert_eq!(wizard.line(), "{1, 42}");
        eventually("the candidates to be gone", || (service.processes().len() == 1).then_some(()));
        service.restart();
        assert_eq!(service.server.wizard().eval("return $kept;"), "42");
        service.server.signal(libc::SIGTERM);
        assert!(service.server.wait_for_exit().success());
    }
}

#[test]
fn a_store_that_cannot_be_read_is_still_saved_to() {
    let service = Service::start(Way::Served, "");
    let mut wizard = service.server.wizard();
    service.try_restart(&format!("{LOOPBACK} --dialect lambdamoo")).assert_fails_naming(&["dialect"]);
    let store = rusqlite::Connection::open(service.scratch.path("moo/world.sqlite")).unwrap();
    let version: i64 = store.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap();
    store.pragma_update(None, "user_version", 99).unwrap();
    service.try_restart("").assert_fails_naming(&["world.sqlite", "99"]);
    store.pragma_update(None, "user_version", version).unwrap();
    wizard.eval(r#"#2.name = "Saved afterwards";"#);
    let name = || service.scratch.run("eval --db moo 'return #2.name;'", "").stdout;
    eventually("the change to be saved", || name().contains("Saved afterwards").then_some(()));
}

#[test]
fn a_binary_that_hangs_is_killed_before_or_during_the_pause() {
    std::thread::scope(|scope| {
        for beginning in ["true", PREPARED] {
            scope.spawn(move || {
                let scratch = Scratch::new();
                write_script(&scratch, "hangs", &format!("{beginning}; sleep 600"));
                let service = Service::start_in(scratch, Way::Served, "", |_| {});
                let mut wizard = service.server.wizard();
                service.install("hangs");
                service.try_restart("").assert_fails_naming(&["did not answer"]);
                assert_eq!(wizard.eval("return 1;"), "1");
                eventually("it to be gone", || (service.processes().len() == 1).then_some(()));
            });
        }
    });
}

#[test]
fn there_must_be_a_server() {
    let scratch = Scratch::new();
    for home in ["nowhere", "in.db", "."] {
        scratch.run(&format!("restart {home}"), "").assert_fails_naming(&["no server", home]);
    }
}
