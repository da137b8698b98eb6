//! From the command line to a world in play, and from there to its last dump.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use stampede_connections::Frontend;
use stampede_value::List;

use super::checkpoints::Checkpoints;
use super::emergency::{self, Verdict};
use super::frontend::ServerFrontend;
use super::handing_over::Restarts;
use super::main_loop::Ending;
use super::operator::Operator;
use super::options::{ClassicFiles, ServerOptions};
use super::ports::{self, InheritedPorts, Port, PortDefaults, Reach};
use super::recovery::{self, RunMarker};
use super::state::{Server, SharedFrontend};
use super::taking_over::{self, Home};
use super::{crashes, listening, main_loop, panics, readiness, retirement, scripts, signals};
use crate::admin::Admin;
use crate::control::Listener;
use crate::net::{Arrivals, Network};
use crate::record::{Claim, Recorder};
use crate::restart::candidate::installed_program;
use crate::restart::predecessor::Predecessor;
use crate::{check, engine, log, recorded};

/// How long the server waits before it tries a failed shutdown dump again.
const DUMP_RETRY_DELAY: Duration = Duration::from_secs(60);

/// What is made ready before the world is loaded, so that a mistake in it is reported at once.
pub struct Opening {
    ports: Vec<Port>,
    scripts: Vec<List>,
    admin: Option<Admin>,
    recording: Option<Claim>,
    /// Where the binary is, found before an upgrade can have replaced it.
    program: std::io::Result<PathBuf>,
    /// Only a served directory has one.
    pub marker: Option<RunMarker>,
}

/// The old servers' way: load IN.db, and write checkpoints to OUT.db.
pub fn run_classic(files: ClassicFiles, mut options: ServerOptions) -> anyhow::Result<ExitCode> {
    options.network.ports.extend(files.port);
    if let Some(recording) = &options.recording.record {
        let is_output = std::path::absolute(recording)? == std::path::absolute(&files.output)?;
        ensure!(!is_output, "--record names OUT.db, which each checkpoint replaces");
    }
    if let Some(predecessor) = Predecessor::find()? {
        return Ok(taking_over::run(predecessor, &Home::Output(files.output), &options));
    }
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
    let program = installed_program();
    start_log(options)?;
    let scripts = scripts::read(&options.scripts.0)?;
    let outside = start_network(options, reach)?;
    let ports = ports::bind_all(&options.network, &outside.borrow().defaults, InheritedPorts::default())?;
    let admin = Admin::claim(&options.admin, directory, None)?;
    let recording =
        options.recording.record.as_ref().map(|path| Claim::new(path, Some(directory))).transpose()?;
    Ok((outside, Opening { ports, scripts, admin, recording, program, marker: None }))
}

pub fn start_log(options: &ServerOptions) -> anyhow::Result<()> {
    log::start(options.log.as_deref())?;
    panics::log_them();
    tracing::info!("STARTING: Version {} of the Stampede server", env!("CARGO_PKG_VERSION"));
    tracing::info!("          (Process id {})", std::process::id());
    Ok(())
}

pub fn start_network(options: &ServerOptions, reach: Reach) -> anyhow::Result<SharedFrontend> {
    let network = Network::start(options.clients.clone()).context("cannot start the network thread")?;
    Ok(Rc::new(RefCell::new(ServerFrontend::new(network, PortDefaults::new(&options.network, reach)))))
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
    checkpoints: Checkpoints,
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
    let Opening { mut ports, scripts, admin, recording, program, marker } = opening;
    if verdict != Verdict::Continue {
        return shut_down(server, checkpoints, marker);
    }
    if !options.no_recorder {
        recorded::start(&mut server.engine, checkpoints.home());
    }
    server.admin = admin.map(|admin| admin.open(&mut server.engine, checkpoints.gauges())).transpose()?;
    server.frontend().recorder =
        recording.map(|claim| Recorder::begin(claim, &options.recording.masks, None)).transpose()?;
    let home = checkpoints.home();
    let control = Listener::open(home, server.engine.host.profiler.archive());
    let operator = Operator::new(control, home, Restarts::new(program, None));
    if let Some(marker) = &marker {
        marker.set();
    }
    scripts::run(&mut server.engine, scripts);
    listening::drop_unwanted_ipv6(&mut ports, &server, &options.network);
    listening::open_all(&mut server, ports).inspect_err(|_| marker.iter().for_each(RunMarker::clear))?;
    readiness::announce();
    play_to_the_end(server, checkpoints, operator, marker)
}

pub fn apply_options(server: &mut Server, options: &ServerOptions) {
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

/// Runs the world until it shuts down and its players have been seen off, or until another server has it.
pub fn play_to_the_end(
    mut server: Server,
    mut checkpoints: Checkpoints,
    mut operator: Operator,
    marker: Option<RunMarker>,
) -> anyhow::Result<ExitCode> {
    let output = checkpoints.path().to_owned();
    let play = |server: &mut Server| main_loop::run(server, &mut checkpoints, &mut operator);
    let ending = crashes::guard(&mut server, &output, play);
    server.engine.host.profiler.stop_recorder();
    let shutdown = match ending {
        Ending::Replaced(replaced) => return Ok(retirement::run(server, checkpoints, replaced)),
        Ending::Shutdown(shutdown) => shutdown,
    };
    // Its socket must go before the directory's lock does.
    drop(operator);
    if shutdown.panic {
        panics::dump_and_abort(&mut server, &output, &shutdown.message);
    }
    tracing::warn!("SHUTDOWN: {}", shutdown.message);
    server.engine.announce_shutdown(&shutdown.message);
    server.frontend().network.close_all();
    if let Some(recorder) = server.frontend().recorder.take() {
        recorder.finish();
    }
    shut_down(server, checkpoints, marker)
}

fn shut_down(
    mut server: Server,
    mut checkpoints: Checkpoints,
    marker: Option<RunMarker>,
) -> anyhow::Result<ExitCode> {
    let outcome = dump_until_it_works(&mut server, &mut checkpoints);
    if let (Ok(()), Some(marker)) = (&outcome, marker) {
        marker.clear();
    }
    server.frontend().network.stop();
    engine::abandon(server);
    outcome.map(|()| ExitCode::SUCCESS)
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
