//! Reading `curl()`'s arguments. The messages are ToastStunt's.

use std::time::Duration;

use super::transfer::FetchRequest;
use crate::prelude::*;
use crate::text::binary_strings::from_binary_string;
use crate::values::json::Writer;

const DEFAULT_SECONDS: i64 = 60;
const DEFAULT_MAX_SECONDS: i64 = 300;
const DEFAULT_MAX_BYTES: i64 = 10 << 20;
const MAX_BYTES_CEILING: i64 = 256 << 20;
const DEFAULT_REDIRECTS: u32 = 5;
const MAX_REDIRECTS: i64 = 20;
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// What to make of the response.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub include_headers: bool,
    pub parse: bool,
    pub full: bool,
}

pub struct Options<'a> {
    vm: &'a Vm,
    pub request: FetchRequest,
    pub shape: Shape,
    max_seconds: i64,
    method: Option<&'static str>,
    json: Option<Vec<u8>>,
}

fn refuse(message: &str) -> Stop {
    refuse_value(message, 0_i64)
}

fn refuse_value(message: &str, value: impl Into<Value>) -> Stop {
    raise(Error::InvArg, message, value)
}

fn is_header_name(name: &[u8]) -> bool {
    let is_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    !name.is_empty() && name.iter().all(is_token)
}

fn is_header_value(value: &[u8]) -> bool {
    value.iter().all(|byte| !byte.is_ascii_control() || *byte == b'\t')
}

impl<'a> Options<'a> {
    pub fn read(vm: &'a Vm, url: &Str, options: Option<&Value>, seconds: Option<i64>) -> Result<Self, Stop> {
        // A year is as good as no limit, and a deadline that far off cannot overflow.
        let max_seconds =
            vm.world.integer_option("curl_max_timeout", DEFAULT_MAX_SECONDS).clamp(1, 365 * 86_400);
        let usual_seconds = vm.world.integer_option("curl_timeout", DEFAULT_SECONDS).clamp(1, max_seconds);
        let max_bytes = match vm.world.integer_option("curl_max_response_bytes", DEFAULT_MAX_BYTES) {
            ..=0 => DEFAULT_MAX_BYTES,
            bytes => bytes.min(MAX_BYTES_CEILING),
        };
        let request =
            FetchRequest::get(url.to_vec(), Duration::from_secs(usual_seconds as u64), max_bytes as usize);
        let mut read =
            Options { vm, request, shape: Shape::default(), max_seconds, method: None, json: None };
        match (options, seconds) {
            (Some(Value::Map(_)), Some(_)) => {
                return Err(refuse(
                    "The timeout argument cannot be combined with an options map; use the \"timeout\" option",
                ));
            }
            (Some(Value::Map(map)), None) => {
                map.iter().try_for_each(|(name, value)| read.set(name, value))?;
                read.reconcile()?;
            }
            _ => {
                read.shape.include_headers = options.is_some_and(Value::is_true);
                seconds.map(|seconds| read.set_timeout(seconds, "Timeout")).transpose()?;
            }
        }
        Ok(read)
    }

    fn set(&mut self, name: &Value, value: &Value) -> Result<(), Stop> {
        let lowercase =
            name.as_str().ok_or_else(|| refuse("Option names must be strings"))?.to_ascii_lowercase();
        let must_be = |what: &str| refuse(&format!("\"{}\" must be {what}", lowercase.escape_ascii()));
        match &lowercase[..] {
            b"method" => {
                let given = value.as_str().ok_or_else(|| must_be("a string"))?;
                let method = METHODS.into_iter().find(|known| given.eq_ignore_ascii_case(known.as_bytes()));
                self.method =
                    Some(method.ok_or_else(|| refuse_value("Unsupported request method", given.clone()))?);
            }
            b"body" => {
                let body = from_binary_string(value.as_str().ok_or_else(|| must_be("a (binary) string"))?);
                self.request.body =
                    Some(body.ok_or_else(|| refuse("\"body\" is an invalid binary string"))?.into());
            }
            b"json" => {
                let json = Writer::json(self.vm, value, false, false);
                self.json = Some(json.map_err(|_| refuse("\"json\" value cannot be represented as JSON"))?);
            }
            b"headers" => {
                let headers = value.as_map().ok_or_else(|| must_be("a map"))?;
                headers.iter().try_for_each(|(name, values)| self.add_headers(name, values))?;
            }
            b"timeout" => {
                self.set_timeout(value.as_int().ok_or_else(|| must_be("an integer"))?, "\"timeout\"")?
            }
            b"max_size" => {
                let bytes =
                    value.as_int().filter(|bytes| *bytes > 0).ok_or_else(|| must_be("a positive integer"))?;
                self.request.max_bytes = self.request.max_bytes.min(bytes as usize);
            }
            b"follow_redirects" => {
                self.request.redirects = match *value {
                    Value::Int(0) | Value::Bool(false) => 0,
                    Value::Int(1) | Value::Bool(true) => DEFAULT_REDIRECTS,
                    Value::Int(count @ 2..=MAX_REDIRECTS) => count as u32,
                    Value::Int(count) => {
                        return Err(refuse_value("\"follow_redirects\" is out of range", count));
                    }
                    _ => return Err(must_be("an integer or boolean")),
                };
            }
            b"user_agent" => {
                let agent = value.as_str().filter(|agent| is_header_value(agent));
                self.request.user_agent = agent.ok_or_else(|| must_be("a plain string"))?.to_vec();
            }
            b"parse" => self.shape.parse = value.is_true(),
            b"full" => self.shape.full = value.is_true(),
            b"include_headers" => self.shape.include_headers = value.is_true(),
            _ => return Err(refuse_value("Unknown curl option", name.clone())),
        }
        Ok(())
    }

    fn set_timeout(&mut self, seconds: i64, label: &str) -> Result<(), Stop> {
        if !(1..=self.max_seconds).contains(&seconds) {
            let message = format!("{label} must be between 1 and $server_options.curl_max_timeout seconds");
            return Err(refuse_value(&message, seconds));
        }
        self.request.timeout = Duration::from_secs(seconds as u64);
        Ok(())
    }

    fn add_headers(&mut self, name: &Value, values: &Value) -> Result<(), Stop> {
        let name = name.as_str().ok_or_else(|| refuse("Header names must be strings"))?;
        let fault = |message| refuse_value(message, name.clone());
        let values = match values {
            Value::Str(_) => std::slice::from_ref(values),
            Value::List(values) => values,
            _ => return Err(fault("Header values must be strings or lists of strings")),
        };
        for value in values {
            let value = value.as_str().ok_or_else(|| fault("Header values must be strings"))?;
            if !is_header_name(name) {
                return Err(fault("Invalid header name"));
            }
            if !is_header_value(value) {
                return Err(fault("Invalid header value"));
            }
            self.request.headers.push((name.to_vec(), value.to_vec()));
        }
        Ok(())
    }

    /// Applies the rules that involve more than one option.
    fn reconcile(&mut self) -> Result<(), Stop> {
        let request = &mut self.request;
        if self.json.is_some() && request.body.is_some() {
            return Err(refuse("\"body\" and \"json\" cannot both be given"));
        }
        if self.json.is_some() && request.header("Content-Type").is_none() {
            request.headers.push((b"Content-Type".into(), b"application/json".into()));
        }
        request.body = self.json.take().or(request.body.take());
        request.method = self.method.unwrap_or(if request.body.is_some() { "POST" } else { "GET" });
        if request.body.is_some() && matches!(request.method, "GET" | "HEAD" | "OPTIONS") {
            return Err(refuse_value("This request method does not accept a body", request.method));
        }
        if self.shape.include_headers && (self.shape.full || self.shape.parse) {
            return Err(refuse("\"include_headers\" cannot be combined with \"full\" or \"parse\""));
        }
        Ok(())
    }
}
