//! URLs as libcurl reads them: as bytes, and with less tidying than a browser does.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode;

use super::failure::{BAD_URL, FetchFailure, UNSUPPORTED};

const MAX_BYTES: usize = 8_000_000;
const NOT_IN_HOSTS: &[u8] = b"/:#?!@{}[]\\$'\"^`*<>=;,+&()%";
/// A URL with no scheme has one of these if its host's first label is that, and otherwise `http`.
const GUESSED_SCHEMES: [&str; 6] = ["dict", "ftp", "imap", "ldap", "pop3", "smtp"];

#[derive(Clone)]
pub struct Url {
    /// In lower case.
    pub scheme: String,
    /// What came before the `@`, still escaped.
    userinfo: Option<Vec<u8>>,
    /// An IPv6 address keeps its brackets.
    pub host: String,
    pub given_port: Option<u16>,
    pub path: Vec<u8>,
    query: Option<Vec<u8>>,
    fragment: Option<Vec<u8>>,
}

#[derive(Clone)]
pub struct Credentials {
    pub user: Vec<u8>,
    pub password: Vec<u8>,
}

impl Credentials {
    /// The value of an `Authorization` header.
    pub fn basic(&self) -> String {
        format!("Basic {}", STANDARD.encode([&self.user[..], b":", &self.password].concat()))
    }
}

/// What comes before the first `separator`, and after it if there is one.
pub fn split_at_byte(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(separator, text) {
        Some(at) => (&text[..at], Some(&text[at + 1..])),
        None => (text, None),
    }
}

/// The scheme, and what follows its colon.
fn split_scheme(text: &[u8]) -> Option<(String, &[u8])> {
    let (scheme, rest) = split_at_byte(text, b':');
    let is_scheme = scheme.first().is_some_and(u8::is_ascii_alphabetic)
        && scheme.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte));
    Some((String::from_utf8_lossy(scheme).to_ascii_lowercase(), rest.filter(|_| is_scheme)?))
}

/// Takes the forms that `inet_aton` does, such as `127.1` and `0x7f000001`.
fn ipv4_address(host: &str) -> Option<Ipv4Addr> {
    let number = |part: &str| match part.strip_prefix("0x").or(part.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => u32::from_str_radix(part, if part.starts_with('0') { 8 } else { 10 }).ok(),
    };
    let parts = host.split('.').map(number).collect::<Option<Vec<u32>>>()?;
    let (last, leading) = parts.split_last().filter(|_| parts.len() <= 4)?;
    let mut octets = last.to_be_bytes();
    for (octet, part) in octets.iter_mut().zip(leading) {
        *octet = u8::try_from(*part).ok().filter(|_| *octet == 0)?;
    }
    Some(octets.into())
}

fn host_and_port(text: &[u8]) -> Option<(String, Option<u16>)> {
    let (host, port) = if let Some(bracketed) = text.strip_prefix(b"[") {
        let (address, rest) = split_at_byte(bracketed, b']');
        let address: Ipv6Addr = str::from_utf8(address).ok()?.parse().ok()?;
        let rest = rest?;
        (format!("[{address}]"), if rest.is_empty() { rest } else { rest.strip_prefix(b":")? })
    } else {
        let (name, port) = split_at_byte(text, b':');
        let name = percent_decode(name).decode_utf8().ok()?;
        if name.is_empty()
            || name.bytes().any(|byte| !byte.is_ascii_graphic() || NOT_IN_HOSTS.contains(&byte))
        {
            return None;
        }
        let host = ipv4_address(&name).map_or_else(|| name.to_string(), |address| address.to_string());
        (host, port.unwrap_or_default())
    };
    match port {
        [] => Some((host, None)),
        [b'0'..=b'9', ..] => Some((host, Some(str::from_utf8(port).ok()?.parse().ok()?))),
        _ => None,
    }
}

/// `path` is empty or starts with a slash.
fn without_dot_segments(path: &[u8]) -> Vec<u8> {
    let mut kept: Vec<&[u8]> = Vec::new();
    let mut segments = path.split(|byte| *byte == b'/').skip(1).peekable();
    while let Some(segment) = segments.next() {
        if segment == b".." {
            kept.pop();
        }
        if !matches!(segment, b"." | b"..") {
            kept.push(segment);
        } else if segments.peek().is_none() {
            kept.push(b"");
        }
    }
    [&b"/"[..], &kept.join(&b'/')].concat()
}

/// Escapes bytes above 127, and spaces, which are `+` in a query.
fn escaped(text: &[u8]) -> Vec<u8> {
    let query_start = memchr::memchr(b'?', text).unwrap_or(text.len());
    let mut escaped = Vec::with_capacity(text.len());
    for (at, byte) in text.iter().enumerate() {
        match byte {
            b' ' if at > query_start => escaped.push(b'+'),
            b' ' | 0x80.. => escaped.extend(format!("%{byte:02x}").bytes()),
            _ => escaped.push(*byte),
        }
    }
    escaped
}

impl Url {
    pub fn parse(text: &[u8]) -> Result<Url, FetchFailure> {
        if text.len() > MAX_BYTES || text.iter().any(|byte| byte.is_ascii_control() || *byte == b' ') {
            return Err(BAD_URL);
        }
        // With no slash after it, a colon belongs to a port or a password.
        let (scheme, rest) = match split_scheme(text).filter(|(_, rest)| rest.starts_with(b"/")) {
            Some((scheme, _)) if scheme == "file" => return Err(UNSUPPORTED),
            Some((scheme, rest)) => {
                (Some(scheme), &rest[rest.iter().take(3).take_while(|byte| **byte == b'/').count()..])
            }
            None => (None, text),
        };
        let (rest, fragment) = split_at_byte(rest, b'#');
        let (rest, query) = split_at_byte(rest, b'?');
        let (authority, path) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
        let (userinfo, address) = match split_at_byte(authority, b'@') {
            (userinfo, Some(address)) => (Some(userinfo), address),
            (address, None) => (None, address),
        };
        if userinfo.is_some_and(|userinfo| percent_decode(userinfo).any(|byte| byte == 0)) {
            return Err(BAD_URL);
        }
        let (host, given_port) = host_and_port(address).ok_or(BAD_URL)?;
        let scheme = scheme.unwrap_or_else(|| {
            let label = host.split_once('.').map_or("", |(label, _)| label);
            GUESSED_SCHEMES
                .into_iter()
                .find(|guess| label.eq_ignore_ascii_case(guess))
                .unwrap_or("http")
                .into()
        });
        Ok(Url {
            scheme,
            userinfo: userinfo.map(Vec::from),
            host,
            given_port,
            path: without_dot_segments(path),
            query: query.map(Vec::from),
            fragment: fragment.map(Vec::from),
        })
    }

    /// Where a `Location` header leads from here.
    pub fn join(&self, location: &[u8]) -> Result<Url, FetchFailure> {
        let base = match (split_scheme(location), location) {
            (Some((scheme, _)), _) if scheme != "http" && scheme != "https" => return Err(UNSUPPORTED),
            (Some(_), _) => Vec::new(),
            (None, [b'/', b'/', ..]) => format!("{}:", self.scheme).into(),
            (None, [b'/', ..]) => self.root(),
            (None, [b'?', ..]) => [&self.root()[..], &self.path].concat(),
            (None, _) => {
                let directory = &self.path[..=memchr::memrchr(b'/', &self.path).unwrap_or(0)];
                [&self.root()[..], directory].concat()
            }
        };
        Url::parse(&[base, escaped(location)].concat())
    }

    /// All that comes before the path.
    fn root(&self) -> Vec<u8> {
        let userinfo = self.userinfo.as_ref().map(|userinfo| [userinfo, &b"@"[..]].concat());
        let port = self.given_port.map(|port| format!(":{port}")).unwrap_or_default();
        [self.scheme.as_bytes(), b"://", &userinfo.unwrap_or_default(), self.host.as_bytes(), port.as_bytes()]
            .concat()
    }

    pub fn text(&self) -> Vec<u8> {
        let mut text = [&self.root()[..], &self.path].concat();
        for (mark, part) in [(b'?', &self.query), (b'#', &self.fragment)] {
            if let Some(part) = part.as_ref().filter(|part| !part.is_empty()) {
                text.push(mark);
                text.extend(part);
            }
        }
        text
    }

    /// The path and query for a request line. Only the path is escaped.
    pub fn target(&self) -> Vec<u8> {
        let mut target = escaped(&self.path);
        if let Some(query) = &self.query {
            target.push(b'?');
            target.extend(query);
        }
        target
    }

    fn default_port(&self) -> u16 {
        match &self.scheme[..] {
            "https" => 443,
            "dict" => 2628,
            _ => 80,
        }
    }

    pub fn port(&self) -> u16 {
        self.given_port.unwrap_or(self.default_port())
    }

    /// The value of a `Host` header.
    pub fn authority(&self) -> String {
        let port = self.port();
        if port == self.default_port() { self.host.clone() } else { format!("{}:{port}", self.host) }
    }

    /// The host with no brackets.
    pub fn name(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.name().parse().ok()
    }

    pub fn credentials(&self) -> Option<Credentials> {
        let (user, password) = split_at_byte(self.userinfo.as_ref()?, b':');
        Some(Credentials {
            user: percent_decode(user).collect(),
            password: percent_decode(password.unwrap_or_default()).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Url;

    #[test]
    fn names_and_default_ports_are_tidied() {
        for (given, text, authority) in [
            ("Host.Test", "http://Host.Test/", "Host.Test"),
            ("DICT.host.test/d:a", "dict://DICT.host.test/d:a", "DICT.host.test"),
            ("https://host.test:443?a", "https://host.test:443/?a", "host.test"),
            ("http://host.test:/", "http://host.test/", "host.test"),
            ("http://[0:0::1]:81", "http://[::1]:81/", "[::1]:81"),
            ("http://127.0.256", "http://127.0.1.0/", "127.0.1.0"),
            ("http://127.0.0.256", "http://127.0.0.256/", "127.0.0.256"),
        ] {
            let url = Url::parse(given.as_bytes()).unwrap();
            assert_eq!(String::from_utf8(url.text()).unwrap(), text);
            assert_eq!(url.authority(), authority);
        }
    }

    #[test]
    fn an_escape_cannot_put_a_line_into_the_host() {
        assert!(Url::parse(b"http://a%0D%0Ab/").is_err());
    }
}
