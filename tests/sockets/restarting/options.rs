//! The binary and the options that the new server runs with.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use stampede_test_support::{Client, Scratch, eventually, free_port};

use super::{BOTH_WAYS, Service, Way, write_script};

#[test]
fn the_installed_binary_runs_without_the_options_of_a_first_start() {
    for way in BOTH_WAYS {
        let scratch = Scratch::new();
        write_script(&scratch, "newer", r#"echo "$@" >> arguments; ./real "$@""#);
        let service = Service::start_in(scratch, way, "-c once -O", |_| {});
        let mut wizard = service.server.wizard();
        service.install("newer");
        service.restart();
        service.restart();
        let place = if matches!(way, Way::Served) { "serve ./moo" } else { "in.db out.db" };
        let line =
            format!("{place} --dialect toaststunt --port 0 --ipv4 127.0.0.1 --no-ipv6 --no-outbound\n");
        assert_eq!(service.scratch.read("arguments"), line.repeat(2));
        assert_eq!(wizard.eval(r#"return `open_network_connection("127.0.0.1", 1) ! ANY';"#), "E_PERM");
        let socket = if matches!(way, Way::Served) { "moo/control.sock" } else { "out.db.control.sock" };
        assert_eq!(service.scratch.path(socket).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn new_options_replace_the_old_ones_and_then_stay() {
    let service = Service::start(Way::Served, "--promote-numbers");
    let mut wizard = service.server.wizard();
    let port = free_port();
    service.restart_with(&format!("-4 127.0.0.1 --no-ipv6 -p {port} -l new.log"));
    service.restart();
    assert_eq!(wizard.eval("return `1 + 1.0 ! ANY';"), "E_TYPE");
    assert_eq!(
        wizard.eval(r#"l = listeners(); return {length(l), l[1]["port"]};"#),
        format!("{{1, {port}}}")
    );
    assert!(TcpStream::connect(("127.0.0.1", service.server.port)).is_err());
    Client::to_port(port).logged_in();
    assert!(service.scratch.read("new.log").contains("REDIRECTED"));
}

#[test]
fn a_port_can_move_to_another_address_and_the_admin_pages_stay() {
    let mut service = Service::start(Way::Classic, "--admin 0");
    let admin = service.server.logged_port("The dashboard is at");
    let port = service.server.port;
    let is_healthy = |address| {
        let mut page = Client::over(TcpStream::connect((address, admin)).unwrap());
        page.send("GET /health HTTP/1.0\r\n");
        page.line().contains("200")
    };
    service.restart();
    eventually("health", || is_healthy("127.0.0.1").then_some(()));
    service.restart_with(&format!("-4 127.0.0.2 --no-ipv6 -p {port} --admin 127.0.0.2:{admin}"));
    let mut wizard = Client::over(TcpStream::connect(("127.0.0.2", port)).unwrap()).logged_in();
    assert_eq!(wizard.eval("return length(listeners());"), "1");
    assert!(TcpStream::connect(("127.0.0.1", port)).is_err());
    eventually("health", || is_healthy("127.0.0.2").then_some(()));
}
