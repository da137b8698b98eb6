//! A web server on loopback that tells what it was asked, and is also a proxy for itself.
//!
//! | Path | Reply |
//! |---|---|
//! | `/NNN`, `/NNN?TARGET` | That status, with `/to` or the target as its `Location` |
//! | `/coded/NAME` | [`CODED`] text, under that `Content-Encoding` |
//! | `/chunks`, `/bad-chunk`, `/short`, `/interim` | Chunked; with no size; less than its length says; after a `103` |
//! | Any other | `METHOD TARGET [BODY]`, then the value of each header in [`SHOWN`] that came |

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use stampede_test_support::patient;

const SHOWN: [&str; 4] = ["authorization", "cookie", "proxy-authorization", "x-kept"];

/// `zipped` in each coding, and then a megabyte of zeros gzipped twice. All are in Base64.
const CODED: [(&str, &str); 6] = [
    ("gzip", "H4sIAAAAAAACA6vKLChITQEAV2jC4gYAAAA="),
    ("deflate", "eJyryiwoSE0BAAktAo0="),
    ("br", "iwKAemlwcGVkAw=="),
    ("zstd", "KLUv/SAGMQAAemlwcGVk"),
    ("unknown", "emlwcGVk"),
    ("gzip,gzip", "H4sIAAAAAAACA5Pv5mAAASbmtwcNGYGMQwu++udyxC9gGAWjYBSMOGDHLPPKYjkDgwADACPwtJAbBAAA"),
];

/// Serves until the tests end. Gives its address.
pub fn start() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            // A client may hang up once it has seen enough.
            let _ = serve(&patient(stream.unwrap()));
        }
    });
    address
}

fn serve(mut stream: &TcpStream) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let mut lines = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let Some(first) = lines.next() else { return Ok(()) };
    let fields: Vec<String> = lines.collect();
    let field = |name: &str| {
        let mut pairs = fields.iter().filter_map(|line| line.split_once(": "));
        pairs.find(|pair| pair.0.eq_ignore_ascii_case(name)).map(|pair| pair.1)
    };
    let mut body = String::new();
    reader
        .take(field("content-length").map_or(0, |length| length.parse().unwrap()))
        .read_to_string(&mut body)?;
    let asked = first.strip_suffix(" HTTP/1.1").unwrap();
    let shown: String =
        SHOWN.iter().filter_map(|name| field(name)).map(|value| format!(" {value}")).collect();
    stream.write_all(&reply(asked.split_once(' ').unwrap().1, &format!("{asked} [{body}]{shown}")))
}

fn reply(target: &str, description: &str) -> Vec<u8> {
    let whole = |status: &str, field: &str, body: &[u8]| {
        let length = body.len();
        let head = format!(
            "HTTP/1.1 {status} X\r\nConnection: close\r\n{field}\r\nContent-Length: {length}\r\n\r\n"
        );
        [head.as_bytes(), body].concat()
    };
    let (path, query) = target.split_once('?').unwrap_or((target, "/to"));
    if let Some(name) = path.strip_prefix("/coded/") {
        let body = CODED.iter().find(|coded| coded.0 == name).unwrap().1;
        return whole("200", &format!("Content-Encoding: {name}"), &STANDARD.decode(body).unwrap());
    }
    match &path[1..] {
        "chunks" => {
            b"HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\nab\r\n1\r\nc\r\n0\r\n\r\n".into()
        }
        "bad-chunk" => b"HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\nab\r\n".into(),
        "short" => b"HTTP/1.1 200 X\r\nContent-Length: 9\r\n\r\nabc".into(),
        "interim" => [b"HTTP/1.1 103 X\r\nA: 1\r\n\r\n", &whole("200", "b: 2", b"late")[..]].concat(),
        status if status.parse::<u16>().is_ok() => whole(status, &format!("Location: {query}"), b"moved"),
        _ => whole("200", "x-SPELT: so", description.as_bytes()),
    }
}
