//! `curl()`, against servers on loopback.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread::JoinHandle;

use stampede_test_support::{CLASSIC, Client, Scratch, Server, patient};

fn start(outbound: &str) -> (Scratch, Server, Client) {
    let scratch = Scratch::new();
    let mut command = scratch.command(&format!("{CLASSIC} {outbound} --dialect toaststunt"));
    // With no environment there is no proxy.
    command.env_clear();
    let server = scratch.start_command(command);
    let wizard = server.wizard();
    (scratch, server, wizard)
}

/// Answers one connection with each reply, once what it sent ends with `last`. Gives what they sent.
fn answer(last: &'static str, replies: &'static [&str]) -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let serve = move |reply: &&str| {
        let (mut stream, mut request) = (patient(listener.accept().unwrap().0), String::new());
        while !request.ends_with(last) {
            assert_eq!((&stream).take(1).read_to_string(&mut request).unwrap(), 1, "only {request:?}");
        }
        stream.write_all(reply.as_bytes()).unwrap();
        request
    };
    (address, std::thread::spawn(move || replies.iter().map(serve).collect()))
}

const FOUND: &str = "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 3\r\n\r\nhi\n";
const MOVED: &str = "HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: /new\r\nContent-Length: 0\r\n\r\n";

#[test]
fn a_page_comes_back_as_a_binary_string() {
    let (_scratch, _server, mut wizard) = start("-o");
    let (address, requests) = answer("\r\n\r\n", &[FOUND, FOUND, FOUND]);
    assert_eq!(wizard.eval(&format!(r#"return curl("http://{address}/a?b=c");"#)), r#""hi~0A""#);
    let with_head = wizard.eval(&format!(r#"return curl("{address}", 1);"#));
    assert_eq!(with_head, format!("{:?}", FOUND.replace('\r', "~0D").replace('\n', "~0A")));
    assert_eq!(wizard.eval(&format!(r#"return curl("{address}", ["max_size" -> 2])["error"];"#)), "E_QUOTA");
    assert!(requests.join().unwrap().starts_with("GET /a?b=c HTTP/1.1\r\n"));
}

#[test]
fn json_goes_both_ways() {
    let (_scratch, _server, mut wizard) = start("-o");
    let (address, requests) =
        answer("[1]", &["HTTP/1.1 404 Not Found\r\nX-A: 1\r\nX-A: 2\r\n\r\n{\"k\": [2]}"]);
    let options =
        r#"["json" -> {1}, "method" -> "put", "headers" -> ["X-Key" -> "v"], "parse" -> 1, "full" -> 1]"#;
    assert_eq!(
        wizard.eval(&format!(r#"return mapdelete(curl("{address}", {options}), "url");"#)),
        r#"["body" -> ["k" -> {2}], "headers" -> ["X-A" -> {"1", "2"}], "status" -> 404]"#
    );
    let request = requests.join().unwrap();
    for part in ["PUT / ", "X-Key: v\r\n", "Content-Type: application/json\r\n"] {
        assert!(request.contains(part), "no {part:?} in {request:?}");
    }
}

#[test]
fn redirects_are_followed_only_on_request() {
    let (_scratch, _server, mut wizard) = start("-o");
    let (address, requests) = answer("\r\n\r\n", &[MOVED, MOVED, FOUND]);
    assert_eq!(wizard.eval(&format!(r#"return curl("{address}", ["full" -> 1])["status"];"#)), "302");
    let followed = format!(r#"return curl("{address}", ["full" -> 1, "follow_redirects" -> 1])["url"];"#);
    assert_eq!(wizard.eval(&followed), format!(r#""http://{address}/new""#));
    requests.join().unwrap();
}

#[test]
fn a_dictionary_server_is_asked_one_question() {
    let (_scratch, _server, mut wizard) = start("-o");
    let (address, requests) = answer("QUIT\r\n", &["250 ok\r\n"]);
    assert_eq!(wizard.eval(&format!(r#"return curl("dict://{address}/d:a%0D%0Ab")["error"];"#)), "E_INVARG");
    assert_eq!(wizard.eval(&format!(r#"return curl("dict://{address}/d:a%20b:wn");"#)), r#""250 ok~0D~0A""#);
    assert!(requests.join().unwrap().ends_with("\r\nDEFINE wn a\\ b\r\nQUIT\r\n"));
}

#[test]
fn bad_requests_and_silent_servers_give_errors() {
    let (scratch, _server, mut wizard) = start("-o");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    assert_eq!(
        wizard.eval(&format!(r#"return curl("{address}", 0, 1)["message"];"#)),
        r#""Timeout was reached""#
    );
    let local = format!(r#"return curl("file://{}")["message"];"#, scratch.path("in.db").display());
    assert_eq!(wizard.eval(&local), r#""Unsupported protocol""#);
    for options in
        [r#"["headers" -> ["A" -> chr("a", 13, 10, "B: b")]]"#, r#"["method" -> "GET", "body" -> ""]"#]
    {
        assert_eq!(wizard.eval(&format!(r#"return `curl("{address}", {options}) ! ANY';"#)), "E_INVARG");
    }
}

#[test]
fn no_outbound_means_no_curl_but_escapes_work() {
    let (_scratch, _server, mut wizard) = start("-O");
    assert_eq!(wizard.eval(r#"return {url_encode("a b"), url_decode("a%20b")};"#), r#"{"a%20b", "a b"}"#);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    assert_eq!(wizard.eval(&format!(r#"return `curl("{address}", 0, 1) ! ANY';"#)), "E_PERM");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
