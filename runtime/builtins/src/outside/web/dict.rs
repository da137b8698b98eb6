//! Asking a dictionary server (RFC 2229) one question.

use std::io::Write;

use percent_encoding::percent_decode;

use super::connection::Deadline;
use super::failure::{BAD_URL, FetchFailure};
use super::proxy::Route;
use super::reply::read_to_end;
use super::transfer::{FetchRequest, Response, USER_AGENT};
use super::url::Url;

pub fn fetch(request: &FetchRequest, url: &Url, deadline: &Deadline) -> Result<Response, FetchFailure> {
    let command = command(&url.path).ok_or(BAD_URL)?;
    let mut response = Response { url: url.text(), ..Response::default() };
    let mut stream = Route::open(url, &request.user_agent, &mut response.heads, deadline)?.stream;
    stream.write_all(&[b"CLIENT ", USER_AGENT.as_bytes(), b"\r\n", &command, b"\r\nQUIT\r\n"].concat())?;
    stream.flush()?;
    read_to_end(stream, &mut response.body, request.max_bytes)?;
    Ok(response)
}

/// `/d:word:database` defines, `/m:word:database:strategy` matches, and anything else is a command with
/// colons for spaces. None if the path holds a control character, which could start a second command.
fn command(path: &[u8]) -> Option<Vec<u8>> {
    let path: Vec<u8> = percent_decode(path.strip_prefix(b"/")?).collect();
    if path.iter().any(|byte| *byte < b' ') {
        return None;
    }
    let fields: Vec<&[u8]> = path.split(|byte| *byte == b':').collect();
    let field = |index, default| {
        fields.get(index).copied().filter(|field: &&[u8]| !field.is_empty()).unwrap_or(default)
    };
    let is_special = |byte: &u8| !byte.is_ascii_graphic() || b"'\"\\".contains(byte);
    let quoted = |byte: &u8| is_special(byte).then_some(b'\\').into_iter().chain([*byte]);
    let word: Vec<u8> = field(1, b"default").iter().flat_map(quoted).collect();
    Some(match &fields[0].to_ascii_lowercase()[..] {
        b"d" | b"define" | b"lookup" if fields.len() > 1 => [b"DEFINE", field(2, b"!"), &word].join(&b' '),
        b"m" | b"match" | b"find" if fields.len() > 1 => {
            [b"MATCH", field(2, b"!"), field(3, b"."), &word].join(&b' ')
        }
        _ => fields.join(&b' '),
    })
}
