//! Feeds the telnet decoder random streams, cut at random places, and a live server random bytes on each kind
//! of port.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::time::Duration;

use fastrand::Rng;
use stampede::net::telnet::{Decoder, Frame};
use stampede_test_support::settings::seeds;
use stampede_test_support::{CLASSIC, Client, Scratch, eventually};

const LIMIT: usize = 200;
const SPECIAL_BYTES: &[u8] = b"\xff\xff\xff\xfa\xf0\xfb\xfe\r\n\0\x08\x7f\xc3\xa9a ";
const UPGRADE: &[u8] = b"GET / HTTP/1.1\r\nHost: moo\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
    Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

/// What a well-behaved client might send first, so that the noise reaches past the handshakes.
const OPENINGS: [&[u8]; 5] = [
    b"PROXY TCP4 127.0.0.9 127.0.0.1 4000 7777\r\n",
    b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\x7f\0\0\x09\x7f\0\0\x01\x12\x34\x1e\x61",
    UPGRADE,
    b"\x81\x84\0\0\0\0look",
    b"\x82\x85\0\0\0\0\xff\xfb\x01a\n",
];

#[derive(Debug, PartialEq)]
enum Seen {
    Line(Vec<u8>),
    Command(Vec<u8>),
    TooLong,
}

/// Runs `quick_cases` cases, or as many as fit in STAMPEDE_SECONDS, resting between them for `pause`.
fn fuzz(quick_cases: u64, pause: Duration, mut case: impl FnMut(u64, &mut Rng)) {
    for seed in seeds(quick_cases) {
        case(seed, &mut Rng::with_seed(seed));
        std::thread::sleep(pause);
    }
}

fn noise(random: &mut Rng, longest: usize) -> Vec<u8> {
    let tame = random.u8(..);
    let length = random.usize(..=longest);
    (0..length)
        .map(|_| if random.u8(..) < tame { *random.choice(SPECIAL_BYTES).unwrap() } else { random.u8(..) })
        .collect()
}

fn decode(mut bytes: &[u8], mut packet_size: impl FnMut() -> usize) -> Vec<Seen> {
    let (mut decoder, mut seen) = (Decoder::new(LIMIT), Vec::new());
    while let Some(packet) =
        bytes.split_off(..packet_size().min(bytes.len())).filter(|packet| !packet.is_empty())
    {
        let fed = decoder.feed(packet, |frame| {
            seen.push(match frame {
                Frame::Line(line) => Seen::Line(line.to_vec()),
                Frame::Command(command) => Seen::Command(command.to_vec()),
            })
        });
        if fed.is_err() {
            seen.push(Seen::TooLong);
            break;
        }
    }
    seen
}

fn with_iac_doubled(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|&byte| std::iter::repeat_n(byte, if byte == 255 { 2 } else { 1 })).collect()
}

#[test]
fn what_a_client_encodes_is_what_is_decoded() {
    fuzz(3000, Duration::ZERO, |seed, random| {
        let (mut stream, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..random.usize(1..6) {
            let mut line = Vec::new();
            for _ in 0..random.usize(..4) {
                let mut text = noise(random, 30);
                text.retain(|&byte| !byte.is_ascii_control());
                let command = match random.u8(..3) {
                    0 => vec![255, random.u8(..250)],
                    1 => vec![255, random.u8(251..255), random.u8(..)],
                    _ => [&[255, 250], &with_iac_doubled(&noise(random, 60))[..], &[255, 240]].concat(),
                };
                stream.extend([with_iac_doubled(&text), command.clone()].concat());
                line.extend(text.into_iter().filter(|&byte| byte != 255));
                expected.push(Seen::Command(command));
            }
            stream.extend(*random.choice(&[&b"\r\n"[..], b"\n", b"\r\0"]).unwrap());
            expected.push(Seen::Line(line));
        }
        assert_eq!(decode(&stream, || random.usize(1..20)), expected, "STAMPEDE_SEED={seed}");
    });
}

#[test]
fn noise_gives_the_same_clean_frames_however_it_is_cut() {
    fuzz(3000, Duration::ZERO, |seed, random| {
        let stream = noise(random, 1000);
        let whole = decode(&stream, || usize::MAX);
        assert_eq!(decode(&stream, || random.usize(1..20)), whole, "STAMPEDE_SEED={seed}");
        let is_clean = |seen: &Seen| match seen {
            Seen::Line(line) => {
                let is_text = |&byte: &u8| byte == b'\t' || (byte != 255 && !byte.is_ascii_control());
                line.len() <= LIMIT && line.iter().all(is_text)
            }
            Seen::Command(command) => (2..=LIMIT).contains(&command.len()) && command[0] == 255,
            Seen::TooLong => true,
        };
        assert!(whole.iter().all(is_clean), "STAMPEDE_SEED={seed}");
    });
}

#[test]
fn a_server_takes_noise_on_every_port_and_forgets_the_senders() {
    let scratch = Scratch::new();
    let options =
        format!("--dialect toaststunt --websocket-port 0 --trusted-proxy 127.0.0.2 --max-line-bytes {LIMIT}");
    let mut server = scratch.start(&format!("{CLASSIC} {options}"));
    let mut wizard = server.wizard();
    // Noise may turn the address in a PROXY header into anybody's.
    wizard.eval(r#"add_property($server_options, "no_name_lookup", 1, {player, "r"});"#);
    wizard.eval("suspend(0.2);");
    let ports = [server.port, server.logged_port("To play in a browser")];
    fuzz(300, Duration::from_millis(2), |_, random| {
        let mut bytes: Vec<u8> =
            OPENINGS.iter().filter(|_| random.bool()).flat_map(|opening| opening.to_vec()).collect();
        bytes.extend(noise(random, 400));
        if let Some(place) = random.choice(0..bytes.len()) {
            bytes[place] = random.u8(..);
        }
        let source = if random.bool() { "127.0.0.1" } else { "127.0.0.2" };
        let mut client = Client::from_address(source, ports[random.usize(..2)]);
        // The server may hang up at any point, but it must hang up.
        let _ = client.stream().write_all(&bytes).and_then(|()| client.stream().shutdown(Shutdown::Write));
        let end = client.stream().read_to_end(&mut Vec::new());
        assert!(
            !end.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
            "{}",
            bytes.escape_ascii()
        );
    });
    eventually("the senders to be forgotten", || {
        (wizard.eval("return connected_players(1);") == "{#2}").then_some(())
    });
    assert!(!server.log().contains("INTERNAL ERROR"));
}
