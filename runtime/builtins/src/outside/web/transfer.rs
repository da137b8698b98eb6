//! One call of `curl()`, as plain data for another thread.

use std::sync::Arc;
use std::time::Duration;

use super::connection::Deadline;
use super::failure::{FetchFailure, UNSUPPORTED};
use super::url::Url;
use super::{dict, http};

pub const USER_AGENT: &str = concat!("Stampede/", env!("CARGO_PKG_VERSION"));

/// A header's name and value.
pub type Field = (Vec<u8>, Vec<u8>);

pub struct FetchRequest {
    pub url: Vec<u8>,
    pub method: &'static str,
    pub headers: Vec<Field>,
    pub user_agent: Vec<u8>,
    pub body: Option<Vec<u8>>,
    pub timeout: Duration,
    pub max_bytes: usize,
    pub redirects: u32,
}

#[derive(Default)]
pub struct Response {
    /// Zero, with no heads and no fields, unless it came by HTTP.
    pub status: u16,
    /// Every head as it came, with those of proxies, interim replies and redirects.
    pub heads: Vec<u8>,
    /// The last reply's headers and trailers.
    pub fields: Vec<Field>,
    pub body: Vec<u8>,
    pub url: Vec<u8>,
}

/// The values of the fields that have this name.
pub fn values<'a>(fields: &'a [Field], name: &'a str) -> impl Iterator<Item = &'a [u8]> {
    fields.iter().filter(|field| field.0.eq_ignore_ascii_case(name.as_bytes())).map(|field| &field.1[..])
}

impl FetchRequest {
    pub fn get(url: Vec<u8>, timeout: Duration, max_bytes: usize) -> FetchRequest {
        FetchRequest {
            url,
            method: "GET",
            headers: Vec::new(),
            user_agent: USER_AGENT.into(),
            body: None,
            timeout,
            max_bytes,
            redirects: 0,
        }
    }

    pub fn header<'a>(&'a self, name: &'a str) -> Option<&'a [u8]> {
        values(&self.headers, name).next()
    }

    pub fn perform(
        &self,
        should_stop: Arc<dyn Fn() -> bool + Send + Sync>,
    ) -> Result<Response, FetchFailure> {
        let deadline = Deadline::after(self.timeout, should_stop);
        let url = Url::parse(&self.url)?;
        match &url.scheme[..] {
            "http" | "https" => http::fetch(self, url, &deadline),
            "dict" => dict::fetch(self, &url, &deadline),
            _ => Err(UNSUPPORTED),
        }
    }
}
