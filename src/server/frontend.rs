//! The outside world as the engine sees it.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::Path;

use rustix::io::Errno;
use stampede_connections::{
    Activity, ConnectRequest, ConnectionId, Dialled, Endpoints, Frontend, KeepAlive, ListenRequest,
    ListenerId, Listening, Refusal, WhenDialled, WhenFull,
};
use stampede_value::{Error, ObjId};

use super::ports::{Origin, Port, PortDefaults, PortRecord};
use crate::net::descriptors::Outgoing;
use crate::net::handover::Offer;
use crate::net::{self, BoundPort, Network, Protocol};
use crate::output::say;
use crate::record::Recorder;

/// Why the server is about to stop.
pub struct Shutdown {
    pub message: String,
    /// Write a panic dump and abort, leaving the last checkpoint alone.
    pub panic: bool,
}

pub struct ServerFrontend {
    pub network: Network,
    pub defaults: PortDefaults,
    /// The open ones, and those on the command line that the world has closed.
    ports: Vec<PortRecord>,
    pub outbound: bool,
    /// Set in emergency mode.
    pub prints_unheard_lines: bool,
    pub checkpoint_requested: bool,
    pub shutdown: Option<Shutdown>,
    /// A fault has ended a task, and the world has not been checked since.
    pub suspect: bool,
    pub disk_size: Option<u64>,
    /// Under `--record`.
    pub recorder: Option<Recorder>,
}

impl ServerFrontend {
    pub fn new(network: Network, defaults: PortDefaults) -> Self {
        Self {
            network,
            defaults,
            ports: Vec::new(),
            outbound: false,
            prints_unheard_lines: false,
            checkpoint_requested: false,
            shutdown: None,
            suspect: false,
            disk_size: None,
            recorder: None,
        }
    }

    /// Records that `file` is the latest copy of the world.
    pub fn note_disk_size(&mut self, file: &Path) {
        self.disk_size = file.metadata().ok().map(|metadata| metadata.len());
    }

    /// None for a port that stays closed. `name` is that of its address, if it is known.
    pub fn open_port(&mut self, port: Port, name: Option<String>) -> io::Result<Option<Listening>> {
        let Port { bound, address, origin, id } = port;
        let listening = bound.map(|bound| self.start_listening(bound, id, name)).transpose()?;
        let id = listening.as_ref().map(|listening| listening.id).or(id);
        self.ports.extend(id.map(|id| PortRecord { id, address, origin, socket: None }));
        Ok(listening)
    }

    fn start_listening(
        &mut self,
        port: BoundPort,
        id: Option<ListenerId>,
        name: Option<String>,
    ) -> io::Result<Listening> {
        let address = port.address();
        let tls = port.protocol.tls.is_some();
        let name = name.unwrap_or_else(|| self.network.own_name(address.ip()));
        let id = match id {
            Some(id) => self.network.listen_as(id, port)?,
            None => self.network.listen(port)?,
        };
        Ok(Listening { id, address, name, tls })
    }

    pub fn port_records(&self, descriptors: &mut Outgoing) -> Vec<PortRecord> {
        let with_socket = |port: &PortRecord| PortRecord {
            socket: Offer::port(&self.network, port.id).map(|socket| descriptors.add(socket)),
            ..port.clone()
        };
        self.ports.iter().map(with_socket).collect()
    }

    fn open_for_world(&mut self, request: &ListenRequest) -> io::Result<Listening> {
        let listening = self.start_listening(self.bind(request)?, None, None)?;
        let origin = Origin::World {
            tls: request.tls,
            certificate: request.certificate.clone().map(Into::into),
            key: request.key.clone().map(Into::into),
        };
        self.ports.push(PortRecord { id: listening.id, address: listening.address, origin, socket: None });
        Ok(listening)
    }

    fn bind(&self, request: &ListenRequest) -> io::Result<BoundPort> {
        let address = match &request.interface {
            None => SocketAddr::new(self.defaults.address(request.ipv6), request.port),
            Some(interface) => {
                let mut addresses = (interface.as_str(), request.port).to_socket_addrs()?;
                addresses
                    .find(|address| address.is_ipv6() == request.ipv6)
                    .ok_or(io::ErrorKind::AddrNotAvailable)?
            }
        };
        if !request.tls {
            return BoundPort::bind(address, Protocol::default());
        }
        let secure = self.defaults.tls(request.certificate.as_deref(), request.key.as_deref());
        let unusable = |error| io::Error::new(io::ErrorKind::InvalidData, format!("{error:#}"));
        BoundPort::bind(address, secure.map_err(unusable)?)
    }
}

fn outbound_is_disabled() -> Refusal {
    Refusal { error: Error::Perm, reason: "Outbound network connections are disabled.".into() }
}

/// Also logs it.
fn cannot_connect(request: &ConnectRequest, error: &io::Error) -> Refusal {
    tracing::error!("NETWORK: Cannot connect to {}, port {}: {error}", request.host, request.port);
    let exhausted = matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS));
    Refusal { error: if exhausted { Error::Quota } else { Error::InvArg }, reason: error.to_string() }
}

impl Frontend for ServerFrontend {
    fn send(
        &mut self,
        id: ConnectionId,
        text: &[u8],
        ending: &[u8],
        limit: usize,
        when_full: WhenFull,
    ) -> bool {
        if let Some(recorder) = &mut self.recorder {
            recorder.hear_output(id, text);
            recorder.hear_output(id, ending);
        }
        self.network.send(id, text, ending, limit, when_full)
    }

    fn observe(&mut self, id: ConnectionId, activity: Activity) {
        if let Some(recorder) = &mut self.recorder {
            recorder.observe(id, activity);
        }
    }

    fn unheard(&mut self, player: ObjId, line: &[u8]) {
        if self.prints_unheard_lines {
            say([format!("#{player} <- ").as_bytes(), line].concat());
        }
    }

    fn release_memory(&mut self) {
        crate::allocator::release_freed_memory();
    }

    fn has_events(&self) -> bool {
        self.network.has_arrivals()
    }

    fn buffered_output_length(&self, id: ConnectionId) -> usize {
        self.network.buffered_output_length(id)
    }

    fn set_binary(&mut self, id: ConnectionId, binary: bool) {
        self.network.set_binary(id, binary);
    }

    fn take_partial_line(&mut self, id: ConnectionId) -> Option<Vec<u8>> {
        self.network.take_partial_line(id)
    }

    fn set_paused(&mut self, id: ConnectionId, paused: bool) {
        self.network.set_paused(id, paused);
    }

    fn set_keep_alive(&mut self, id: ConnectionId, keep_alive: Option<KeepAlive>) {
        self.network.set_keep_alive(id, keep_alive);
    }

    fn close(&mut self, id: ConnectionId) {
        if let Some(recorder) = &mut self.recorder {
            recorder.close(id);
        }
        self.network.close(id);
    }

    fn listen(&mut self, request: &ListenRequest) -> Result<Listening, Refusal> {
        self.open_for_world(request).map_err(|error| {
            tracing::error!("LISTEN: Cannot listen on port {}: {error}", request.port);
            let code = match error.kind() {
                io::ErrorKind::PermissionDenied => Error::Perm,
                io::ErrorKind::InvalidData => Error::InvArg,
                _ => Error::Quota,
            };
            Refusal { error: code, reason: error.to_string() }
        })
    }

    fn unlisten(&mut self, id: ListenerId) {
        self.network.unlisten(id);
        self.ports.retain(|port| port.id != id || matches!(port.origin, Origin::CommandLine { .. }));
    }

    fn allows_outbound(&self) -> bool {
        self.outbound
    }

    fn connect(&mut self, request: &ConnectRequest) -> Result<(ConnectionId, Endpoints), Refusal> {
        if !self.outbound {
            return Err(outbound_is_disabled());
        }
        self.network.connect(request).map_err(|error| cannot_connect(request, &error))
    }

    fn dial(&mut self, request: &ConnectRequest, done: WhenDialled) {
        if !self.outbound {
            return done(Err(outbound_is_disabled()));
        }
        let asked = request.clone();
        self.network.dial(request, move |outcome| match outcome {
            Ok(opened) => done(Ok(Box::new(opened))),
            Err(error) => done(Err(cannot_connect(&asked, &error))),
        });
    }

    fn adopt_dialled(&mut self, dialled: Dialled) -> Result<(ConnectionId, Endpoints), Refusal> {
        Ok(self.network.adopt_outbound(*dialled.downcast().expect("it came from `dial`")))
    }

    fn name_resolver(&self) -> fn(IpAddr) -> Option<String> {
        net::confirmed_name
    }

    fn request_checkpoint(&mut self) {
        self.checkpoint_requested = true;
    }

    fn request_shutdown(&mut self, message: String, panic: bool) {
        if !self.shutdown.as_ref().is_some_and(|earlier| earlier.panic) {
            self.shutdown = Some(Shutdown { message, panic });
        }
    }

    fn task_panicked(&mut self, _cause: &str) {
        self.suspect = true;
    }

    fn disk_size(&self) -> Option<u64> {
        self.disk_size
    }
}
