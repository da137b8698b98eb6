//! Clients that misbehave. Each must cost bounded memory while the wizard is still answered.

use std::io::{ErrorKind, Write};
use std::os::unix::process::CommandExt;
use std::time::Duration;

use socket2::SockRef;
use stampede_test_support::{CLASSIC, Client, Scratch, eventually, socket_to};

use crate::connections::{ECHOING_LOGIN, toast_world};

const FULL: &str = "*** Sorry, but the server cannot accept any more connections right now.";

/// Far less than the tests send, and far more than the server should keep.
const MEMORY_ALLOWANCE_KILOBYTES: usize = 40_000;

/// The connection that is not the wizard's.
const STRANGER: &str = "setremove(connected_players(1), player)[1]";

fn wait_for_connections(wizard: &mut Client, count: usize) {
    let count = count.to_string();
    eventually(&count, || (wizard.eval("return length(connected_players(1));") == count).then_some(()));
}

fn spam(wizard: &mut Client, lines: usize) {
    wizard.eval(&format!(
        r#"line = "x"; for i in [1..14] line = line + line; endfor deaf = {STRANGER};
           for i in [1..{lines}] notify(deaf, line); i % 100 || suspend(0); endfor notify(deaf, "the end");"#
    ));
}

#[test]
fn a_client_that_never_reads_loses_its_oldest_output() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "--jit off");
    let mut deaf = server.connect();
    wait_for_connections(&mut wizard, 2);
    let before = server.resident_kilobytes();
    spam(&mut wizard, 20_000);
    assert!(server.resident_kilobytes() < before + MEMORY_ALLOWANCE_KILOBYTES);
    eventually("a refusal", || {
        spam(&mut wizard, 10);
        let full = format!(r#"s = "x"; for i in [1..16] s = s + s; endfor return notify({STRANGER}, s, 1);"#);
        (wizard.eval(&full) == "0").then_some(())
    });
    deaf.skip_to(">> Network buffer overflow: ");
    deaf.skip_to("the end");
}

#[test]
fn a_client_that_drops_in_mid_write_is_forgotten() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    let mut rude = server.connect();
    wait_for_connections(&mut wizard, 2);
    spam(&mut wizard, 1000);
    SockRef::from(&*rude.stream()).set_linger(Some(Duration::ZERO)).unwrap();
    drop(rude);
    wait_for_connections(&mut wizard, 1);
}

#[test]
fn a_flood_is_held_back_by_tcp() {
    for line in ["\n", "look\n", "#$#out of band\n", "\u{ff}"] {
        let scratch = Scratch::new();
        let (server, mut wizard) = toast_world(&scratch, "--jit off");
        let slow = "for i in [1..50000] endfor";
        ["do_login_command", "do_out_of_band_command"]
            .into_iter()
            .for_each(|verb| wizard.program(verb, slow));
        let before = server.resident_kilobytes();
        let mut flooder = socket_to(server.port);
        flooder.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
        let unit = if line == "\u{ff}" { b"\xff\xf1" } else { line.as_bytes() };
        let burst = unit.repeat(100_000);
        let refusal = (0..2000).find_map(|_| flooder.write_all(&burst).err());
        assert_eq!(refusal.map(|error| error.kind()), Some(ErrorKind::WouldBlock), "{line:?}");
        assert_eq!(wizard.eval("return 1;"), "1");
        assert!(server.resident_kilobytes() < before + MEMORY_ALLOWANCE_KILOBYTES, "{line:?}");
    }
}

#[test]
fn an_endless_line_or_subnegotiation_ends_the_connection() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "--max-line-bytes 100000");
    wizard.program("do_login_command", ECHOING_LOGIN);
    for start in [&b"x"[..], b"\xff\xfa"] {
        let mut client = server.connect();
        client.send(&"y".repeat(100_000));
        assert_eq!(client.line().len(), 100_002);
        client.send_bytes(&[start, &[b'x'; 100_000]].concat());
        assert_eq!(client.rest(), ["*** Line too long: the limit is 100000 bytes ***"]);
    }
    wait_for_connections(&mut wizard, 1);
}

#[test]
fn a_client_that_never_logs_in_is_timed_out() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.eval(r#"add_property($server_options, "connect_timeout", 1, {player, "r"});"#);
    assert_eq!(server.connect().rest(), ["*** Timed-out waiting for login. ***"]);
}

#[test]
fn connections_are_limited_by_address_and_in_all() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) =
        toast_world(&scratch, "--max-connections-per-address 2 --max-connections 4");
    let mut held = vec![server.connect_from("127.0.0.2"), server.connect_from("127.0.0.2")];
    wait_for_connections(&mut wizard, 3);
    assert_eq!(server.connect_from("127.0.0.2").rest()[0], FULL);
    server.wait_for_log("(--max-connections-per-address)");
    held.push(server.connect_from("127.0.0.3"));
    wait_for_connections(&mut wizard, 4);
    wizard.eval(r#"add_property($server_options, "server_full_msg", "No room.", {player, "r"});"#);
    eventually("the new message", || (server.connect().rest() == ["No room."]).then_some(()));
}

#[test]
fn running_out_of_descriptors_is_survived() {
    // The first keeps some in reserve, and the second lets clients take them all.
    for (options, complaint) in [("", "SERVER FULL"), ("--max-connections 1000", "Too many open files")] {
        let scratch = Scratch::new();
        let mut command = scratch.command(&format!("{CLASSIC} {options}"));
        // SAFETY: setrlimit() may be called between fork and exec, and keeps no pointer.
        unsafe {
            command.pre_exec(|| {
                libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: 64, rlim_max: 64 });
                Ok(())
            })
        };
        let mut server = scratch.start_command(command);
        let mut wizard = server.wizard();
        let crowd: Vec<Client> = (0..100).map(|_| server.connect()).collect();
        server.wait_for_log(complaint);
        wizard.eval("dump_database();");
        server.wait_for_log(if options.is_empty() { " finished" } else { "CHECKPOINTING failed" });
        drop(crowd);
        wait_for_connections(&mut wizard, 1);
        wizard.program("do_login_command", r#"notify(player, "welcome");"#);
        eventually("a welcome", || (server.connect().line() == "welcome").then_some(()));
    }
}
