//! Connections that the world opens.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use stampede_connections::{ConnectRequest, Endpoints};
use tokio::net::{TcpStream, lookup_host};

use super::link::{Stream, Transport};
use super::thread::Shared;
use super::tls;

pub async fn open(request: ConnectRequest, shared: Arc<Shared>) -> io::Result<(Transport, Endpoints)> {
    let (transport, mut endpoints) = tokio::time::timeout(request.timeout, dial(&request))
        .await
        .map_err(|_| rustix::io::Errno::TIMEDOUT)??;
    endpoints.remote_name = shared.name_of(endpoints.remote.ip()).await;
    Ok((transport, endpoints))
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
