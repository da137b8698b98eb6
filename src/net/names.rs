//! Reverse name look-ups for new connections.

use std::collections::HashMap;
use std::ffi::CStr;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::SockAddr;
use tokio::sync::Semaphore;

use super::lock;

const REMEMBERED_FOR: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 4096;

/// A reverse look-up cannot be stopped, and any client can start one that sticks.
const MAX_REVERSE_LOOKUPS: usize = 16;
/// For the network thread's work that blocks. Reverse look-ups leave half of them to outbound connections.
pub const BLOCKING_THREADS: usize = 2 * MAX_REVERSE_LOOKUPS;

pub struct Names {
    remembered: Mutex<HashMap<IpAddr, (Instant, String)>>,
    threads: Arc<Semaphore>,
    resolve: fn(IpAddr) -> Option<String>,
}

impl Default for Names {
    fn default() -> Self {
        Self::with_resolver(confirmed_name)
    }
}

impl Names {
    pub fn with_resolver(resolve: fn(IpAddr) -> Option<String>) -> Self {
        Self { remembered: Mutex::default(), threads: Arc::new(Semaphore::new(MAX_REVERSE_LOOKUPS)), resolve }
    }

    /// The name of `address`, or the address itself if none is found within `timeout`.
    pub async fn look_up(&self, address: IpAddr, timeout: Duration) -> String {
        if address.is_loopback() {
            return confirmed_name(address).unwrap_or_else(|| address.to_string());
        }
        let asked = Instant::now();
        if let Some((found, name)) = lock(&self.remembered).get(&address)
            && asked - *found < REMEMBERED_FOR
        {
            return name.clone();
        }
        let name = match tokio::time::timeout(timeout, self.search(address)).await {
            Ok(Some(name)) => name,
            _ => address.to_string(),
        };
        let mut remembered = lock(&self.remembered);
        if remembered.len() >= MAX_REMEMBERED {
            remembered.clear();
        }
        remembered.insert(address, (asked, name.clone()));
        name
    }

    async fn search(&self, address: IpAddr) -> Option<String> {
        let permit = self.threads.clone().acquire_owned().await.ok()?;
        let resolve = self.resolve;
        // The thread keeps the permit, since it stays stuck after the time is up.
        let search = move || {
            let _permit = permit;
            resolve(address)
        };
        tokio::task::spawn_blocking(search).await.ok()?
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
