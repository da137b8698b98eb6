//! From the command line to a world in play, and from there to its last dump.

use std::cell::RefCell;
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::Context;
use stampede_connections::Frontend;
use stampede_value::{List, SYSTEM};

use super::checkpoints::Checkpoints;
use super::emergency::{self, Verdict};
use super::frontend::ServerFrontend;
use super::options::{ClassicFiles, ServerOptions};
use super::ports::{self, PortDefaults, Reach};
use super::recovery::{self, RunMarker};
use super::state::{Server, SharedFrontend};
use super::{crashes, main_loop, panics, scripts, signals};
use crate::admin::Admin;
use crate::net::{Arrivals, BoundPort, Network};
use crate::{check, engine, log};

/// How long the server waits before it tries a failed shutdown dump again.
const DUMP_RETRY_DELAY: Duration = Duration::from_secs(60);

/// What is made ready before the world is loaded, so that a mistake in it is reported at once.
pub struct Opening {
    ports: Vec<BoundPort>,
    scripts: Vec<List>,
    admin: Option<Admin>,
    /// Only a served directory has one.
    pub marker: Option<RunMarker>,
}

/// The old servers' way: load IN.db, and write checkpoints to OUT.db.
pub fn run_classic(files: ClassicFiles, mut options: ServerOptions) -> anyhow::Result<ExitCode> {
    options.network.ports.extend(files.port);
    let (outside, opening) =
        prepare(&options, Reach::Everyone, files.output.parent().unwrap_or(Path::new("")))?;
    let checkpoints = Checkpoints::to(files.output)?;
    recovery::report_panic_dump(checkpoints.path(), &files.input);
    let server = load(&files.input, checkpoints.path(), &options, &outside)?;
    run(server, opening, checkpoints, &options)
}

/// Opens the log and claims the ports. No other file is changed.
pub fn prepare(
    options: &ServerOptions,
    reach: Reach,
    directory: &Path,
) -> anyhow::Result<(SharedFrontend, Opening)> {
    log::start(options.log.as_deref())?;
    panics::log_them();
    tracing::info!("STARTING: Version {} of the Stampede server", env!("CARGO_PKG_VERSION"));
    tracing::info!("          (Process id {})", std::process::id());
    let scripts = scripts::read(&options.scripts.0)?;
    let defaults = PortDefaults::new(&options.network, reach);
    let ports = ports::bind_all(&options.network, &defaults)?;
    let admin = Admin::claim(&options.admin, directory)?;
    let network = Network::start(options.clients.clone()).context("cannot start the network thread")?;
    Ok((
        Rc::new(RefCell::new(ServerFrontend::new(network, defaults))),
        Opening { ports, scripts, admin, marker: None },
    ))
}

pub fn load(
    input: &Path,
    output: &Path,
    options: &ServerOptions,
    outside: &SharedFrontend,
) -> anyhow::Result<Server> {
    tracing::info!("LOADING: {}", input.display());
    let server = Server::boot(outside, |frontend| engine::boot_file(input, &options.engine, frontend))?;
    check::log_unknown_builtins(&server.engine.vm);
    tracing::info!("LOADING: {} done, will dump new database on {}", input.display(), output.display());
    server.frontend().note_disk_size(input);
    Ok(server)
}

pub fn run(
    mut server: Server,
    opening: Opening,
    mut checkpoints: Checkpoints,
    options: &ServerOptions,
) -> anyhow::Result<ExitCode> {
    server.frontend().release_memory();
    apply_options(&mut server, options);
    let verdict = if options.emergency { emergency::run(&mut server) } else { Verdict::Continue };
    if verdict == Verdict::Abort {
        engine::abandon(server);
        return Ok(ExitCode::FAILURE);
    }
    signals::catch(&server.frontend().network).context("cannot catch signals")?;
    let clear_marker = || {
        if let Some(marker) = &opening.marker {
            marker.clear();
        }
    };
    if verdict == Verdict::Continue {
        server.admin =
            opening.admin.map(|admin| admin.open(&mut server.engine, checkpoints.gauges())).transpose()?;
        if let Some(marker) = &opening.marker {
            marker.set();
        }
        scripts::run(&mut server.engine, opening.scripts);
        listen(&mut server, opening.ports, options).inspect_err(|_| clear_marker())?;
        play(&mut server, &mut checkpoints);
    }
    let outcome = dump_until_it_works(&mut server, &mut checkpoints);
    if outcome.is_ok() {
        clear_marker();
    }
    server.frontend().network.stop();
    engine::abandon(server);
    outcome.map(|()| ExitCode::SUCCESS)
}

fn apply_options(server: &mut Server, options: &ServerOptions) {
    let dialect = server.engine.vm.dialect();
    let network = &options.network;
    tracing::info!("DIALECT: {}; dumps are written in format {}", dialect.name(), dialect.format());
    let outbound = network.outbound || (!network.no_outbound && dialect.allows_outbound_by_default());
    server.frontend().outbound = outbound;
    let state = if outbound { "enabled" } else { "disabled" };
    tracing::info!(target: "notice", "NETWORK: Outbound network connections {state}.");
    if options.engine.promote_numbers {
        tracing::info!("CMDLINE: Integers are promoted where they meet floats.");
    }
    if options.clear_move {
        tracing::warn!("CMDLINE: last_move is cleared on every object, and will not be recorded.");
        server.engine.vm.world.stop_recording_moves();
    }
    main_loop::share_settings(server);
}

/// Runs the world until it shuts down, and sees its players off.
fn play(server: &mut Server, checkpoints: &mut Checkpoints) {
    let output = checkpoints.path().to_owned();
    let shutdown = crashes::guard(server, &output, |server| main_loop::run(server, checkpoints));
    if shutdown.panic {
        panics::dump_and_abort(server, &output, &shutdown.message);
    }
    tracing::warn!("SHUTDOWN: {}", shutdown.message);
    server.engine.announce_shutdown(&shutdown.message);
    server.frontend().network.close_all();
}

fn listen(server: &mut Server, mut ports: Vec<BoundPort>, options: &ServerOptions) -> anyhow::Result<()> {
    let wants_ipv6 =
        options.network.ipv6.is_some() || server.engine.vm.dialect().listens_on_ipv6_by_default();
    ports.retain(|port| wants_ipv6 || port.address().is_ipv4());
    let advice = ports::how_to_connect(&ports);
    for port in ports {
        let address = port.address();
        let listening = server.frontend().open_port(port).with_context(|| ports::cannot_listen(address))?;
        server.engine.host.connections_mut().add_listener(listening, SYSTEM, true);
    }
    advice.iter().for_each(|line| tracing::info!(target: "notice", "{line}"));
    Ok(())
}

/// The world exists nowhere else, so the operator gets the chance to free some space.
fn dump_until_it_works(server: &mut Server, checkpoints: &mut Checkpoints) -> anyhow::Result<()> {
    while let Err(error) = checkpoints.dump(server) {
        tracing::error!("DUMPING failed: {error}");
        tracing::error!(
            "Retrying in a minute, or on SIGTERM. SIGINT gives up, and loses all since the last checkpoint."
        );
        let (mut arrivals, failed) = (Arrivals::default(), Instant::now());
        server.frontend().network.collect(&mut Arrivals::default());
        while failed.elapsed() < DUMP_RETRY_DELAY
            && arrivals.signals.iter().all(|&signal| signal == libc::SIGCHLD)
        {
            std::thread::park_timeout(DUMP_RETRY_DELAY.saturating_sub(failed.elapsed()));
            server.frontend().network.collect(&mut arrivals);
        }
        if arrivals.signals.contains(&libc::SIGINT) {
            return Err(error).context("the world was not saved");
        }
    }
    Ok(())
}
