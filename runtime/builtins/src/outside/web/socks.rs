//! Asking a SOCKS 4, 4a or 5 proxy (RFC 1928 and 1929) for a connection.

use std::io::{ErrorKind, Read, Write};
use std::net::IpAddr;

use super::connection::{Deadline, Stream, resolve};
use super::failure::{BAD_SOCKS, FetchFailure, NO_HOST, TIMED_OUT};
use super::url::Url;

const CONNECT: u8 = 1;
const GRANTED_IN_4: u8 = 90;
const NO_LOGIN: u8 = 0;
const PASSWORD_LOGIN: u8 = 2;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

/// `socks4a` and `socks5h` leave the name for the proxy to look up.
pub fn connect(stream: &mut Stream, proxy: &Url, url: &Url, deadline: &Deadline) -> Result<(), FetchFailure> {
    let addresses = || resolve(url.name(), url.port(), deadline);
    match &proxy.scheme[..] {
        "socks5" => version_5(stream, proxy, url, Some(addresses()?[0].ip())),
        "socks5h" => version_5(stream, proxy, url, url.address()),
        "socks4a" => version_4(stream, proxy, url, None),
        _ => {
            let address = addresses()?.into_iter().find(|address| address.is_ipv4()).ok_or(NO_HOST)?;
            version_4(stream, proxy, url, Some(address.ip()))
        }
    }
}

fn exchange(stream: &mut Stream, message: &[u8], reply_length: usize) -> Result<Vec<u8>, FetchFailure> {
    let mut reply = vec![0; reply_length];
    match stream.write_all(message).and_then(|()| stream.read_exact(&mut reply)) {
        Ok(()) => Ok(reply),
        Err(error) if error.kind() == ErrorKind::TimedOut => Err(TIMED_OUT),
        Err(_) => Err(BAD_SOCKS),
    }
}

fn with_length(text: &[u8]) -> Result<Vec<u8>, FetchFailure> {
    Ok([&[u8::try_from(text.len()).map_err(|_| BAD_SOCKS)?], text].concat())
}

fn version_4(
    stream: &mut Stream,
    proxy: &Url,
    url: &Url,
    address: Option<IpAddr>,
) -> Result<(), FetchFailure> {
    let user = proxy.credentials().map(|credentials| credentials.user).unwrap_or_default();
    let (octets, name) = match address {
        Some(IpAddr::V4(address)) => (address.octets(), String::new()),
        _ => ([0, 0, 0, 1], format!("{}\0", url.name())),
    };
    let request = [&[4, CONNECT][..], &url.port().to_be_bytes(), &octets, &user, &[0], name.as_bytes()];
    if exchange(stream, &request.concat(), 8)?[..2] == [0, GRANTED_IN_4] { Ok(()) } else { Err(BAD_SOCKS) }
}

fn log_in(stream: &mut Stream, proxy: &Url) -> Result<(), FetchFailure> {
    let credentials = proxy.credentials();
    let methods: &[u8] = if credentials.is_some() { &[NO_LOGIN, PASSWORD_LOGIN] } else { &[NO_LOGIN] };
    match (&exchange(stream, &[vec![5], with_length(methods)?].concat(), 2)?[..], credentials) {
        ([5, NO_LOGIN], _) => Ok(()),
        ([5, PASSWORD_LOGIN], Some(credentials)) => {
            let login = [vec![1], with_length(&credentials.user)?, with_length(&credentials.password)?];
            if exchange(stream, &login.concat(), 2)?[1] == 0 { Ok(()) } else { Err(BAD_SOCKS) }
        }
        _ => Err(BAD_SOCKS),
    }
}

fn version_5(
    stream: &mut Stream,
    proxy: &Url,
    url: &Url,
    address: Option<IpAddr>,
) -> Result<(), FetchFailure> {
    log_in(stream, proxy)?;
    let (kind, host) = match address {
        Some(IpAddr::V4(address)) => (IPV4, address.octets().into()),
        Some(IpAddr::V6(address)) => (IPV6, address.octets().into()),
        None => (NAME, with_length(url.name().as_bytes())?),
    };
    let request = [&[5, CONNECT, 0, kind][..], &host, &url.port().to_be_bytes()].concat();
    // The reply ends with the proxy's own address and port, of which this reads the first byte.
    let rest_of_address = match exchange(stream, &request, 5)?[..] {
        [5, 0, _, IPV4, _] => 3,
        [5, 0, _, IPV6, _] => 15,
        [5, 0, _, NAME, length] => usize::from(length),
        _ => return Err(BAD_SOCKS),
    };
    exchange(stream, &[], rest_of_address + 2).map(drop)
}
