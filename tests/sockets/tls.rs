//! TLS, with the `openssl` program making the certificates and acting as the client.

use std::process::Command;

use stampede_test_support::{CLASSIC, Client, Program, Scratch, free_port, socket_to};

use crate::connections::toast_world;

/// Writes `NAME.crt` and `NAME.key`, self-signed for 127.0.0.1.
pub fn make_certificate(scratch: &Scratch, name: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE -keyout {name}.key -out {name}.crt"
    );
    let mut openssl = Command::new("openssl");
    assert!(
        openssl.args(arguments.split(' ')).current_dir(scratch.path("")).output().unwrap().status.success()
    );
}

/// A client that trusts only the certificate `name`.
pub fn tls_stream(scratch: &Scratch, name: &str, port: u16, options: &str) -> Program {
    let trusted = scratch.path(&format!("{name}.crt")).display().to_string();
    Program::start(&format!(
        "openssl s_client -quiet -verify_return_error -partial_chain -CAfile '{trusted}' -connect 127.0.0.1:{port} {options}"
    ))
}

fn install(scratch: &Scratch, name: &str) {
    make_certificate(scratch, name);
    for kind in ["crt", "key"] {
        scratch.write(&format!("live.{kind}"), scratch.read(&format!("{name}.{kind}")));
    }
}

#[test]
fn both_versions_carry_a_session_and_the_world_can_see_which() {
    let scratch = Scratch::new();
    install(&scratch, "moo");
    let (mut server, _) = toast_world(&scratch, "-t 0 -r live.crt -k live.key");
    let port = server.logged_port("To connect with TLS");
    for (option, version) in [("-tls1_2", "\"TLSv1.2\""), ("-tls1_3", "\"TLSv1.3\"")] {
        let mut wizard = Client::over(tls_stream(&scratch, "moo", port, option)).logged_in();
        assert_eq!(wizard.eval(r#"return connection_info(player)["TLS"]["version"];"#), version);
        assert_eq!(
            wizard.eval(r#"s = "é"; for i in [1..17] s = s + s; endfor return s;"#).len(),
            (2 << 17) + 2
        );
    }
}

#[test]
fn a_renewed_certificate_is_used_and_a_broken_one_is_not() {
    let scratch = Scratch::new();
    install(&scratch, "first");
    let (mut server, _) = toast_world(&scratch, "-t 0 -r live.crt -k live.key");
    let port = server.logged_port("To connect with TLS");
    let log_in = |name| Client::over(tls_stream(&scratch, name, port, "")).logged_in();
    log_in("first");
    install(&scratch, "second");
    log_in("second");
    scratch.write("live.key", scratch.read("first.key"));
    log_in("second");
    server.wait_for_log("TLS: Keeping the old certificate");
}

#[test]
fn files_from_a_windows_editor_work() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let marked = |name| format!("\u{feff}{}", scratch.read(name).replace('\n', "\r\n"));
    scratch.write("live.crt", marked("moo.crt"));
    scratch
        .write("live.key", marked("moo.key").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let (mut server, _) = toast_world(&scratch, "-t 0 -r live.crt -k live.key");
    Client::over(tls_stream(&scratch, "moo", server.logged_port("To connect with TLS"), "")).logged_in();
}

#[test]
fn an_unusable_certificate_stops_the_start() {
    let scratch = Scratch::new();
    ["one", "two"].into_iter().for_each(|name| make_certificate(&scratch, name));
    let cases = [
        ("none.crt", "one.key", "none.crt"),
        ("in.db", "one.key", "no PEM"),
        ("one.crt", "two.key", "two.key"),
    ];
    for (certificate, key, cause) in cases {
        scratch.run(&format!("{CLASSIC} -t 0 -r {certificate} -k {key}"), "").assert_fails_naming(&[cause]);
    }
}

#[test]
fn stalled_and_plain_clients_are_dropped_before_the_world_sees_them() {
    let scratch = Scratch::new();
    install(&scratch, "moo");
    let (mut server, mut wizard) =
        toast_world(&scratch, "-t 0 -r live.crt -k live.key --handshake-seconds 1");
    let port = server.logged_port("To connect with TLS");
    let [mut stalled, mut plain] = [(); 2].map(|()| Client::over(socket_to(port)));
    stalled.send_bytes(b"\x16\x03");
    plain.send("connect wizard");
    assert_eq!(wizard.eval("return connected_players(1);"), "{#2}");
    assert!(stalled.rest().is_empty());
    server.wait_for_log("HANDSHAKE failed with 127.0.0.1");
}

#[test]
fn the_world_can_listen_with_tls_and_connect_to_whom_the_system_trusts() {
    let (theirs, ours) = (Scratch::new(), Scratch::new());
    ["known", "unknown"].into_iter().for_each(|name| make_certificate(&theirs, name));
    let (_their_server, mut their_wizard) = toast_world(&theirs, "");
    their_wizard.program("do_login_command", r#"notify(player, "hello over TLS");"#);
    let mut command = ours.command(&format!("{CLASSIC} --dialect toaststunt"));
    command.env_clear().env("SSL_CERT_FILE", theirs.path("known.crt"));
    let our_server = ours.start_command(command);
    let mut our_wizard = our_server.wizard();
    for (name, expected) in [("known", "\"hello over TLS\""), ("unknown", "E_INVARG")] {
        let options = format!(r#"["TLS" -> 1, "certificate" -> "{name}.crt", "key" -> "{name}.key"]"#);
        let port = free_port();
        their_wizard.eval(&format!("listen(#0, {port}, {options});"));
        let call =
            format!(r#"return `read(open_network_connection("127.0.0.1", {port}, ["TLS" -> 1])) ! ANY';"#);
        assert_eq!(our_wizard.eval(&call), expected);
        // Past the handshake, a MOO's greeting is no HTTP.
        let message = our_wizard.eval(&format!(r#"return curl("https://127.0.0.1:{port}")["message"];"#));
        let refusal = if name == "known" { "Unsupported protocol" } else { "SSL peer certificate" };
        assert!(message.contains(refusal), "{message}");
    }
}
