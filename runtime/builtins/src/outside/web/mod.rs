//! `curl()`, which must do what ToastStunt has libcurl do, and the URL escapes.
//!
//! The client is written here. Rust's HTTP crates respell header names, and refuse URLs and replies that
//! libcurl takes. The `curl` crate's own libcurl has no DICT, and needs OpenSSL or AWS-LC beside `ring`.

mod connection;
mod dict;
mod encodings;
mod failure;
mod http;
mod options;
mod proxy;
mod reply;
mod socks;
mod transfer;
mod url;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

use crate::outside::stopping::StopCondition;
use crate::prelude::*;
use crate::text::binary_strings::{before_nul, to_binary_string};
use crate::values::json::Reader;
use failure::FetchFailure;
use options::{Options, Shape};
use transfer::Response;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

fn binary(vm: &Vm, bytes: &[u8]) -> Result<Value, FetchFailure> {
    to_binary_string(vm, bytes).map(Value::Str).map_err(|_| FetchFailure::TooBig)
}

/// A name that comes again, in any case, keeps its first spelling and gets a list.
fn header_map(vm: &Vm, response: &Response) -> Result<Map, FetchFailure> {
    let mut fields: Vec<_> = response.fields.iter().collect();
    fields.sort_by_cached_key(|(name, _)| name.to_ascii_lowercase());
    let mut headers = Map::new();
    for group in fields.chunk_by(|left, right| left.0.eq_ignore_ascii_case(&right.0)) {
        let values = group.iter().map(|(_, value)| binary(vm, value)).collect::<Result<List, _>>()?;
        let value = if let [only] = &values[..] { only.clone() } else { values.into() };
        headers.insert(binary(vm, &group[0].0)?, value);
    }
    Ok(headers)
}

fn shaped(vm: &Vm, response: &Response, shape: Shape, max_bytes: usize) -> Result<Value, FetchFailure> {
    let body = if shape.parse {
        Reader::strict(vm, &response.body)
            .map_err(|_| FetchFailure::Message("Response body is not valid JSON"))?
    } else if !shape.include_headers {
        binary(vm, &response.body)?
    } else if response.heads.len() + response.body.len() <= max_bytes {
        binary(vm, &[&response.heads[..], &response.body].concat())?
    } else {
        return Err(FetchFailure::TooBig);
    };
    if !shape.full {
        return Ok(body);
    }
    let full = Map::from_iter([
        ("status", i64::from(response.status).into()),
        ("headers", header_map(vm, response)?.into()),
        ("body", body),
        ("url", Value::str(&response.url)),
    ]);
    Ok(full.into())
}

builtins!(
    /// Fetches an `http`, `https` or `dict` URL while the task waits, and gives the body as a binary string,
    /// or `["error" -> code, "message" -> text]`. `options` is true to put the headers before the body, or a
    /// map with any of `method`, `headers`, `body`, `json`, `timeout`, `max_size`, `follow_redirects`,
    /// `user_agent`, `include_headers`, `parse` (read the body as JSON) and `full` (give a map of `status`,
    /// `headers`, `body` and `url`). For wizards.
    #[builtin(toaststunt)]
    fn curl(
        vm: &mut Vm,
        host: &mut Host,
        url: &Str,
        options: Option<&Value>,
        timeout: Option<i64>,
    ) -> Result<Value, Stop> {
        require_wizard(vm)?;
        if !host.frontend().allows_outbound() {
            return Err(raise(Error::Perm, "Outbound network connections are disabled.", 0_i64));
        }
        let Options { request, shape, .. } = Options::read(vm, url, options, timeout)?;
        let stop_condition = StopCondition::new(vm);
        let method = request.method;
        let max_bytes = request.max_bytes;
        let url = url.clone();
        let finish = move |vm: &mut Vm, _: &mut Host, result: Result<Response, FetchFailure>| {
            let result = result.inspect(|response| {
                tracing::info!("CURL: {method} {} bytes retrieved from: {url}", response.body.len());
            });
            let result = result.and_then(|response| shaped(vm, &response, shape, max_bytes));
            result.unwrap_or_else(|failure| match failure {
                FetchFailure::TooBig => error_map(Error::Quota, "Response exceeded the maximum allowed size"),
                FetchFailure::Message(message) => error_map(Error::InvArg, message),
            })
        };
        host.in_background(vm, move |cancelled| request.perform(stop_condition.watch(cancelled)), finish)
    }

    /// The text with `%XX` for every byte but letters, digits and `-._~`.
    #[builtin(toaststunt)]
    fn url_encode(vm: &Vm, text: &Str) -> Result<Str, Stop> {
        let mut encoded = Str::with_capacity(text.len());
        percent_encode(text, RESERVED).try_for_each(|piece| append(vm, &mut encoded, piece.as_bytes()))?;
        Ok(encoded)
    }

    /// The text with a raw byte for each `%XX`. `%00` ends it.
    #[builtin(toaststunt)]
    fn url_decode(_: &Vm, text: &Str) -> Str {
        Str::new(before_nul(&percent_decode(text).collect::<Vec<u8>>()))
    }
);
