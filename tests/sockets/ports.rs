//! Listeners, outbound connections, IPv6 and proxies.

use std::io::ErrorKind;
use std::net::{Shutdown, TcpListener, TcpStream};

use socket2::SockRef;
use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually, free_port, patient};

use crate::connections::toast_world;

const ADDRESS_GREETING: &str = r#"if (args == {"connect", "wizard"}) return #2; endif
    notify(player, connection_info(player)["destination_ip"] + " " + argstr);"#;

#[test]
fn the_world_opens_and_closes_ports() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    wizard.program("do_login_command", ADDRESS_GREETING);
    let port = free_port();
    wizard.eval(&format!("listen(#0, {port});"));
    let mut early = Client::to_port(port);
    assert_eq!(early.line(), "127.0.0.1 ");
    wizard.eval(&format!("unlisten({port}); listen(#0, {port}); unlisten({port});"));
    assert_eq!(TcpStream::connect(("127.0.0.1", port)).unwrap_err().kind(), ErrorKind::ConnectionRefused);
    early.send("still here");
    assert_eq!(early.line(), "127.0.0.1 still here");
    assert_eq!(wizard.eval(&format!("return `listen(#0, {}) ! ANY';", server.port)), "E_INVARG");
}

#[test]
fn an_outbound_connection_carries_lines_both_ways() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let open = format!(r#"open_network_connection("localhost", {})"#, listener.local_addr().unwrap().port());
    wizard.begin(&format!(
        r#"link = {open}; notify(link, "ping"); return {{read(link), `read(link) ! ANY'}};"#
    ));
    let mut far_end = Client::over(patient(listener.accept().unwrap().0));
    assert_eq!(far_end.line(), "ping");
    far_end.send("pong");
    // Closing it is not enough, while another test is starting a program that has a copy.
    SockRef::from(&listener).shutdown(Shutdown::Both).unwrap();
    drop(far_end);
    assert_eq!(wizard.line(), r#"{1, {1, {"pong", E_INVARG}}}"#);
    assert_eq!(wizard.eval(&format!("return `{open} ! ANY';")), "E_INVARG");
}

#[test]
fn a_command_typed_while_a_connection_times_out_is_not_overlooked() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    wizard.eval(r#"add_property($server_options, "outbound_connect_timeout", 1, {player, "r"});"#);
    wizard.send(&format!(r#";`open_network_connection("127.0.0.1", {port}, ["TLS" -> 1]) ! ANY'"#));
    let _silent = listener.accept().unwrap();
    wizard.send(";2");
    assert_eq!([wizard.line(), wizard.line()], ["{1, E_INVARG}", "{1, 2}"]);
}

const SUSPEND_BUILTINS: &str =
    r#"add_property($server_options, "suspend_blocking_builtins", 1, {player, "r"});"#;

#[test]
fn a_connection_opened_while_its_task_waits_is_seen_by_that_task_first() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let open = format!(r#"open_network_connection("127.0.0.1", {})"#, listener.local_addr().unwrap().port());
    wizard.eval(SUSPEND_BUILTINS);
    wizard.begin(&format!(r#"link = {open}; notify(link, "ping"); return read(link);"#));
    let mut far_end = Client::over(patient(listener.accept().unwrap().0));
    far_end.send("banner");
    assert_eq!(far_end.line(), "ping");
    assert_eq!(wizard.line(), r#"{1, {1, "banner"}}"#);

    SockRef::from(&listener).shutdown(Shutdown::Both).unwrap();
    let attempt = format!("try {open}; except e (ANY) return e[1..3]; endtry");
    let refusal = wizard.eval(&attempt);
    assert!(refusal.starts_with(r#"{E_INVARG, "Connection failure""#), "{refusal}");
    assert_eq!(wizard.eval(&format!("set_thread_mode(0); {attempt}")), refusal);
}

#[test]
fn play_goes_on_while_a_connection_opens_and_a_killed_tasks_is_closed() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = toast_world(&scratch, "");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    wizard.eval(SUSPEND_BUILTINS);
    wizard.eval(r#"add_property($server_options, "outbound_connect_timeout", 3600, {player, "r"});"#);
    wizard.eval(&format!(r#"fork (0) open_network_connection("127.0.0.1", {port}, ["TLS" -> 1]); endfork"#));
    let _silent = listener.accept().unwrap();
    assert_eq!(wizard.eval("return queued_tasks()[1][2];"), r#""waiting on a connection""#);

    wizard.eval(&format!(
        r#"fork opener (0) open_network_connection("127.0.0.1", {port}); endfork suspend(0); kill_task(opener);"#
    ));
    assert_eq!(Client::over(patient(listener.accept().unwrap().0)).next_line(), None);
    assert_eq!(wizard.eval("return connected_players(1);"), "{#2}");
}

#[test]
fn outbound_connections_follow_the_flags_and_the_dialect() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let attempt = format!(r#"return `open_network_connection("127.0.0.1", {port}) < #0 ! ANY';"#);
    for (options, expected) in [("", "E_PERM"), ("+O", "1"), ("--dialect toaststunt -O", "E_PERM")] {
        let scratch = Scratch::new();
        assert_eq!(
            scratch.start(&format!("{CLASSIC} {options}")).wizard().eval(&attempt),
            expected,
            "{options}"
        );
    }
}

#[test]
fn ipv6_clients_are_served_or_its_absence_is_named() {
    let scratch = Scratch::new();
    let arguments = "in.db out.db --dialect toaststunt -4 127.0.0.1 -6 ::1 -p 0";
    if TcpListener::bind("[::1]:0").is_err() {
        return scratch.run(arguments, "").assert_fails_naming(&["cannot listen on ::1"]);
    }
    let mut server = scratch.start(arguments);
    server.wait_for_log("[::1]");
    let mut wizard = Client::over(patient(TcpStream::connect(("::1", server.port)).unwrap())).logged_in();
    assert_eq!(wizard.eval(r#"return connection_info(player)["protocol"];"#), "\"IPv6\"");
}

#[test]
fn only_a_trusted_proxy_may_name_the_client() {
    const HEADER: &str = "PROXY TCP4 127.0.0.9 127.0.0.1 4000 7777";
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "--trusted-proxy 127.0.0.2");
    wizard.program("do_login_command", ADDRESS_GREETING);
    let mut impostor = server.connect();
    impostor.send(HEADER);
    assert_eq!([impostor.line(), impostor.line()], ["127.0.0.1 ".to_owned(), format!("127.0.0.1 {HEADER}")]);

    let mut proxy = server.connect_from("127.0.0.2");
    proxy.send(&format!("{HEADER}\r\nlook"));
    assert_eq!([proxy.line(), proxy.line()], ["127.0.0.9 ", "127.0.0.9 look"]);
}

#[test]
fn a_proxy_may_write_ipv4_addresses_as_ipv6_ones() {
    const TEXT: &[u8] = b"PROXY TCP6 ::ffff:127.0.0.9 ::ffff:127.0.0.1 4000 7777\r\n";
    let mapped = |last| std::net::Ipv4Addr::new(127, 0, 0, last).to_ipv6_mapped().octets();
    let binary =
        [&b"\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24"[..], &mapped(9), &mapped(1), b"\x0f\xa0\x1e\x61"].concat();
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "--trusted-proxy ::ffff:127.0.0.2");
    wizard.eval(r#"add_property($server_options, "trusted_proxies", {"::FFFF:127.0.0.3"}, {player, "r"});"#);
    wizard.program(
        "do_login_command",
        r#"info = connection_info(player);
           notify(player, tostr(connection_name(player), " ", info["destination_ip"], " ", info["protocol"]));"#,
    );
    for (proxy, header) in [("127.0.0.2", TEXT), ("127.0.0.2", &binary), ("127.0.0.3", TEXT)] {
        let mut client = server.connect_from(proxy);
        client.send_bytes(header);
        assert_eq!(client.line(), "127.0.0.9 127.0.0.9 IPv4");
    }
}

#[test]
fn keep_alives_reach_the_socket() {
    let scratch = Scratch::new();
    let (server, mut wizard) = toast_world(&scratch, "");
    assert!(!has_keep_alive_timer(&server));
    wizard.eval(r#"set_connection_option(player, "keep-alive", ["idle" -> 600]);"#);
    eventually("the timer", || has_keep_alive_timer(&server).then_some(()));

    let (server, _wizard) = toast_world(&scratch, "--keep-alive 600");
    eventually("the timer", || has_keep_alive_timer(&server).then_some(()));
}

fn has_keep_alive_timer(server: &Server) -> bool {
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let mut sockets = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    sockets
        .any(|fields| fields[1].ends_with(&format!(":{:04X}", server.port)) && fields[5].starts_with("02:"))
}
