//! Fetching a URL, off the VM's thread: HTTP and HTTPS through `ureq`, and DICT (RFC 2229).

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use ureq::http::{self, HeaderName, HeaderValue, Method, Uri, header};
use ureq::{Agent, ResponseExt};

const USER_AGENT: &str = concat!("Stampede/", env!("CARGO_PKG_VERSION"));
const MAX_HEADER_BYTES: usize = 256 << 10;
const DICT_PORT: u16 = 2628;
/// Besides these, bytes above 127 are encoded.
const NOT_IN_URLS: &AsciiSet = &CONTROLS.add(b'"').add(b'<').add(b'>').add(b'`');

pub struct Request {
    pub url: Vec<u8>,
    pub method: Method,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub user_agent: HeaderValue,
    pub body: Option<Vec<u8>>,
    pub timeout: Duration,
    pub max_bytes: u64,
    pub redirects: u32,
}

#[derive(Default)]
pub struct Response {
    /// Zero, with no status line and no headers, unless it came by HTTP.
    pub status: u16,
    pub status_line: String,
    pub headers: http::HeaderMap,
    pub body: Vec<u8>,
    pub url: String,
}

/// Messages are libcurl's, since programs may test for them.
pub enum Failure {
    TooBig,
    Message(&'static str),
}

const BAD_URL: Failure = Failure::Message("URL using bad/illegal format or missing URL");
const NO_HOST: Failure = Failure::Message("Couldn't resolve host name");
const TIMED_OUT: Failure = Failure::Message("Timeout was reached");

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        match error.kind() {
            ErrorKind::TimedOut | ErrorKind::WouldBlock => TIMED_OUT,
            ErrorKind::ConnectionRefused | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => {
                Failure::Message("Couldn't connect to server")
            }
            ErrorKind::InvalidData => Failure::Message("SSL connect error"),
            _ if error.to_string().contains("lookup address") => NO_HOST,
            _ => match error.downcast::<ureq::Error>() {
                Ok(inner) => inner.into(),
                Err(_) => Failure::Message("Failure when receiving data from the peer"),
            },
        }
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Failure {
        use ureq::Error::*;
        match error {
            Io(error) => error.into(),
            Timeout(_) => TIMED_OUT,
            HostNotFound => NO_HOST,
            BadUri(_) | Http(_) => BAD_URL,
            LargeResponseHeader(..) | BodyExceedsLimit(_) => Failure::TooBig,
            ConnectionFailed => Failure::Message("Couldn't connect to server"),
            TooManyRedirects => Failure::Message("Number of redirects hit maximum amount"),
            RedirectFailed => Failure::Message("Send failed since rewinding of the data stream failed"),
            Tls(_) | Rustls(_) => Failure::Message("SSL connect error"),
            _ => Failure::Message("Weird server reply"),
        }
    }
}

impl Request {
    pub fn get(url: Vec<u8>, timeout: Duration, max_bytes: u64) -> Request {
        let user_agent = HeaderValue::from_static(USER_AGENT);
        Request {
            url,
            method: Method::GET,
            headers: Vec::new(),
            user_agent,
            body: None,
            timeout,
            max_bytes,
            redirects: 0,
        }
    }

    pub fn default_header(&mut self, name: HeaderName, value: HeaderValue) {
        if self.headers.iter().all(|(given, _)| *given != name) {
            self.headers.push((name, value));
        }
    }

    pub fn perform(self, should_stop: &dyn Fn() -> bool) -> Result<Response, Failure> {
        if self.url.iter().any(u8::is_ascii_control) {
            return Err(BAD_URL);
        }
        let url = percent_encode(&self.url, NOT_IN_URLS).to_string();
        let (scheme, rest) = match url.split_once("://") {
            Some((scheme, rest)) if !scheme.contains(['/', '?']) => (scheme.to_ascii_lowercase(), rest),
            _ => ("http".to_owned(), &url[..]),
        };
        let uri = || format!("{scheme}://{rest}").parse::<Uri>().map_err(|_| BAD_URL);
        match &scheme[..] {
            "http" | "https" => self.by_http(uri()?, should_stop),
            "dict" => self.by_dict(&uri()?, should_stop),
            _ => Err(Failure::Message("Unsupported protocol")),
        }
    }

    fn by_http(mut self, uri: Uri, should_stop: &dyn Fn() -> bool) -> Result<Response, Failure> {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .timeout_global(Some(self.timeout))
            .max_redirects(self.redirects)
            .max_response_header_size(MAX_HEADER_BYTES)
            .input_buffer_size(2 * MAX_HEADER_BYTES);
        let agent = config.build().new_agent();
        self.default_header(header::USER_AGENT, self.user_agent.clone());
        let head = http::Request::builder().method(&self.method).uri(uri);
        let head = self.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let sends_body = matches!(self.method, Method::POST | Method::PUT | Method::PATCH);
        let response = match self.body.as_deref().or(sends_body.then_some(&[])) {
            Some(body) => agent.run(head.body(body).map_err(|_| BAD_URL)?),
            None => agent.run(head.body(()).map_err(|_| BAD_URL)?),
        }?;
        let url = response.get_uri().to_string();
        let (head, body) = response.into_parts();
        let mut reader = body.into_reader();
        let body = self.receive(|buffer| reader.read(buffer), should_stop)?;
        let status_line = format!("{:?} {}", head.version, head.status);
        Ok(Response { status: head.status.as_u16(), status_line, headers: head.headers, body, url })
    }

    fn by_dict(self, uri: &Uri, should_stop: &dyn Fn() -> bool) -> Result<Response, Failure> {
        let command = dict_command(uri.path()).ok_or(BAD_URL)?;
        let deadline = Instant::now() + self.timeout;
        let time_left =
            || deadline.checked_duration_since(Instant::now()).ok_or(io::Error::from(ErrorKind::TimedOut));
        let host = uri.host().ok_or(BAD_URL)?.trim_matches(['[', ']']);
        let addresses = (host, uri.port_u16().unwrap_or(DICT_PORT)).to_socket_addrs().map_err(|_| NO_HOST)?;
        let mut connected = Err(NO_HOST);
        for address in addresses {
            connected = connected.or_else(|_| Ok(TcpStream::connect_timeout(&address, time_left()?)?));
        }
        let mut stream = connected?;
        stream.set_write_timeout(Some(time_left()?))?;
        stream
            .write_all(&[b"CLIENT ", USER_AGENT.as_bytes(), b"\r\n", &command, b"\r\nQUIT\r\n"].concat())?;
        let read = |buffer: &mut [u8]| {
            stream.set_read_timeout(Some(time_left()?))?;
            stream.read(buffer)
        };
        Ok(Response { body: self.receive(read, should_stop)?, url: uri.to_string(), ..Response::default() })
    }

    fn receive(
        &self,
        mut read: impl FnMut(&mut [u8]) -> io::Result<usize>,
        should_stop: &dyn Fn() -> bool,
    ) -> Result<Vec<u8>, Failure> {
        let (mut body, mut buffer) = (Vec::new(), [0; 1 << 14]);
        while body.len() as u64 <= self.max_bytes {
            match read(&mut buffer) {
                Ok(0) => return Ok(body),
                _ if should_stop() => return Err(TIMED_OUT),
                Ok(count) => body.extend_from_slice(&buffer[..count]),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause.into()),
            }
        }
        Err(Failure::TooBig)
    }
}

/// `/d:word:database` defines, `/m:word:database:strategy` matches, and anything else is a command with
/// colons for spaces. None if the path holds a control character, which could start a second command.
fn dict_command(path: &str) -> Option<Vec<u8>> {
    let path: Vec<u8> = percent_decode_str(path.strip_prefix('/')?).collect();
    if path.iter().any(u8::is_ascii_control) {
        return None;
    }
    let fields: Vec<&[u8]> = path.split(|byte| *byte == b':').collect();
    let field = |index, default| {
        fields.get(index).copied().filter(|field: &&[u8]| !field.is_empty()).unwrap_or(default)
    };
    let quoted = |byte: &u8| b" '\"\\".contains(byte).then_some(b'\\').into_iter().chain([*byte]);
    let word: Vec<u8> = field(1, b"default").iter().flat_map(quoted).collect();
    Some(match &fields[0].to_ascii_lowercase()[..] {
        b"d" | b"define" | b"lookup" if fields.len() > 1 => [b"DEFINE", field(2, b"!"), &word].join(&b' '),
        b"m" | b"match" | b"find" if fields.len() > 1 => {
            [b"MATCH", field(2, b"!"), field(3, b"."), &word].join(&b' ')
        }
        _ => fields.join(&b' '),
    })
}
