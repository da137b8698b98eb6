//! Reverse name look-ups for new connections.

use std::collections::HashMap;
use std::ffi::CStr;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use socket2::SockAddr;

use super::lock;

const REMEMBERED_FOR: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 4096;

#[derive(Default)]
pub struct Names(Mutex<HashMap<IpAddr, (Instant, String)>>);

impl Names {
    /// The name of `address`, or the address itself if none is found within `timeout`.
    pub async fn look_up(&self, address: IpAddr, timeout: Duration) -> String {
        let asked = Instant::now();
        if let Some((found, name)) = lock(&self.0).get(&address)
            && asked - *found < REMEMBERED_FOR
        {
            return name.clone();
        }
        // A look-up that is still queued when its time is up is not worth starting.
        let search = move || (asked.elapsed() < timeout).then(|| confirmed_name(address)).flatten();
        let name = match tokio::time::timeout(timeout, tokio::task::spawn_blocking(search)).await {
            Ok(Ok(Some(name))) => name,
            _ => address.to_string(),
        };
        let mut remembered = lock(&self.0);
        if remembered.len() >= MAX_REMEMBERED {
            remembered.clear();
        }
        remembered.insert(address, (asked, name.clone()));
        name
    }
}

/// Whoever owns an address can give it any name, and worlds ban and trust by name, so it must point back.
pub fn confirmed_name(address: IpAddr) -> Option<String> {
    if address.is_loopback() {
        // No name server knows these, and one that is down would delay every start and every local client.
        return (address.is_ipv6() || address == Ipv4Addr::LOCALHOST).then(|| "localhost".into());
    }
    let socket_address = SockAddr::from(SocketAddr::new(address, 0));
    let mut buffer = [0u8; libc::NI_MAXHOST as usize];
    // SAFETY: the address and the buffer are live, and each comes with its true length.
    let status = unsafe {
        libc::getnameinfo(
            socket_address.as_ptr().cast(),
            socket_address.len(),
            buffer.as_mut_ptr().cast(),
            libc::NI_MAXHOST,
            std::ptr::null_mut(),
            0,
            libc::NI_NAMEREQD,
        )
    };
    let name = CStr::from_bytes_until_nul(&buffer).ok().filter(|_| status == 0)?.to_str().ok()?;
    (name, 0).to_socket_addrs().ok()?.any(|found| found.ip() == address).then(|| name.to_owned())
}
