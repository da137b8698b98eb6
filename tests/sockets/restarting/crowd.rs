//! Restarts while many players type and others keep arriving.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use stampede_test_support::{Client, Scratch, eventually};

use super::{BOTH_WAYS, Service, join, let_anyone_in};
use crate::tls::{make_certificate, tls_stream};

/// Types ahead in pieces that end anywhere, and checks each answer. Gives how many lines it typed.
fn type_until(is_over: &AtomicBool, mut client: Client<impl Read + Write>) -> usize {
    let mut random = fastrand::Rng::new();
    let mut count = 0;
    while !is_over.load(Relaxed) {
        let numbers = count..count + random.usize(1..20);
        let typed: String =
            numbers.clone().map(|number| format!(";{{{number}, $count = $count + 1}}[1]\r\n")).collect();
        typed.as_bytes().chunks(random.usize(5..90)).for_each(|piece| client.send_bytes(piece));
        count = numbers.end;
        numbers.for_each(|number| assert_eq!(client.line(), format!("{{1, {number}}}")));
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    count
}

#[test]
fn no_line_is_lost_or_repeated_and_nothing_leaks() {
    for way in BOTH_WAYS {
        let scratch = Scratch::new();
        make_certificate(&scratch, "moo");
        let mut service = Service::start_in(scratch, way, "-t 0 -r moo.crt -k moo.key --admin 0", |_| {});
        let tls_port = service.server.logged_port("To connect with TLS");
        let mut wizard = service.server.wizard();
        let_anyone_in(&mut wizard);
        wizard.eval(r#"add_property(#0, "count", 0, {#2, "r"});"#);
        // More than go in one batch of descriptors.
        let mut idle: Vec<_> = (0..270).map(|_| join(service.server.connect())).collect();
        let descriptors = |process| std::fs::read_dir(format!("/proc/{process}/fd")).unwrap().count();
        let process = service.restart();
        wizard.eval("return 0;");
        let at_first = descriptors(process);

        let is_over = &AtomicBool::new(false);
        let port = service.server.port;
        let secure = || join(Client::over(tls_stream(&service.scratch, "moo", tls_port, "")));
        let typed: usize = std::thread::scope(|scope| {
            let mut typists = Vec::new();
            for _ in 0..3 {
                let plain = join(Client::to_port(port));
                typists.push(scope.spawn(move || type_until(is_over, plain)));
            }
            let relayed = secure();
            typists.push(scope.spawn(move || type_until(is_over, relayed)));
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    assert_eq!(join(Client::to_port(port)).eval("return 1;"), "1");
                    assert_eq!(secure().eval("return 2;"), "2");
                }
            });
            let outcomes: Vec<_> = (0..6).map(|_| service.try_restart("")).collect();
            is_over.store(true, Relaxed);
            assert!(outcomes.iter().all(|outcome| outcome.code == Some(0)), "{outcomes:?}");
            typists.into_iter().map(|typist| typist.join().unwrap()).sum()
        });
        assert_eq!(wizard.eval("return $count;"), typed.to_string());
        idle.iter_mut().for_each(|client| assert_eq!(client.eval("return 3;"), "3"));
        let process = service.restart();
        eventually("the old processes to end", || (service.processes().len() == 2).then_some(()));
        eventually("descriptors to be closed", || (descriptors(process) <= at_first).then_some(()));
        assert!(descriptors(service.server.process_id()) < 30);
    }
}
