//! The admin pages: a dashboard, metrics, a health check and live profiles.
//!
//! They have a thread of their own, so that they answer whatever the world is doing. What they need from
//! the VM they get through a [`channel`] of callbacks, which run between tasks or at a running task's next safepoint.

mod channel;
mod killing;
mod metrics;
mod monitor;
mod observations;
mod past;
mod query;
mod recordings;
mod routes;
mod search;
mod sources;
mod sweep;
mod task_routes;
pub mod token;

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use clap::Args;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use stampede_engine::Engine;
use stampede_store::Gauges;
use tokio::sync::{Semaphore, oneshot};

use crate::net::bind_beside;

use monitor::Monitor;
use past::Past;
use routes::Pages;
use task_routes::TaskRoutes;

pub use channel::VmChannel;

pub const MAX_PROFILE_SECONDS: f64 = 3600.0;
const MAX_CONNECTIONS: usize = 128;
const MAX_REQUEST_BYTES: usize = 32 << 10;
/// A client that sends no request in this time is dropped.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// For the requests that were under way when the pages closed.
const LAST_ANSWERS: Duration = Duration::from_millis(100);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Admin pages")]
pub struct AdminOptions {
    /// Serve the dashboard, /metrics and /health at HOST:PORT, or at a PORT on 127.0.0.1
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    pub admin: Option<SocketAddr>,

    /// Where their token is kept; made if missing [default: $STAMPEDE_ADMIN_TOKEN, or admin-token in DIR or
    /// beside OUT.db]
    #[arg(long, value_name = "FILE", requires = "admin")]
    pub admin_token_file: Option<PathBuf>,
}

/// `HOST:PORT`, or a port on loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let addresses =
        text.to_socket_addrs().map_err(|error| format!("it must be HOST:PORT or PORT ({error})"))?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or("that host has no address".into())
}

fn unix_seconds() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

/// An admin address that has been claimed, and is not yet served.
pub struct Admin {
    listener: TcpListener,
    token_file: PathBuf,
    /// Set if the environment gives it.
    token: Option<String>,
}

/// The pages are served until this is dropped.
pub struct OpenAdmin {
    pub channel: Arc<VmChannel>,
    socket: TcpListener,
    _stop: oneshot::Sender<()>,
}

impl OpenAdmin {
    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// `inherited` is the socket of the server that is being replaced.
fn listen(address: SocketAddr, inherited: Option<OwnedFd>) -> io::Result<TcpListener> {
    const BACKLOG: i32 = 128;
    let Some(old) = inherited.map(TcpListener::from) else { return TcpListener::bind(address) };
    let old_address = old.local_addr()?;
    if old_address.ip() == address.ip() && [0, old_address.port()].contains(&address.port()) {
        return Ok(old);
    }
    if old_address.port() != address.port() {
        return TcpListener::bind(address);
    }
    let socket = bind_beside(old.as_fd(), address)?;
    socket.listen(BACKLOG).map(|()| socket.into())
}

impl Admin {
    /// `directory` is where the token is kept unless the options say otherwise. No file is changed.
    pub fn claim(
        options: &AdminOptions,
        directory: &Path,
        inherited: Option<OwnedFd>,
    ) -> anyhow::Result<Option<Admin>> {
        let Some(address) = options.admin else { return Ok(None) };
        let token = if options.admin_token_file.is_none() { token::from_environment()? } else { None };
        let token_file = options.admin_token_file.clone().unwrap_or(directory.join("admin-token"));
        if token.is_none() && token_file.exists() {
            token::read(&token_file)?;
        }
        let listener = listen(address, inherited)
            .with_context(|| format!("cannot serve the admin pages on {address}"))?;
        Ok(Some(Admin { listener, token_file, token }))
    }

    /// Starts serving. From now on the main loop must sleep by calling [`VmChannel::rest`].
    pub fn open(self, engine: &mut Engine, saving: Option<Arc<Gauges>>) -> anyhow::Result<OpenAdmin> {
        let address = self.listener.local_addr()?;
        let (token, source) = match self.token {
            Some(token) => (token, format!("${}", token::VARIABLE)),
            None => {
                if let Some(token) = token::create(&self.token_file)? {
                    println!("admin pages: http://{address}/#token={token}");
                }
                (token::read(&self.token_file)?, self.token_file.display().to_string())
            }
        };
        let channel = VmChannel::install(engine);
        let site = Arc::new(Pages {
            token,
            monitor: Monitor::new(channel.clone()),
            channel: channel.clone(),
            past: Past::new(engine.host.profiler.archive()),
            tasks: TaskRoutes::new(channel.clone()),
            started_at: unix_seconds(),
            saving,
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        self.listener.set_nonblocking(true)?;
        let socket = self.listener.try_clone()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(self.listener) })?;
        let (stop, stopped) = oneshot::channel();
        let work = move || {
            runtime.block_on(async {
                let pages = async { tokio::join!(site.monitor.run(), serve(listener, &site)) };
                tokio::select! { _ = pages => {}, _ = stopped => {} }
                tokio::time::sleep(LAST_ANSWERS).await;
            });
        };
        std::thread::Builder::new()
            .name("admin".into())
            .spawn(work)
            .context("cannot start the admin thread")?;
        tracing::info!("ADMIN: The token is in {source}");
        if !address.ip().is_loopback() {
            tracing::warn!("ADMIN: The pages are plain HTTP, so the token crosses the network unencrypted.");
        }
        tracing::info!(target: "notice", "ADMIN: The dashboard is at http://{address}/");
        Ok(OpenAdmin { channel, socket, _stop: stop })
    }
}

async fn serve(listener: tokio::net::TcpListener, site: &Arc<Pages>) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        let site = site.clone();
        tokio::spawn(async move {
            let site = &site;
            let service =
                service_fn(|request| async move { Ok::<_, Infallible>(site.answer(request).await) });
            let mut builder = http1::Builder::new();
            builder
                .timer(TokioTimer::new())
                .header_read_timeout(REQUEST_TIMEOUT)
                .max_buf_size(MAX_REQUEST_BYTES);
            // A client that breaks off has nobody to be told about it.
            let _ = builder.serve_connection(TokioIo::new(stream), service).await;
            drop(place);
        });
    }
}
