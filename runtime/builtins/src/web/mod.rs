//! Fetching URLs. As in ToastStunt, `-O` turns the whole family off.

mod options;
mod transfer;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use stampede_tasks::{background, scheduler};

use crate::binary::{before_nul, to_binary_string};
use crate::jobs::Patience;
use crate::json::Reader;
use crate::prelude::*;
use options::{Options, Shape};
use transfer::{Failure, Response};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

fn require_outbound(vm: &mut Vm) -> Result<(), Stop> {
    if scheduler(vm).allows_outbound() {
        return Ok(());
    }
    Err(raise(Error::Perm, "Outbound network connections are disabled.", 0_i64))
}

/// `content-type` as `Content-Type`. The HTTP client does not keep the server's own spelling.
fn capitalised(name: &str) -> Vec<u8> {
    let before = std::iter::once(b'-').chain(name.bytes());
    name.bytes()
        .zip(before)
        .map(|(byte, before)| if before == b'-' { byte.to_ascii_uppercase() } else { byte })
        .collect()
}

fn with_head(response: &Response) -> Vec<u8> {
    let mut text = format!("{}\r\n", response.status_line).into_bytes();
    for (name, value) in &response.headers {
        text.extend([&capitalised(name.as_str())[..], b": ", value.as_bytes(), b"\r\n"].concat());
    }
    [&text[..], b"\r\n", &response.body].concat()
}

fn shaped(vm: &Vm, response: &Response, shape: Shape) -> Result<Value, Failure> {
    let binary = |bytes: &[u8]| to_binary_string(vm, bytes).map(Value::Str).map_err(|_| Failure::TooBig);
    let body = if shape.parse {
        Reader::strict(vm, &response.body).map_err(|_| Failure::Message("Response body is not valid JSON"))?
    } else if shape.include_headers && response.status != 0 {
        binary(&with_head(response))?
    } else {
        binary(&response.body)?
    };
    if !shape.full {
        return Ok(body);
    }
    let mut headers = Map::new();
    for name in response.headers.keys() {
        let values = response.headers.get_all(name).iter().map(|value| binary(value.as_bytes()));
        let values = values.collect::<Result<List, _>>()?;
        let value = if let [only] = &values[..] { only.clone() } else { values.into() };
        headers.insert(Value::str(capitalised(name.as_str())), value);
    }
    let (status, url) = (i64::from(response.status).into(), response.url.as_str().into());
    Ok(Map::from_iter([("status", status), ("headers", headers.into()), ("body", body), ("url", url)]).into())
}

builtins!(
    /// Fetches an `http`, `https` or `dict` URL while the task waits, and gives the body as a binary string,
    /// or `["error" -> code, "message" -> text]`. `options` is true to put the headers before the body, or a
    /// map with any of `method`, `headers`, `body`, `json`, `timeout`, `max_size`, `follow_redirects`,
    /// `user_agent`, `include_headers`, `parse` (read the body as JSON) and `full` (give a map of `status`,
    /// `headers`, `body` and `url`). For wizards.
    #[builtin(toaststunt)]
    fn curl(vm: &mut Vm, url: &Str, options: Option<&Value>, timeout: Option<i64>) -> Result<Value, Stop> {
        require_wizard(vm)?;
        require_outbound(vm)?;
        let Options { request, shape, .. } = Options::read(vm, url, options, timeout)?;
        let (patience, method, url) = (Patience::new(vm), request.method.clone(), url.clone());
        let finish = move |vm: &mut Vm, result: Result<Response, Failure>| {
            let result = result.inspect(|response| {
                tracing::info!("CURL: {method} {} bytes retrieved from: {url}", response.body.len());
            });
            result.and_then(|response| shaped(vm, &response, shape)).unwrap_or_else(|failure| match failure {
                Failure::TooBig => error_map(Error::Quota, "Response exceeded the maximum allowed size"),
                Failure::Message(message) => error_map(Error::InvArg, message),
            })
        };
        background(vm, move |cancelled| request.perform(&*patience.watch(cancelled)), finish)
    }

    /// The text with `%XX` for every byte but letters, digits and `-._~`.
    #[builtin(toaststunt)]
    fn url_encode(vm: &mut Vm, text: &Str) -> Result<Str, Stop> {
        require_outbound(vm)?;
        let mut encoded = Str::with_capacity(text.len());
        percent_encode(text, RESERVED).try_for_each(|piece| append(vm, &mut encoded, piece.as_bytes()))?;
        Ok(encoded)
    }

    /// The text with a raw byte for each `%XX`. `%00` ends it.
    #[builtin(toaststunt)]
    fn url_decode(vm: &mut Vm, text: &Str) -> Result<Str, Stop> {
        require_outbound(vm)?;
        Ok(Str::new(before_nul(&percent_decode(text).collect::<Vec<u8>>())))
    }
);
