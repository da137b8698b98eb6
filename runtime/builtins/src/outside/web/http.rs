//! Sending HTTP/1.1 requests, and following redirects.

use std::io::{BufReader, Write};

use super::connection::Deadline;
use super::encodings::{ACCEPTED, compressed_limit, compressions, inflate};
use super::failure::{FetchFailure, TOO_MANY_REDIRECTS};
use super::proxy::Route;
use super::reply::Head;
use super::transfer::{FetchRequest, Response, values};
use super::url::{Credentials, Url};

/// One request in a chain of redirects.
struct Hop<'a> {
    request: &'a FetchRequest,
    first_url: &'a Url,
    url: Url,
    method: &'static str,
    body: Option<&'a [u8]>,
    credentials: Option<Credentials>,
}

fn is_same_service(left: &Url, right: &Url) -> bool {
    left.scheme == right.scheme && left.port() == right.port()
}

fn push_header(head: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    head.extend([name, if value.is_empty() { b":" } else { b": " }, value, b"\r\n"].concat());
}

impl Hop<'_> {
    fn is_at_first_host(&self) -> bool {
        self.url.host.eq_ignore_ascii_case(&self.first_url.host)
    }

    /// Secrets go only to the scheme, host and port that the program named.
    fn is_trusted(&self) -> bool {
        self.is_at_first_host() && is_same_service(&self.url, self.first_url)
    }

    fn is_chunked(&self) -> bool {
        self.request.header("Transfer-Encoding").is_some_and(|value| value.eq_ignore_ascii_case(b"chunked"))
    }

    /// A header that the program gives replaces the usual one. One of only blanks removes it.
    fn head(&self, route: &Route) -> Vec<u8> {
        let request = self.request;
        let usual = |head: &mut Vec<u8>, name: &str, value: &[u8]| {
            if request.header(name).is_none() && !value.is_empty() {
                push_header(head, name.as_bytes(), value);
            }
        };
        let authority = self.url.authority();
        let root = if route.ends_at_proxy { format!("http://{authority}") } else { String::new() };
        let mut head =
            [self.method.as_bytes(), b" ", root.as_bytes(), &self.url.target(), b" HTTP/1.1\r\n"].concat();
        let host = request.header("Host").filter(|_| self.is_at_first_host());
        push_header(&mut head, b"Host", host.unwrap_or(authority.as_bytes()));
        if let Some(credentials) = &route.credentials {
            usual(&mut head, "Proxy-Authorization", credentials.basic().as_bytes());
        }
        if let Some(credentials) = self.credentials.as_ref().filter(|_| self.is_trusted()) {
            usual(&mut head, "Authorization", credentials.basic().as_bytes());
        }
        usual(&mut head, "User-Agent", &request.user_agent);
        usual(&mut head, "Accept", b"*/*");
        usual(&mut head, "Accept-Encoding", ACCEPTED.as_bytes());
        if route.ends_at_proxy {
            usual(&mut head, "Proxy-Connection", b"Keep-Alive");
        }
        for (name, value) in &request.headers {
            let is_sent = match &name.to_ascii_lowercase()[..] {
                b"host" => false,
                b"authorization" | b"cookie" => self.is_trusted(),
                _ => true,
            };
            if is_sent && (value.is_empty() || !value.trim_ascii().is_empty()) {
                push_header(&mut head, name, value);
            }
        }
        if let Some(body) = self.body {
            if !self.is_chunked() {
                usual(&mut head, "Content-Length", body.len().to_string().as_bytes());
            }
            usual(&mut head, "Content-Type", b"application/x-www-form-urlencoded");
        }
        head.extend(b"\r\n");
        head
    }

    fn message(&self, route: &Route) -> Vec<u8> {
        let mut message = self.head(route);
        match self.body {
            Some(body) if self.is_chunked() => {
                if !body.is_empty() {
                    message.extend([format!("{:x}\r\n", body.len()).as_bytes(), body, b"\r\n"].concat());
                }
                message.extend(b"0\r\n\r\n");
            }
            body => message.extend(body.unwrap_or_default()),
        }
        message
    }

    fn redirect(&mut self, status: u16, location: &[u8]) -> Result<(), FetchFailure> {
        let url = self.url.join(location)?;
        // ToastStunt has libcurl keep every other method, and its body, even after a 303.
        if self.method == "POST" && matches!(status, 301..=303) {
            self.method = "GET";
            self.body = None;
        }
        let kept = self.credentials.take().filter(|_| is_same_service(&url, &self.url));
        self.credentials = url.credentials().or(kept);
        self.url = url;
        Ok(())
    }
}

pub fn fetch(request: &FetchRequest, first_url: Url, deadline: &Deadline) -> Result<Response, FetchFailure> {
    let mut hop = Hop {
        request,
        first_url: &first_url,
        url: first_url.clone(),
        method: request.method,
        body: request.body.as_deref().or((request.method == "POST").then_some(&[])),
        credentials: first_url.credentials(),
    };
    let mut heads = Vec::new();
    let mut redirects_left = request.redirects;
    let (mut head, mut reader) = loop {
        let mut route = Route::open(&hop.url, &request.user_agent, &mut heads, deadline)?;
        let message = hop.message(&route);
        // A server may answer and hang up before it has read the body. If it did not answer, reading fails.
        let _ = route.stream.write_all(&message).and_then(|()| route.stream.flush());
        let mut reader = BufReader::new(route.stream);
        let head = Head::read(&mut reader, &mut heads)?;
        let location = values(&head.fields, "Location").find(|location| !location.is_empty());
        let Some(location) = location.filter(|_| request.redirects > 0 && head.status / 100 == 3) else {
            break (head, reader);
        };
        redirects_left = redirects_left.checked_sub(1).ok_or(TOO_MANY_REDIRECTS)?;
        hop.redirect(head.status, location)?;
    };
    let mut body = Vec::new();
    if hop.method != "HEAD" && !matches!(head.status, 204 | 304) {
        let compressions = compressions(head.codings());
        let limit = request.max_bytes;
        body = head
            .read_body(&mut reader, if compressions.is_empty() { limit } else { compressed_limit(limit) })?;
        body = inflate(body, &compressions, limit, deadline)?;
    }
    Ok(Response { status: head.status, heads, fields: head.fields, body, url: hop.url.text() })
}
