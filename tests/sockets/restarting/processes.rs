//! What a service manager sees of a server that has been restarted.

use std::os::unix::net::UnixDatagram;
use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, kill_process};
use stampede_test_support::{Client, Scratch, eventually};

use super::{BOTH_WAYS, Service, Way, join, let_anyone_in};
use crate::tls::{make_certificate, tls_stream};

#[test]
fn the_first_process_says_when_it_is_ready_and_takes_signals_to_the_end() {
    for way in BOTH_WAYS {
        let scratch = Scratch::new();
        let socket = scratch.path("notify");
        let manager = UnixDatagram::bind(&socket).unwrap();
        let mut service = Service::start_in(scratch, way, "", |command| {
            command.env("NOTIFY_SOCKET", socket);
        });
        let mut notice = [0; 100];
        let length = manager.recv(&mut notice).unwrap();
        assert_eq!(
            &notice[..length],
            format!("READY=1\nMAINPID={}\n", service.server.process_id()).as_bytes()
        );

        let mut wizard = service.server.wizard();
        for _ in 0..3 {
            service.restart();
        }
        wizard.eval(r#"#2.name = "Kept";"#);
        service.server.signal(libc::SIGTERM);
        assert_eq!(wizard.rest(), ["*** Shutting down: shutdown signal received ***"]);
        assert!(service.server.wait_for_exit().success());
        let name = service.scratch.run(&format!("eval --db {} 'return #2.name;'", service.home), "");
        assert!(name.stdout.contains("Kept"), "{name:?}");
        assert!(!service.scratch.path("moo/running").exists());
        assert!(!service.scratch.path("out.db.control.sock").exists());
        eventually("every process to end", || service.processes().is_empty().then_some(()));
    }
}

#[test]
fn the_service_dies_with_the_world_even_while_its_parent_relays() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let mut service = Service::start_in(scratch, Way::Served, "-t 0 -r moo.crt -k moo.key", |_| {});
    let port = service.server.logged_port("To connect with TLS");
    let_anyone_in(&mut service.server.wizard());
    service.restart();
    let mut secure = join(Client::over(tls_stream(&service.scratch, "moo", port, "")));
    let world = service.restart();
    kill_process(Pid::from_raw(world as i32).unwrap(), Signal::KILL).unwrap();
    assert_eq!(service.server.wait_for_exit().signal(), Some(libc::SIGKILL));
    assert!(secure.rest().is_empty());
}

#[test]
fn the_world_dies_with_the_service_and_can_be_started_again() {
    let service = Service::start(Way::Served, "");
    let mut wizard = service.server.wizard();
    wizard.eval(r#"#2.name = "Kept";"#);
    service.restart();
    service.scratch.run("serve moo -p 0", "").assert_fails_naming(&["moo"]);
    service.server.signal(libc::SIGKILL);
    assert!(wizard.rest().is_empty());
    eventually("every process to end", || service.processes().is_empty().then_some(()));
    let again = service.scratch.start("serve moo -p 0");
    assert_eq!(again.wizard().eval("return #2.name;"), r#""Kept""#);
}

#[test]
fn a_fatal_signal_still_leads_to_a_panic_dump() {
    let mut service = Service::start(Way::Classic, "");
    let mut wizard = service.server.wizard();
    service.restart();
    // The keeper has passed a signal on, so it is at work.
    service.server.signal(libc::SIGUSR2);
    service.server.wait_for_log("due to remote request");
    wizard.eval(r#"#2.name = "Rescued";"#);
    service.server.signal(libc::SIGABRT);
    assert_eq!(service.server.wait_for_exit().signal(), Some(libc::SIGABRT));
    assert!(service.scratch.read("out.db.PANIC").contains("Rescued"));
}
