//! `stampede record` and `--record`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};
use std::os::unix::fs::PermissionsExt;

use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually, free_port, patient, socket_to};

use crate::connections::toast_world;
use crate::tls::{make_certificate, tls_stream};
use crate::websockets;

/// A file's events, without checksums and times, and with `*` for each masked password.
pub fn events(scratch: &Scratch, name: &str) -> Vec<String> {
    let text = scratch.read(name).replace("Masked_pw7", "*");
    let entries = text.lines().skip(1).filter_map(|line| line.splitn(3, ' ').nth(2));
    entries.filter(|entry| !entry.starts_with("0 note")).map(String::from).collect()
}

#[track_caller]
pub fn wait_for_event(scratch: &Scratch, name: &str, event: &str) -> Vec<String> {
    eventually(event, || Some(events(scratch, name)).filter(|events| events.iter().any(|one| one == event)))
}

fn mode(scratch: &Scratch, name: &str) -> u32 {
    scratch.path(name).metadata().unwrap().permissions().mode() & 0o777
}

fn stop(server: &mut Server) {
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());
}

/// A relay, with the test as its server.
struct Relayed {
    relay: Server,
    listener: TcpListener,
}

impl Relayed {
    fn start(scratch: &Scratch, options: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let to = listener.local_addr().unwrap();
        Self { relay: scratch.start(&format!("record play.rec --listen 0 --to {to} {options}")), listener }
    }

    /// The client's end and the server's.
    fn connect(&self) -> (Client, Client) {
        (self.relay.connect(), Client::over(patient(self.listener.accept().unwrap().0)))
    }

    fn log_in(&self) -> (Client, Client) {
        let (mut client, mut server) = self.connect();
        pass(&mut client, &mut server, "connect Ann hunter2");
        pass(&mut server, &mut client, "*** Connected ***");
        (client, server)
    }
}

#[track_caller]
fn pass(from: &mut Client, to: &mut Client, line: &str) {
    from.send(line);
    assert_eq!(to.line(), line);
}

/// Sends the bytes and closes that direction, while the other end reads.
fn pass_to_the_end(from: &mut Client, to: &mut Client, bytes: &[u8]) {
    let mut received = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            from.send_bytes(bytes);
            from.stream().shutdown(Shutdown::Write).unwrap();
        });
        to.stream().read_to_end(&mut received).unwrap();
    });
    assert!(received == bytes);
}

#[test]
fn the_relay_records_clean_lines_with_no_password() {
    let scratch = Scratch::new();
    let mut relayed = Relayed::start(&scratch, "--mask '^@pin (.*)' --mask diary");
    assert!(relayed.relay.log().contains("listening on 127.0.0.1:"));
    let (mut client, mut server) = relayed.log_in();
    client.send_bytes(b"lo\xff\xfb\x1fox\x08k\r\0@password hunter2 next\n@pin 1234\nread diary\n");
    server.skip_to("diary");
    // They are there while the relay runs.
    wait_for_event(&scratch, "play.rec", "1 withheld");
    relayed.relay.signal(libc::SIGINT);
    assert!(relayed.relay.wait_for_exit().success());
    let expected = [
        "1 open",
        "1 connect ? password Ann",
        "1 input look",
        "1 input @password * *",
        "1 input @pin *",
        "1 withheld",
        "1 close",
    ];
    assert_eq!(events(&scratch, "play.rec"), expected);
    assert_eq!(mode(&scratch, "play.rec"), 0o600);
}

#[test]
fn every_byte_passes_and_either_side_can_close_first() {
    let scratch = Scratch::new();
    let relayed = Relayed::start(&scratch, "");
    let mut random = fastrand::Rng::with_seed(1);
    let bytes: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(300_000).collect();
    let (mut client, mut server) = relayed.connect();
    pass_to_the_end(&mut client, &mut server, &bytes);
    pass_to_the_end(&mut server, &mut client, &bytes);
    let (mut client, mut server) = relayed.log_in();
    pass_to_the_end(&mut server, &mut client, &bytes);
    pass_to_the_end(&mut client, &mut server, &bytes);
}

#[test]
fn an_endless_line_and_a_flood_take_little_memory() {
    let scratch = Scratch::new();
    let relayed = Relayed::start(&scratch, "");
    let (mut client, mut server) = relayed.log_in();
    pass(&mut client, &mut server, "look");
    let before = relayed.relay.peak_kilobytes();
    pass_to_the_end(&mut client, &mut server, &[&vec![b'x'; 24 << 20][..], b"\nsay done\n"].concat());
    let (mut client, mut server) = relayed.connect();
    pass_to_the_end(&mut client, &mut server, format!("{}\n", "y".repeat(4000)).repeat(6000).as_bytes());
    assert!(relayed.relay.peak_kilobytes() < before + (16 << 10));
    assert_eq!(
        wait_for_event(&scratch, "play.rec", "2 open")[3..],
        ["1 withheld", "1 input say done", "2 open"]
    );
}

#[test]
fn a_long_script_sent_with_its_login_is_recorded_whole() {
    let (world, scratch) = (Scratch::new(), Scratch::new());
    let server = world.start(CLASSIC);
    let mut relay = scratch.start(&format!("record play.rec --listen 0 --to 127.0.0.1:{}", server.port));
    let commands: String = (0..3000).map(|number| format!(";{}{number}\n", " ".repeat(300))).collect();
    let mut client = relay.connect();
    let mut sender = client.stream().try_clone().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(format!("connect wizard\n{commands}").as_bytes()).unwrap());
        client.skip_to("{1, 2999}");
    });
    stop(&mut relay);
    let events = events(&scratch, "play.rec");
    assert!(events.iter().filter_map(|event| event.strip_prefix("1 input ")).eq(commands.lines()));
}

#[test]
fn a_proxy_header_names_the_client() {
    let scratch = Scratch::new();
    let relayed = Relayed::start(&scratch, "--proxy-header --max-connections 1");
    let (mut client, mut server) = relayed.connect();
    let port = client.stream().local_addr().unwrap().port();
    assert_eq!(server.line(), format!("PROXY TCP4 127.0.0.1 127.0.0.1 {port} {}", relayed.relay.port));
    assert!(relayed.relay.connect().line().contains("too many"));
}

#[test]
fn the_relay_outlasts_its_server() {
    let scratch = Scratch::new();
    // Bound, so that the port stays ours, and not listening yet.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    let to = socket.local_addr().unwrap().as_socket().unwrap();
    let relay = scratch.start(&format!("record play.rec --listen 0 --to {to}"));
    for _ in 0..2 {
        assert!(relay.connect().rest()[0].contains("not answering"));
    }
    socket.listen(1).unwrap();
    let relayed = Relayed { relay, listener: socket.into() };
    let (mut client, server) = relayed.log_in();
    drop(server);
    assert_eq!(client.next_line(), None);
    wait_for_event(&scratch, "play.rec", "1 close");
    assert_eq!(relayed.relay.log().matches("Cannot reach").count(), 1);
}

#[test]
fn a_full_disk_ends_the_recording_and_a_later_run_mends_it() {
    let scratch = Scratch::new();
    let mut relayed = Relayed::start(&scratch, "");
    relayed.relay.limit_file_size(2000);
    let (mut client, mut server) = relayed.log_in();
    pass(&mut client, &mut server, &format!("say {}", "x".repeat(3000)));
    relayed.relay.wait_for_log("The recording has ended, and play goes on");
    pass(&mut client, &mut server, "look");
    relayed.log_in();
    stop(&mut relayed.relay);
    assert_eq!(relayed.relay.log().matches("has ended").count(), 1);

    std::fs::set_permissions(scratch.path("play.rec"), PermissionsExt::from_mode(0o644)).unwrap();
    let relayed = Relayed::start(&scratch, "");
    let _open = relayed.connect();
    assert_eq!(
        wait_for_event(&scratch, "play.rec", "2 open"),
        ["1 open", "1 connect ? password Ann", "1 close", "2 open"]
    );
    assert_eq!(mode(&scratch, "play.rec"), 0o600);
}

#[test]
fn a_file_that_cannot_take_a_recording_is_refused_unchanged() {
    let scratch = Scratch::new();
    let relayed = Relayed::start(&scratch, "");
    let _open = relayed.connect();
    wait_for_event(&scratch, "play.rec", "1 open");
    scratch.write("damaged.rec", scratch.read("play.rec").replace("open", "oqen"));
    scratch.write("notes", "look\n");
    let to = relayed.listener.local_addr().unwrap();
    let causes = [
        ("play.rec", "another process"),
        ("damaged.rec", "line 3"),
        ("notes", "not a recording"),
        ("in.db", "is a database"),
        (".", "not an ordinary file"),
        ("missing/play.rec", "No such file"),
    ];
    for (name, cause) in causes {
        let before = scratch.read(name);
        for command in [format!("record {name} --listen 0 --to {to}"), format!("{CLASSIC} --record {name}")] {
            scratch.run(&command, "").assert_fails_naming(&[name, cause]);
        }
        assert_eq!(scratch.read(name), before);
    }
    scratch
        .run(&format!("record new.rec --listen {to} --to {to}"), "")
        .assert_fails_naming(&["cannot listen"]);
    scratch
        .run(&format!("{CLASSIC} --record new.rec --mask '('"), "")
        .assert_fails_naming(&["unclosed group"]);
    scratch.run(&format!("{CLASSIC} --record out.db"), "").assert_fails_naming(&["OUT.db"]);
    let port = free_port();
    scratch
        .run(&format!("record new.rec --listen {port} --to {port}"), "")
        .assert_fails_naming(&["own port"]);
    assert!(!scratch.path("new.rec").exists());
}

#[test]
fn a_server_records_what_ran_and_knows_who_typed_it() {
    let scratch = Scratch::new();
    let mut server = scratch.start("serve moo -O -p 0 --record moo/play.rec");
    let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
    let mut wizard = server.connect();
    let ask = r#";set_connection_option(player, "client-echo", 0) || read() && set_connection_option(player, "client-echo", 1)"#;
    let force = r#";force_input(player, "say forced")"#;
    wizard.send(&format!("conect wizard {password}\nconnect wizard {password}\n{ask}\nunheard of\n{force}"));
    wizard.skip_to("forced");
    let mut ann = server.connect();
    ann.send("create Ann hunter2\nsay hunter2");
    ann.skip_to("hunter2");
    stop(&mut server);
    let mut events = events(&scratch, "moo/play.rec");
    let creation = events.remove(6);
    assert!(creation.starts_with("2 create #") && creation.ends_with(" password Ann"), "{creation}");
    let (ask, force) = (format!("1 input {ask}"), format!("1 input {force}"));
    let expected = [
        "1 open",
        "1 connect #3 password Wizard",
        &ask,
        "1 input *",
        &force,
        "2 open",
        "2 input say *",
        "1 close",
        "2 close",
    ];
    assert_eq!(events, expected);
    assert_eq!(mode(&scratch, "moo/play.rec"), 0o600);
}

#[test]
fn a_server_records_tls_and_websockets_and_plays_on_with_a_full_disk() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let (mut server, _) =
        toast_world(&scratch, "--record play.rec -t 0 --websocket-port 0 -r moo.crt -k moo.key");
    let port = server.logged_port("To connect with TLS");
    let mut secure = Client::over(tls_stream(&scratch, "moo", port, "")).logged_in();
    secure.send(";1");
    wait_for_event(&scratch, "play.rec", "2 input ;1");
    let mut browser = websockets::open(socket_to(server.logged_port("To play in a browser")), None).unwrap();
    websockets::exchange(&mut browser, "connect wizard");
    websockets::exchange(&mut browser, ";2");
    wait_for_event(&scratch, "play.rec", "3 input ;2");

    server.limit_file_size(10_000);
    let mut wizard = server.wizard();
    wizard.eval(&format!("return length(\"{}\");", "x".repeat(10_000)));
    server.wait_for_log("The recording has ended, and play goes on");
    assert_eq!(wizard.eval("return 6 * 7;"), "42");
}
