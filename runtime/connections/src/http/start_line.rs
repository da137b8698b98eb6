//! The first line of a request or a response.

use stampede_value::{Map, Value, binary};

use super::{Fault, HttpKind, MALFORMED, number};

const METHODS: &str = "DELETE GET HEAD POST PUT CONNECT OPTIONS TRACE COPY LOCK MKCOL MOVE PROPFIND PROPPATCH \
                       UNLOCK REPORT MKACTIVITY CHECKOUT MERGE M-SEARCH NOTIFY SUBSCRIBE UNSUBSCRIBE PATCH";
const MAX_NUMBER: u64 = 999;

const BAD_METHOD: Fault = Fault("INVALID_METHOD", "invalid HTTP method");
const BAD_URL: Fault = Fault("INVALID_URL", "invalid URL");
const BAD_HOST: Fault = Fault("INVALID_HOST", "invalid host");
const BAD_PORT: Fault = Fault("INVALID_PORT", "invalid port");
const BAD_PATH: Fault = Fault("INVALID_PATH", "invalid path");
const BAD_QUERY: Fault = Fault("INVALID_QUERY_STRING", "invalid query string");
const BAD_FRAGMENT: Fault = Fault("INVALID_FRAGMENT", "invalid fragment");
const BAD_CONSTANT: Fault = Fault("INVALID_CONSTANT", "invalid constant string");
const BAD_VERSION: Fault = Fault("INVALID_VERSION", "invalid HTTP version");
const BAD_STATUS: Fault = Fault("INVALID_STATUS", "invalid HTTP status code");

/// Fails if no start line begins like this.
pub(super) fn check_beginning(kind: HttpKind, beginning: &[u8]) -> Result<(), Fault> {
    let beginning = beginning.strip_prefix(b"\r").unwrap_or(beginning);
    let word = first_word(&beginning[..beginning.len().min(METHODS.len())]).0;
    match kind {
        HttpKind::Request => {
            require(METHODS.split(' ').any(|method| method.as_bytes().starts_with(word)), BAD_METHOD)
        }
        HttpKind::Response => require(beginning.first().is_none_or(|&first| first == b'H'), BAD_CONSTANT),
    }
}

/// Adds the line's fields to `message`, and says whether its version keeps connections alive.
pub(super) fn read(kind: HttpKind, line: &[u8], message: &mut Map) -> Result<bool, Fault> {
    let (first, rest) = first_word(line);
    let (second, rest) = first_word(rest);
    if kind == HttpKind::Response {
        let keeps_alive = version_keeps_alive(first)?;
        let status = number(second, 10).filter(|&status| status <= MAX_NUMBER).ok_or(BAD_STATUS)?;
        message.insert("status".into(), Value::Int(status as i64));
        return Ok(keeps_alive);
    }
    require(
        METHODS.split(' ').any(|method| method.as_bytes() == first) && first.len() < line.len(),
        BAD_METHOD,
    )?;
    check_target(second, first == b"CONNECT")?;
    message.insert("method".into(), Value::str(first));
    message.insert("uri".into(), binary::encode(second).into());
    // HTTP/0.9 names no version.
    if rest.is_empty() { Ok(false) } else { version_keeps_alive(rest) }
}

fn version_keeps_alive(text: &[u8]) -> Result<bool, Fault> {
    require(text.starts_with(b"H"), BAD_CONSTANT)?;
    let mut numbers = text.strip_prefix(b"HTTP/").ok_or(MALFORMED)?.splitn(2, |&byte| byte == b'.');
    match [(); 2].map(|()| number(numbers.next()?, 10)) {
        [Some(1..=MAX_NUMBER), Some(minor @ ..=MAX_NUMBER)] => Ok(minor > 0),
        _ => Err(BAD_VERSION),
    }
}

fn check_target(target: &[u8], starts_with_host: bool) -> Result<(), Fault> {
    let path = match target.first() {
        Some(b'/' | b'*') => target,
        Some(first) if starts_with_host && first.is_ascii_alphanumeric() => skip_host(target)?,
        Some(first) if first.is_ascii_alphabetic() => {
            let after_scheme = skip(target, u8::is_ascii_alphabetic).strip_prefix(b":").ok_or(BAD_URL)?;
            skip_host(after_scheme.strip_prefix(b"//").ok_or(MALFORMED)?)?
        }
        _ => return Err(BAD_URL),
    };
    match path.iter().position(|byte| !byte.is_ascii_graphic()).map(|bad| &path[..bad]) {
        None => Ok(()),
        Some(before) if before.contains(&b'#') => Err(BAD_FRAGMENT),
        Some(before) if before.contains(&b'?') => Err(BAD_QUERY),
        Some(_) => Err(BAD_PATH),
    }
}

fn skip_host(text: &[u8]) -> Result<&[u8], Fault> {
    let (rest, fault) = match skip(text, |byte| byte.is_ascii_alphanumeric() || b".-".contains(byte)) {
        [b':', port @ ..] => (skip(port, u8::is_ascii_digit), BAD_PORT),
        rest => (rest, BAD_HOST),
    };
    require(matches!(rest.first(), None | Some(b'/' | b'?')), fault).map(|()| rest)
}

fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let rest = skip(text, |&byte| byte != b' ');
    (&text[..text.len() - rest.len()], skip(rest, |&byte| byte == b' '))
}

fn skip(text: &[u8], skipped: impl Fn(&u8) -> bool) -> &[u8] {
    &text[text.iter().take_while(|byte| skipped(byte)).count()..]
}

fn require(holds: bool, fault: Fault) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(fault) }
}
