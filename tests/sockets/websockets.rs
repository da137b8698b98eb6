//! The WebSocket port, without a browser.

use std::io::{Read, Write};

use stampede_test_support::{Client, Scratch, eventually, socket_to};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::connections::toast_world;
use crate::tls::{make_certificate, tls_stream};

const ANNOUNCEMENT: &str = "To play in a browser";

pub fn open<S: Read + Write>(stream: S, origin: Option<&str>) -> Result<WebSocket<S>, String> {
    let mut request = "ws://moo.test:8080/".into_client_request().unwrap();
    if let Some(origin) = origin {
        request.headers_mut().insert("Origin", origin.parse().unwrap());
    }
    tungstenite::client(request, stream).map(|(socket, _)| socket).map_err(|error| error.to_string())
}

pub fn exchange(socket: &mut WebSocket<impl Read + Write>, message: impl Into<Message>) -> Message {
    socket.send(message.into()).unwrap();
    socket.read().unwrap()
}

fn play(stream: impl Read + Write) {
    let mut socket = open(stream, None).unwrap();
    assert!(exchange(&mut socket, "connect wizard").to_text().unwrap().starts_with("*** "));
    assert_eq!(exchange(&mut socket, ";\"é\""), Message::text("{1, \"é\"}\r\n"));
    assert_eq!(exchange(&mut socket, &b";\"\xe9\"\n"[..]), Message::from(&b"{1, \"\xe9\"}\r\n"[..]));
    assert_eq!(exchange(&mut socket, Message::Ping("there?".into())), Message::Pong("there?".into()));
}

#[test]
fn one_port_serves_with_and_without_tls() {
    let scratch = Scratch::new();
    make_certificate(&scratch, "moo");
    let (mut server, _) = toast_world(&scratch, "--websocket-port 0 -r moo.crt -k moo.key");
    let port = server.logged_port(ANNOUNCEMENT);
    play(socket_to(port));
    play(tls_stream(&scratch, "moo", port, ""));

    let (mut server, _) =
        toast_world(&scratch, "--websocket-port 0 -r moo.crt -k moo.key --websocket-tls-only");
    let port = server.logged_port(ANNOUNCEMENT);
    assert!(open(socket_to(port), None).is_err());
    play(tls_stream(&scratch, "moo", port, ""));
}

#[test]
fn either_side_can_close() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = toast_world(&scratch, "--websocket-port 0 --max-line-bytes 1000");
    let port = server.logged_port(ANNOUNCEMENT);
    let mut wait_for_count = |count: &str| {
        eventually(count, || (wizard.eval("return length(connected_players(1));") == count).then_some(()));
    };
    let [mut polite, mut wordy, mut booted] = [(); 3].map(|()| open(socket_to(port), None).unwrap());
    wait_for_count("4");
    assert!(exchange(&mut polite, Message::Close(None)).is_close());
    wordy.send("x".repeat(2000).into()).unwrap();
    wait_for_count("2");
    wizard.eval("boot_player(setremove(connected_players(1), player)[1]);");
    assert_eq!(booted.read().unwrap(), Message::text("*** Disconnected ***\r\n"));
    assert!(booted.read().unwrap().is_close());
}

#[test]
fn other_sites_need_permission() {
    let scratch = Scratch::new();
    let (mut server, _) = toast_world(&scratch, "--websocket-port 0 --websocket-origin https://friend.test");
    let port = server.logged_port(ANNOUNCEMENT);
    for origin in ["http://moo.test:8080", "https://friend.test"] {
        assert!(open(socket_to(port), Some(origin)).is_ok(), "{origin}");
    }
    for origin in ["https://stranger.test", "http://moo.test:9090", "null"] {
        assert!(open(socket_to(port), Some(origin)).unwrap_err().contains("403"), "{origin}");
    }
}

#[test]
fn only_the_page_is_served() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = toast_world(&scratch, "--websocket-port 0");
    let port = server.logged_port(ANNOUNCEMENT);
    let cases = [("GET /", "200"), ("GET /play.js?v=1", "200"), ("GET /../in.db", "404"), ("POST /", "405")];
    for (request, status) in cases {
        let mut client = Client::to_port(port);
        client.send(&format!("{request} HTTP/1.1\r\nHost: moo.test\r\nConnection: close\r\n"));
        assert!(client.line().starts_with(&format!("HTTP/1.1 {status}")), "{request}");
        client.skip_to("content-security-policy: default-src 'none'");
    }
    assert_eq!(wizard.eval("return connected_players(1);"), "{#2}");
}

#[test]
fn an_offered_subprotocol_is_answered_and_gets_binary_messages() {
    let scratch = Scratch::new();
    let (mut server, _) = toast_world(&scratch, "--websocket-port 0");
    let port = server.logged_port(ANNOUNCEMENT);
    for (offers, chosen) in [("binary", "binary"), ("base64, telnet, binary", "telnet")] {
        let mut request = "ws://moo.test:8080/".into_client_request().unwrap();
        request.headers_mut().insert("Sec-WebSocket-Protocol", offers.parse().unwrap());
        let (mut socket, reply) = tungstenite::client(request, socket_to(port)).unwrap();
        assert_eq!(reply.headers()["Sec-WebSocket-Protocol"], chosen);
        assert!(exchange(&mut socket, &b"connect wizard\r\n"[..]).is_binary());
        socket.send(Message::binary(&b";\"a\xff\xff"[..])).unwrap();
        assert_eq!(exchange(&mut socket, &b"b\"\r\n"[..]), Message::binary(&b"{1, \"ab\"}\r\n"[..]));
    }
}

#[test]
fn a_close_frame_says_why() {
    let scratch = Scratch::new();
    let (mut server, _) = toast_world(&scratch, "--websocket-port 0 --max-line-bytes 1000");
    let port = server.logged_port(ANNOUNCEMENT);
    let frame = |head: &[u8], payload: &[u8]| [head, &[0; 4], payload].concat();
    let fragments = [frame(b"\x01\xfe\x02\x58", &[b'x'; 600]), frame(b"\x80\xfe\x02\x58", &[b'x'; 600])];
    let cases = [
        (frame(b"\x81\xff\0\0\0\0\0\x10\0\0", &vec![b'x'; 1 << 20]), 1009),
        (fragments.concat(), 1009),
        (frame(b"\x81\x81", b"\xff"), 1007),
        (b"\x81\x01x".to_vec(), 1002),
        (frame(b"\x83\x80", b""), 1002),
        ([frame(b"\x81\x81", b"x"), frame(b"\x88\x82", &1001u16.to_be_bytes())].concat(), 1001),
        (frame(b"\x81\x94", b";boot_player(player)"), 1000),
    ];
    for (bytes, code) in cases {
        let mut socket = open(socket_to(port), None).unwrap();
        exchange(&mut socket, "connect wizard");
        socket.get_mut().write_all(&bytes).unwrap();
        let last = std::iter::repeat_with(|| socket.read().unwrap()).find(Message::is_close);
        assert!(
            matches!(&last, Some(Message::Close(Some(frame))) if u16::from(frame.code) == code),
            "{last:?}"
        );
    }
}
