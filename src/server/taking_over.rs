//! A restart as the new server carries it out.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, bail, ensure};
use rustix::process::Pid;
use stampede_store::{Directory, LoadOptions, Retention};

use super::checkpoints::Checkpoints;
use super::handing_over::Restarts;
use super::handover::{Handover, WorldRecord};
use super::operator::Operator;
use super::options::ServerOptions;
use super::persistence::Persistence;
use super::ports::{self, InheritedPorts, Port, Reach};
use super::recovery::RunMarker;
use super::state::{Server, SharedFrontend};
use super::{listening, scripts, signals, start};
use crate::admin::Admin;
use crate::control::Listener;
use crate::net::descriptors::Incoming;
use crate::net::handover::Inheritance;
use crate::record::Succession;
use crate::restart::keeper::KeeperLink;
use crate::restart::predecessor::Predecessor;
use crate::{allocator, engine, recorded};

/// Where a world is saved.
pub enum Home {
    Directory { path: PathBuf, retention: Retention, backups_kept: Option<usize>, is_importing: bool },
    Output(PathBuf),
}

/// A server that lacks only the old one's word to go. None of this has touched a client or the store.
struct Heir {
    server: Server,
    checkpoints: Checkpoints,
    connections: Inheritance,
    ports: Vec<Port>,
    control: OwnedFd,
    keeper: KeeperLink,
    scripts: Vec<stampede_value::List>,
    recording: Option<Succession>,
}

pub fn run(predecessor: Predecessor, home: &Home, options: &ServerOptions) -> ExitCode {
    let prepared = prepare(&predecessor, home, options);
    let heir = match prepared.and_then(|heir| predecessor.ask_for_world().map(|()| heir)) {
        Ok(heir) => heir,
        Err(error) => {
            // The old server logs it.
            predecessor.report(Err(&error));
            return ExitCode::FAILURE;
        }
    };
    let Heir { mut server, mut checkpoints, connections, ports, control, keeper, scripts, recording } = heir;
    if let Some(recording) = recording {
        // The world is ours by now, and must not be lost over its recording.
        let begun = recording.begin(
            &options.recording.masks,
            server.engine.host.connections(),
            &server.engine.vm.world,
        );
        server.frontend().recorder = begun.inspect_err(|error| tracing::error!("RECORD: {error:#}")).ok();
    }
    connections.start(&mut server.frontend().network);
    listening::carry_on(&mut server, ports);
    if let Some(persistence) = checkpoints.persistence() {
        persistence.store().release(&server.engine);
    }
    let restarts = Restarts::new(Ok(predecessor.program.clone()), Some(keeper));
    let (path, marker) = match home {
        Home::Directory { path, .. } => (path, Some(RunMarker::of(path))),
        Home::Output(path) => (path, None),
    };
    let control = Listener::inherit(path, control, server.engine.host.profiler.archive());
    let operator = Operator::new(control, path, restarts);
    predecessor.report(Ok(()));
    scripts::run(&mut server.engine, scripts);
    start::play_to_the_end(server, checkpoints, operator, marker).unwrap_or_else(|error| {
        tracing::error!("{error:#}");
        ExitCode::FAILURE
    })
}

fn prepare(predecessor: &Predecessor, home: &Home, options: &ServerOptions) -> anyhow::Result<Heir> {
    ensure!(!options.emergency, "--emergency is only for a server's first start");
    let (reach, directory) = match home {
        Home::Directory { is_importing: true, .. } => bail!("--import is only for a world's first start"),
        Home::Directory { path, .. } => (Reach::ThisMachine, path.as_path()),
        Home::Output(path) => (Reach::Everyone, path.parent().unwrap_or(Path::new(""))),
    };
    start::start_log(options)?;
    let scripts = scripts::read(&options.scripts.0)?;
    let outside = start::start_network(options, reach)?;
    allocator::touch_ahead(predecessor.resident_bytes as usize);

    let (state, mut descriptors) = predecessor.ask_for_state::<Handover>()?;
    let connections =
        Inheritance::unpack(state.network, &mut descriptors, &mut outside.borrow_mut().network)?;
    let inherited = InheritedPorts::unpack(state.ports, &mut descriptors)?;
    let mut ports = ports::bind_all(&options.network, &outside.borrow().defaults, inherited)?;
    let admin_socket = state.admin_socket.map(|socket| descriptors.take(socket)).transpose()?;
    let admin = Admin::claim(&options.admin, directory, admin_socket)?;
    let recording = options.recording.record.as_ref();
    let recording =
        recording.map(|path| Succession::prepare(path, state.recording, &mut descriptors)).transpose()?;

    let (mut server, opened) = load(state.world, &mut descriptors, home, options, &outside)?;
    state.engine.restore(&mut server.engine).map_err(|reason| anyhow!(reason))?;
    let restored = state.handles.restore(&mut server.engine.host, |file| descriptors.take(file).ok());
    restored.map_err(|reason| anyhow!(reason))?;
    let mut checkpoints = match (home, opened) {
        (Home::Directory { retention, backups_kept, .. }, Some(opened)) => Checkpoints::with_store(
            Persistence::new(opened.attach_held(&mut server.engine, *retention)?, *backups_kept),
        ),
        (Home::Directory { path, .. } | Home::Output(path), _) => Checkpoints::to(path.clone())?,
    };
    checkpoints.carry_on(&server, state.checkpoints);
    start::apply_options(&mut server, options);
    listening::drop_unwanted_ipv6(&mut ports, &server, &options.network);
    listening::make_sure_of(&ports)?;
    allocator::release_freed_memory();
    signals::catch(&server.frontend().network).context("cannot catch signals")?;
    if !options.no_recorder {
        recorded::start(&mut server.engine, checkpoints.home());
    }
    server.admin = admin.map(|admin| admin.open(&mut server.engine, checkpoints.gauges())).transpose()?;
    let control = descriptors.take(state.control_socket)?;
    let keeper_process =
        Pid::from_raw(state.keeper_process.max(0)).context("the keeper has no process id")?;
    let keeper = KeeperLink::inherit(descriptors.take(state.keeper_socket)?, keeper_process)?;
    Ok(Heir { server, checkpoints, connections, ports, control, keeper, scripts, recording })
}

fn load(
    world: WorldRecord,
    descriptors: &mut Incoming,
    home: &Home,
    options: &ServerOptions,
    outside: &SharedFrontend,
) -> anyhow::Result<(Server, Option<stampede_store::Opened>)> {
    let how = LoadOptions { dialect: options.engine.dialect.map(Into::into), ..LoadOptions::default() };
    let (dump, opened) = match (world, home) {
        (WorldRecord::Stored { lock }, Home::Directory { path, .. }) => {
            let (dump, opened) = Directory::inherit(path, descriptors.take(lock)?.into())?.open(&how)?;
            (dump, Some(opened))
        }
        (WorldRecord::Dumped { file }, Home::Output(_)) => (
            stampede_store::load_file(
                File::from(descriptors.take(file)?),
                Path::new("the running world"),
                &how,
            )?,
            None,
        ),
        _ => bail!("a restart cannot change between `serve` and the old servers' command line"),
    };
    Ok((Server::boot(outside, |frontend| Ok(engine::boot_dump(dump, &options.engine, frontend)))?, opened))
}
