use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

/// The result as a literal, and the input that was not used.
fn read_in_pieces(kind: HttpKind, text: &[u8], size: usize) -> Option<(String, Vec<u8>)> {
    let mut reader = HttpReader::new(kind, 100);
    let mut pieces = text.chunks(size);
    let (result, rest) = pieces.by_ref().find_map(|piece| reader.feed(&binary::encode(piece)))?;
    let unused = binary::decode(&rest)?.iter().chain(pieces.flatten()).copied().collect();
    Some((result.to_literal().to_string(), unused))
}

#[test]
fn a_message_reads_the_same_however_it_is_cut() {
    let text = b"\r\nPOST /a?b#c HTTP/1.1\r\nFolded: one\r\n\ttwo\nTransfer-Encoding: Chunked \r\n\r\n\
                 2;x=y\r\n~\xff\r\nA\r\n0123456789\r\n0\r\nLate: yes\r\n\r\nGET";
    let expected = r#"["body" -> "~7E~FF0123456789", "headers" -> ["Folded" -> "onetwo", "Late" -> "yes", "Transfer-Encoding" -> "Chunked "], "method" -> "POST", "uri" -> "/a?b#c"]"#;
    for size in 1..=text.len() {
        assert_eq!(read_in_pieces(HttpKind::Request, text, size), Some((expected.into(), b"GET".to_vec())));
    }
}

#[test]
fn an_upgrade_leaves_the_next_protocols_bytes_unread() {
    let text = b"HTTP/1.1 101 Go on\r\nUpgrade: websocket\r\n\r\n\x81\x00";
    let expected = r#"["headers" -> ["Upgrade" -> "websocket"], "status" -> 101, "upgrade" -> 1]"#;
    assert_eq!(read_in_pieces(HttpKind::Response, text, 99), Some((expected.into(), vec![0x81, 0])));
}

#[test]
fn a_response_with_no_length_runs_to_the_end_of_the_stream() {
    let mut reader = HttpReader::new(HttpKind::Response, 100);
    assert!(reader.feed(b"HTTP/1.0 200 OK~0A~0Aall").is_none());
    let (result, _) = reader.feed(b"").unwrap();
    assert_eq!(result.to_literal().to_string(), r#"["body" -> "all", "headers" -> [], "status" -> 200]"#);
}

#[test]
fn faults_have_toaststunts_names() {
    let long_body = format!("PUT / HTTP/1.1\nContent-Length: 101\n\n{}", "x".repeat(101));
    let long_header = format!("GET / HTTP/1.1\nA: {}", "x".repeat(MAX_HEADER_BYTES));
    let cases: [(&[u8], &str); 11] = [
        (b"\x16\x03\x01", "INVALID_METHOD"),
        (b"GET ?\n", "INVALID_URL"),
        (b"GET http://a_b/\n", "INVALID_HOST"),
        (b"CONNECT a:b HTTP/1.1\n", "INVALID_PORT"),
        (b"GET /?\x01\n", "INVALID_QUERY_STRING"),
        (b"GET / HTTP/0.9\n", "INVALID_VERSION"),
        (b"GET / HTTP/1.1\n(a): b\n", "INVALID_HEADER_TOKEN"),
        (b"PUT / HTTP/1.1\nContent-Length: 99999999999999999999\n\n", "INVALID_CONTENT_LENGTH"),
        (b"PUT / HTTP/1.1\nTransfer-Encoding: chunked\n\n-1\n", "INVALID_CHUNK_SIZE"),
        (long_body.as_bytes(), "BODY_OVERFLOW"),
        (long_header.as_bytes(), "HEADER_OVERFLOW"),
    ];
    for (text, name) in cases {
        let (result, _) = read_in_pieces(HttpKind::Request, text, 4096).unwrap();
        assert!(result.starts_with(&format!(r#"["error" -> {{"{name}""#)), "{result}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(80), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_sound_message_is_found_in_any_pieces_or_in_none(
        text in "(GET /|HTTP/1.1 200|PUT a://b:1| HTTP/1.[01]|\r?\n|\r?\n|Content-Length: ?[0-9]|Transfer-Encoding:chunked|[0-2 :\t\r~é]){0,24}",
        size in 1..9usize,
    ) {
        for kind in [HttpKind::Request, HttpKind::Response] {
            let sound = |size| read_in_pieces(kind, text.as_bytes(), size).map(|(result, _)| result).filter(|result| !result.starts_with("[\"error"));
            prop_assert_eq!(sound(size), sound(usize::MAX));
        }
    }
}
