//! Connections that the world opens.

use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use stampede_connections::{ConnectRequest, Endpoints};
use tokio::net::{TcpStream, lookup_host};

use super::link::{Stream, Transport};
use super::names::confirmed_name;
use super::thread::Shared;
use super::{lock, tls};

/// Nothing is read from it yet.
pub struct Opened {
    pub transport: Transport,
    pub endpoints: Endpoints,
}

pub async fn open(request: ConnectRequest, shared: Arc<Shared>) -> io::Result<Opened> {
    let (transport, mut endpoints) = tokio::time::timeout(request.timeout, dial(&request))
        .await
        .map_err(|_| rustix::io::Errno::TIMEDOUT)??;
    let uses_names = lock(&shared.settings).name_lookup_timeout.is_some();
    let address = endpoints.remote.ip();
    endpoints.remote_name = if uses_names { name_for(address, request.host) } else { address.to_string() };
    Ok(Opened { transport, endpoints })
}

/// No name server is asked, since one that is stuck would hold up the call. `host` has just led to the address.
fn name_for(address: IpAddr, host: String) -> String {
    address.is_loopback().then(|| confirmed_name(address)).flatten().unwrap_or(host)
}

async fn dial(request: &ConnectRequest) -> io::Result<(Transport, Endpoints)> {
    let found = lookup_host((request.host.as_str(), request.port)).await?;
    let addresses: Vec<_> = found.filter(|address| address.is_ipv6() == request.ipv6).collect();
    let stream = TcpStream::connect(&addresses[..]).await?;
    stream.set_nodelay(true)?;
    let (local, remote) = (stream.local_addr()?, stream.peer_addr()?);
    let socket = stream.as_raw_fd();
    let (stream, tls): (Box<dyn Stream>, _) = if request.tls {
        let secured = tls::connect(&request.host, stream).await?;
        let session = tls::describe(secured.get_ref().1);
        (Box::new(secured), Some(session))
    } else {
        (Box::new(stream), None)
    };
    Ok((
        Transport { stream, socket, is_plain: tls.is_none() },
        Endpoints { local, remote, remote_name: String::new(), tls },
    ))
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, TcpListener};
    use std::sync::RwLock;
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;
    use crate::net::names::{BLOCKING_THREADS, Names};

    const PATIENCE: Duration = Duration::from_secs(60);

    #[test]
    fn stuck_reverse_look_ups_hold_up_neither_a_connection_nor_a_local_client() {
        static NAME_SERVER: RwLock<()> = RwLock::new(());
        static ANSWERS: AtomicUsize = AtomicUsize::new(0);
        let names = Arc::new(Names::with_resolver(|_| {
            drop(NAME_SERVER.read());
            ANSWERS.fetch_add(1, Ordering::Relaxed);
            Some("late".into())
        }));
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().max_blocking_threads(BLOCKING_THREADS).build().unwrap();
        let outage = NAME_SERVER.write().unwrap();
        let look_up = |last| {
            let names = names.clone();
            runtime.spawn(async move { names.look_up([192, 0, 2, last].into(), 2 * PATIENCE).await })
        };
        let look_ups: Vec<_> = (0..100).map(look_up).collect();

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let request =
            ConnectRequest { host: "localhost".into(), port, ipv6: false, tls: false, timeout: PATIENCE };
        let connect = runtime.spawn(async move {
            tokio::time::timeout(PATIENCE, dial(&request)).await.unwrap().unwrap();
            names.look_up(Ipv4Addr::LOCALHOST.into(), PATIENCE).await
        });
        assert_eq!(runtime.block_on(connect).unwrap(), "localhost");
        assert_eq!(ANSWERS.load(Ordering::Relaxed), 0);

        drop(outage);
        for look_up in look_ups {
            assert_eq!(runtime.block_on(look_up).unwrap(), "late");
        }
    }

    #[test]
    fn a_connection_goes_by_the_name_that_it_was_opened_with() {
        assert_eq!(name_for([192, 0, 2, 1].into(), "moo.example".into()), "moo.example");
        assert_eq!(name_for(Ipv4Addr::LOCALHOST.into(), "127.0.0.1".into()), "localhost");
    }
}
