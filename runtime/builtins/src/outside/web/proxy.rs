//! The way to a URL's server: direct, or through the proxy that the environment names.

use std::io::{BufReader, Write};
use std::net::IpAddr;

use super::connection::{Deadline, Stream, connect, start_tls};
use super::failure::{FetchFailure, NO_CONNECTION, NO_HOST, NO_PROXY_HOST, NOT_RECEIVED};
use super::reply::Head;
use super::socks;
use super::url::{Credentials, Url};

const DEFAULT_PORT: u16 = 1080;
const SCHEMES: [&str; 7] = ["http", "https", "socks", "socks4", "socks4a", "socks5", "socks5h"];

pub struct Route {
    pub stream: Stream,
    /// The stream ends at an HTTP proxy, which is to be asked for the whole URL.
    pub ends_at_proxy: bool,
    /// What that proxy wants.
    pub credentials: Option<Credentials>,
}

fn variable(name: &str) -> Option<String> {
    let read = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    // libcurl ignores HTTP_PROXY, since a CGI program's client can set it.
    read(name).or_else(|| read(&name.to_ascii_uppercase()).filter(|_| name != "http_proxy"))
}

/// `network` is an address, with or without `/BITS`.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (base, bits) = network.split_once('/').unwrap_or((network, "0"));
    let (difference, width) = match (address, base.parse()) {
        (IpAddr::V4(address), Ok(IpAddr::V4(base))) => ((address.to_bits() ^ base.to_bits()).into(), 32),
        (IpAddr::V6(address), Ok(IpAddr::V6(base))) => (address.to_bits() ^ base.to_bits(), 128),
        _ => return false,
    };
    match bits.parse::<u32>().unwrap_or(0) {
        0 => difference == 0,
        bits => bits <= width && difference >> (width - bits) == 0,
    }
}

fn is_in_domain(host: &str, domain: &str) -> bool {
    let dotted = |name: &str| format!(".{}", name.trim_matches('.').to_ascii_lowercase());
    dotted(host).ends_with(&dotted(domain))
}

fn is_exempt(url: &Url, no_proxy: &str) -> bool {
    let covers = |entry| match url.address() {
        Some(address) => is_in_network(address, entry),
        None => is_in_domain(&url.host, entry),
    };
    no_proxy == "*" || no_proxy.split([',', ' ', '\t']).any(covers)
}

fn proxy_for(url: &Url) -> Result<Option<Url>, FetchFailure> {
    if variable("no_proxy").is_some_and(|no_proxy| is_exempt(url, &no_proxy)) {
        return Ok(None);
    }
    let Some(text) = variable(&format!("{}_proxy", url.scheme)).or_else(|| variable("all_proxy")) else {
        return Ok(None);
    };
    let proxy = Url::parse(text.as_bytes()).map_err(|_| NO_PROXY_HOST)?;
    if SCHEMES.contains(&&proxy.scheme[..]) { Ok(Some(proxy)) } else { Err(NO_CONNECTION) }
}

fn connect_to_proxy(proxy: &Url, deadline: &Deadline) -> Result<Stream, FetchFailure> {
    let is_tls = proxy.scheme == "https";
    let port = if is_tls { proxy.port() } else { proxy.given_port.unwrap_or(DEFAULT_PORT) };
    match connect(proxy.name(), port, deadline) {
        Err(NO_HOST) => Err(NO_PROXY_HOST),
        Ok(stream) if is_tls => start_tls(stream, proxy.name()),
        other => other,
    }
}

fn tunnel(
    stream: &mut Stream,
    proxy: &Url,
    url: &Url,
    agent: &[u8],
    heads: &mut Vec<u8>,
) -> Result<(), FetchFailure> {
    let mut request =
        format!("CONNECT {0}:{1} HTTP/1.1\r\nHost: {0}:{1}\r\n", url.host, url.port()).into_bytes();
    if let Some(credentials) = proxy.credentials() {
        write!(request, "Proxy-Authorization: {}\r\n", credentials.basic())?;
    }
    if !agent.is_empty() {
        request.extend([b"User-Agent: ", agent, b"\r\n"].concat());
    }
    request.extend(b"Proxy-Connection: Keep-Alive\r\n\r\n");
    stream.write_all(&request)?;
    stream.flush()?;
    // What follows the head is the server's, so nothing may be read ahead.
    let head = Head::read(&mut BufReader::with_capacity(1, stream), heads)?;
    if (200..300).contains(&head.status) { Ok(()) } else { Err(NOT_RECEIVED) }
}

impl Route {
    /// Connects, with TLS if the URL asks for it. A proxy's reply to `CONNECT` is added to `heads`.
    pub fn open(
        url: &Url,
        agent: &[u8],
        heads: &mut Vec<u8>,
        deadline: &Deadline,
    ) -> Result<Route, FetchFailure> {
        let mut stream = if let Some(proxy) = proxy_for(url)? {
            let mut stream = connect_to_proxy(&proxy, deadline)?;
            if proxy.scheme.starts_with("socks") {
                socks::connect(&mut stream, &proxy, url, deadline)?;
            } else if url.scheme == "http" {
                return Ok(Route { stream, ends_at_proxy: true, credentials: proxy.credentials() });
            } else {
                tunnel(&mut stream, &proxy, url, agent, heads)?;
            }
            stream
        } else {
            connect(url.name(), url.port(), deadline)?
        };
        if url.scheme == "https" {
            stream = start_tls(stream, url.name())?;
        }
        Ok(Route { stream, ends_at_proxy: false, credentials: None })
    }
}

#[cfg(test)]
mod tests {
    use super::{Url, is_exempt};

    #[test]
    fn no_proxy_holds_domains_and_networks() {
        for (host, no_proxy, expected) in [
            ("a.host.test", "other, HOST.test", true),
            ("host.test.", ".host.test", true),
            ("ahost.test", "host.test", false),
            ("host.test", "*.test,,*", false),
            ("[::1]", "::1", true),
            ("[::3]", "::1/126", true),
            ("[::4]", "::1/126", false),
            ("127.0.0.1", "127.0.0.1/33", false),
        ] {
            assert_eq!(is_exempt(&Url::parse(host.as_bytes()).unwrap(), no_proxy), expected, "{host}");
        }
    }
}
