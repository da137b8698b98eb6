//! The PROXY protocol, versions 1 and 2, by which a proxy in front of us names the real client.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

const MAX_TEXT_HEADER: usize = 107;
const BINARY_FIXED_PART: usize = 16;
const MAPPED_PREFIX_BITS: u32 = 96;

/// An address, or a network written `ADDRESS/BITS`.
#[derive(Clone, Copy, Debug)]
pub struct AddressRange {
    base: IpAddr,
    prefix_bits: u32,
}

impl AddressRange {
    pub fn contains(&self, address: IpAddr) -> bool {
        let shared_bits = match (self.base, address.to_canonical()) {
            (IpAddr::V4(base), IpAddr::V4(address)) => (base.to_bits() ^ address.to_bits()).leading_zeros(),
            (IpAddr::V6(base), IpAddr::V6(address)) => (base.to_bits() ^ address.to_bits()).leading_zeros(),
            _ => return false,
        };
        shared_bits >= self.prefix_bits
    }
}

impl FromStr for AddressRange {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let (base, prefix) = text.split_once('/').map_or((text, None), |(base, prefix)| (base, Some(prefix)));
        let base: IpAddr = base.parse()?;
        let width = if base.is_ipv4() { 32 } else { 128 };
        let prefix_bits: u32 = prefix.map_or(Ok(width), str::parse)?;
        anyhow::ensure!(prefix_bits <= width, "the address has only {width} bits");
        // Addresses are compared in their canonical form, so `::ffff:192.0.2.0/120` must be `192.0.2.0/24`.
        Ok(match (base.to_canonical(), prefix_bits.checked_sub(MAPPED_PREFIX_BITS)) {
            (base @ IpAddr::V4(_), Some(prefix_bits)) => Self { base, prefix_bits },
            _ => Self { base, prefix_bits },
        })
    }
}

/// Reads the header and not a byte more. Gives None where the proxy speaks for itself, as in a health check.
///
/// A proxy with one socket for both families reports an IPv4 client as `::ffff:a.b.c.d`. Bans and name look-ups
/// need the plain address.
pub async fn read_client_address(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<SocketAddr>> {
    let mut header = vec![0; v1::PROTOCOL_PREFIX.len()];
    stream.read_exact(&mut header).await?;
    if header == v1::PROTOCOL_PREFIX.as_bytes() {
        while !header.ends_with(b"\n") && header.len() < MAX_TEXT_HEADER {
            header.push(stream.read_u8().await?);
        }
        Ok(match v1::Header::try_from(&header[..]).map_err(io::Error::other)?.addresses {
            v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Tcp6(ends) => Some((ends.source_address.to_canonical(), ends.source_port).into()),
            v1::Addresses::Unknown => None,
        })
    } else if v2::PROTOCOL_PREFIX.starts_with(&header) {
        read_up_to(stream, &mut header, BINARY_FIXED_PART).await?;
        let variable_part = usize::from(u16::from_be_bytes([header[14], header[15]]));
        read_up_to(stream, &mut header, BINARY_FIXED_PART + variable_part).await?;
        let header = v2::Header::try_from(&header[..]).map_err(io::Error::other)?;
        Ok(match header.addresses {
            _ if header.command == v2::Command::Local => None,
            v2::Addresses::IPv4(ends) => Some((ends.source_address, ends.source_port).into()),
            v2::Addresses::IPv6(ends) => Some((ends.source_address.to_canonical(), ends.source_port).into()),
            v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
        })
    } else {
        Err(io::Error::other("a --trusted-proxy address must begin with a PROXY header"))
    }
}

async fn read_up_to(
    stream: &mut (impl AsyncRead + Unpin),
    header: &mut Vec<u8>,
    length: usize,
) -> io::Result<()> {
    let start = header.len();
    header.resize(length, 0);
    stream.read_exact(&mut header[start..]).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn read(mut bytes: &[u8]) -> io::Result<(Option<String>, &[u8])> {
        let client = read_client_address(&mut bytes).await?;
        Ok((client.map(|address| address.to_string()), bytes))
    }

    #[tokio::test]
    async fn both_versions_name_the_client_and_leave_the_rest() {
        let expected = (Some("192.0.2.7:4660".to_owned()), &b"look"[..]);
        assert_eq!(read(b"PROXY TCP4 192.0.2.7 192.0.2.1 4660 7777\r\nlook").await.unwrap(), expected);
        let binary = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\x12\x34\x1e\x61look";
        assert_eq!(read(binary).await.unwrap(), expected);
        assert_eq!(read(b"PROXY UNKNOWN\r\n").await.unwrap().0, None);
        assert_eq!(read(b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0").await.unwrap().0, None);
    }

    #[tokio::test]
    async fn anything_else_is_refused() {
        for bytes in [&b"connect wizard\r\n"[..], b"PROXY TCP4 nonsense\r\n", b"PROXY TCP4 1.2"] {
            assert!(read(bytes).await.is_err());
        }
    }

    #[test]
    fn ranges_hold_their_addresses() {
        let holds = |range: &str, address: &str| {
            range.parse::<AddressRange>().unwrap().contains(address.parse().unwrap())
        };
        assert!(holds("192.0.2.1", "192.0.2.1") && !holds("192.0.2.1", "192.0.2.0"));
        assert!(holds("192.0.2.0/25", "192.0.2.127") && !holds("192.0.2.0/25", "192.0.2.128"));
        assert!(holds("2001:db8::/32", "2001:db8:1::1") && !holds("::/0", "192.0.2.1"));
        assert!(holds("::ffff:192.0.2.1", "192.0.2.1") && !holds("::ffff:192.0.2.1", "192.0.2.0"));
        assert!(holds("::ffff:192.0.2.0/120", "192.0.2.9") && !holds("::ffff:192.0.2.0/120", "192.0.3.9"));
        assert!("192.0.2.0/33".parse::<AddressRange>().is_err());
    }
}
