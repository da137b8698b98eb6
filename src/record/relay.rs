//! `stampede record`: a relay in front of any MOO server.

use std::cell::{Cell, RefCell};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use regex::bytes::Regex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{Instant, sleep, timeout};

use super::{Claim, MASK_HELP, Recorder, parse_mask};
use crate::rig::acknowledge;
use crate::{log, net};

pub const EXAMPLES: &str = "Examples:
  stampede record play.rec --listen 8888 --to localhost:7777           For clients on this machine
  stampede record play.rec --listen 0.0.0.0:7777 --to localhost:7778   For everyone, with the server moved to 7778
  stampede record play.rec --listen 8888 --to localhost:7777 --mask '^@pin (.*)'

The recording holds players' private words, but no passwords. Control-C ends it, and disconnects the players.";

const BUFFER_BYTES: usize = 8192;
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
/// The pause after a failed `accept`, which would fail again at once while descriptors are short.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(250);
/// After this much silence, the server is taken to have finished its answer.
const SETTLING_TIME: Duration = Duration::from_millis(300);
/// How long, in all, a client that has typed very far ahead of its login is held back for the outcome.
const LOGIN_PATIENCE: Duration = Duration::from_secs(5);
const LOGIN_POLL_INTERVAL: Duration = Duration::from_millis(2);
/// How long a client may go on sending to a server that has closed its side.
const LINGER: Duration = Duration::from_secs(30);

#[derive(Debug, Args)]
pub struct Record {
    /// The recording. One that exists is added to
    #[arg(value_name = "FILE")]
    file: PathBuf,

    /// Where players connect. A port alone is on 127.0.0.1, and 0.0.0.0:PORT is open to everyone
    #[arg(long, value_name = "[HOST:]PORT", value_parser = parse_address)]
    listen: Address,

    /// The MOO server
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    to: Address,

    /// Name each client to the server in a PROXY header, version 1. LambdaMOO does not understand it
    #[arg(long)]
    proxy_header: bool,

    /// Text that the world prints at a login and never before one, if it has changed the usual messages. May be repeated
    #[arg(long = "login-message", value_name = "TEXT", value_parser = parse_message)]
    login_messages: Vec<String>,

    #[arg(long = "mask", value_name = "REGEX", value_parser = parse_mask, help = MASK_HELP)]
    masks: Vec<Regex>,

    /// Refuse connections beyond this many
    #[arg(long, value_name = "N", default_value_t = 4096)]
    max_connections: usize,
}

/// As it was given, and what that meant at the start.
#[derive(Clone, Debug)]
struct Address {
    text: String,
    resolved: Vec<SocketAddr>,
}

fn parse_address(text: &str) -> Result<Address, String> {
    let resolved = match text.parse::<u16>() {
        Ok(port) => vec![(Ipv4Addr::LOCALHOST, port).into()],
        Err(_) => text
            .to_socket_addrs()
            .map_err(|error| format!("it must be PORT or HOST:PORT ({error})"))?
            .collect(),
    };
    Ok(Address { text: text.into(), resolved })
}

fn parse_message(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() { Err("it would match every line") } else { Ok(text.into()) }
}

struct Relay {
    server: Address,
    sends_proxy_header: bool,
    recorder: RefCell<Recorder>,
    is_server_down: Cell<bool>,
}

pub fn run(options: Record) -> anyhow::Result<ExitCode> {
    log::start(None)?;
    net::raise_descriptor_limit();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    LocalSet::new().block_on(&runtime, relay_until_signalled(options))?;
    Ok(ExitCode::SUCCESS)
}

async fn relay_until_signalled(options: Record) -> anyhow::Result<()> {
    let Record { file, listen, to, proxy_header, login_messages, masks, max_connections } = options;
    let claim = Claim::new(&file, None)?;
    let listener = bind(&listen).with_context(|| format!("cannot listen on {}", listen.text))?;
    let address = listener.local_addr()?;
    ensure!(
        !to.resolved.iter().any(|&server| is_same_port(address, server)),
        "--to names the relay's own port"
    );
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let recorder = RefCell::new(Recorder::begin(claim, &masks, Some(login_messages))?);
    if address.ip().is_loopback() {
        let port = address.port();
        tracing::info!("RECORD: Only this machine can connect. For everyone, use --listen 0.0.0.0:{port}");
    }
    tracing::info!("RECORD: Relaying to {}, and now listening on {address}", to.text);

    let relay =
        Relay { server: to, sends_proxy_header: proxy_header, recorder, is_server_down: Cell::new(false) };
    let relay = Rc::new(relay);
    let mut clients = JoinSet::new();
    for id in 1.. {
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            Some(_) = clients.join_next() => {}
            accepted = listener.accept() => match accepted {
                Ok((client, _)) if clients.len() < max_connections => {
                    clients.spawn_local(relay.clone().serve(id, client));
                }
                Ok((client, _)) => turn_away(client, "*** Sorry, there are too many connections. ***"),
                Err(_) => sleep(ACCEPT_RETRY_DELAY).await,
            },
        }
    }
    clients.shutdown().await;
    Rc::into_inner(relay).expect("the clients have gone").recorder.into_inner().finish();
    Ok(())
}

/// A name's IPv4 address is preferred, since that is where clients look for an old server.
fn bind(address: &Address) -> io::Result<TcpListener> {
    const BACKLOG: u32 = 4096;
    let address =
        *address.resolved.iter().min_by_key(|one| one.is_ipv6()).ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket =
        if address.is_ipv6() { tokio::net::TcpSocket::new_v6() } else { tokio::net::TcpSocket::new_v4() }?;
    socket.set_reuseaddr(true)?;
    // The server's own probes no longer reach its clients.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Whether the relay would connect to itself, without end.
fn is_same_port(ours: SocketAddr, server: SocketAddr) -> bool {
    let is_local = |address: IpAddr| std::net::UdpSocket::bind((address, 0)).is_ok();
    let is_covered =
        ours.ip().is_unspecified() && (ours.is_ipv6() || server.is_ipv4()) && is_local(server.ip());
    ours.port() == server.port() && (ours.ip() == server.ip() || server.ip().is_unspecified() || is_covered)
}

fn turn_away(client: TcpStream, reason: &str) {
    // A new socket has room for it.
    let _ = socket2::SockRef::from(&client).send(format!("{reason}\r\n").as_bytes());
}

fn proxy_header(client: SocketAddr, ours: SocketAddr) -> String {
    let plain = |address: SocketAddr| SocketAddr::new(address.ip().to_canonical(), address.port());
    ppp::v1::Addresses::from((plain(client), plain(ours))).to_string()
}

impl Relay {
    async fn serve(self: Rc<Self>, id: u64, mut client: TcpStream) {
        let Some(mut server) = self.connect().await else {
            return turn_away(client, "*** The server is not answering. Please try again later. ***");
        };
        self.recorder.borrow_mut().open(id);
        // Either side's failure is the end of the connection, and no news.
        let _ = self.pass_both_ways(id, &mut client, &mut server).await;
        self.recorder.borrow_mut().close(id);
    }

    async fn connect(&self) -> Option<TcpStream> {
        let connected = timeout(CONNECT_PATIENCE, TcpStream::connect(&self.server.resolved[..])).await;
        let connected = connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        match (&connected, self.is_server_down.replace(connected.is_err())) {
            (Err(error), false) => tracing::error!("RECORD: Cannot reach {}: {error}", self.server.text),
            (Ok(_), true) => tracing::info!("RECORD: {} is answering again.", self.server.text),
            _ => {}
        }
        connected.ok()
    }

    async fn pass_both_ways(
        &self,
        id: u64,
        client: &mut TcpStream,
        server: &mut TcpStream,
    ) -> io::Result<()> {
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        if self.sends_proxy_header {
            server.write_all(proxy_header(client.peer_addr()?, client.local_addr()?).as_bytes()).await?;
        }
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();
        let mut input = std::pin::pin!(self.pass_input(id, from_client, to_server));
        let mut output = std::pin::pin!(self.pass_output(id, from_server, to_client));
        tokio::select! {
            // Output first, so that a prompt which has arrived is known before the line that answers it.
            biased;
            ended = &mut output => {
                ended?;
                self.recorder.borrow_mut().close(id);
                timeout(LINGER, input).await?
            }
            ended = &mut input => {
                ended?;
                output.await
            }
        }
    }

    async fn pass_input(
        &self,
        id: u64,
        mut client: ReadHalf<'_>,
        mut server: WriteHalf<'_>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        let mut patience = LOGIN_PATIENCE;
        loop {
            let length = client.read(&mut buffer).await?;
            self.recorder.borrow_mut().hear_input(id, &buffer[..length]);
            // A server that takes no more may still have a farewell on its way.
            if length == 0 || server.write_all(&buffer[..length]).await.is_err() {
                let _ = server.shutdown().await;
                return Ok(());
            }
            while !patience.is_zero() && self.recorder.borrow().is_backlogged(id) {
                let before = Instant::now();
                sleep(LOGIN_POLL_INTERVAL).await;
                patience = patience.saturating_sub(before.elapsed());
            }
            // A flood would otherwise keep the one thread from the other players.
            if length == BUFFER_BYTES {
                tokio::task::yield_now().await;
            }
        }
    }

    async fn pass_output(
        &self,
        id: u64,
        mut server: ReadHalf<'_>,
        mut client: WriteHalf<'_>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let length = match timeout(SETTLING_TIME, server.read(&mut buffer)).await {
                Ok(read) => read,
                Err(_) => {
                    self.recorder.borrow_mut().settle(id);
                    server.read(&mut buffer).await
                }
            };
            // Closing on unread input would reset the client, and lose it the output that is on its way.
            let Ok(length @ 1..) = length else { return client.shutdown().await };
            acknowledge(server.as_ref());
            self.recorder.borrow_mut().hear_output(id, &buffer[..length]);
            client.write_all(&buffer[..length]).await?;
        }
    }
}
