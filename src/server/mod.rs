//! A server's life: start-up, the main loop, and shutdown.

mod checkpoints;
mod crashes;
mod directory;
mod emergency;
mod frontend;
mod main_loop;
mod options;
mod panics;
mod persistence;
mod ports;
mod recovery;
mod scripts;
mod signals;

use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Context;
use stampede_tasks::{self as tasks, Frontend, scheduler};
use stampede_value::{List, SYSTEM};
use stampede_vm::Vm;

use crate::admin::Admin;
use crate::net::{Arrivals, BoundPort, Network};
use crate::{check, engine, log};
use checkpoints::Checkpoints;
pub use directory::serve;
use emergency::Verdict;
use frontend::{ServerFrontend, frontend};
pub use options::{ClassicFiles, EXAMPLES, Serve, ServerOptions};
use ports::{PortDefaults, Reach};
use recovery::RunMarker;

/// How long the server waits before it tries a failed shutdown dump again.
const DUMP_RETRY_DELAY: Duration = Duration::from_secs(60);

/// What is made ready before the world is loaded, so that a mistake in it is reported at once.
struct Opening {
    ports: Vec<BoundPort>,
    scripts: Vec<List>,
    admin: Option<Admin>,
    /// Only a served directory has one.
    marker: Option<RunMarker>,
}

/// The old servers' way: load IN.db, and write checkpoints to OUT.db.
pub fn run_classic(files: ClassicFiles, mut options: ServerOptions) -> anyhow::Result<ExitCode> {
    options.network.ports.extend(files.port);
    let (outside, opening) =
        prepare(&options, Reach::Everyone, files.output.parent().unwrap_or(Path::new("")))?;
    let checkpoints = Checkpoints::to(files.output)?;
    recovery::report_panic_dump(checkpoints.path(), &files.input);
    let vm = load(&files.input, checkpoints.path(), &options, outside)?;
    run(vm, opening, checkpoints, &options)
}

/// Opens the log and claims the ports. No other file is changed.
fn prepare(
    options: &ServerOptions,
    reach: Reach,
    directory: &Path,
) -> anyhow::Result<(Box<ServerFrontend>, Opening)> {
    log::start(options.log.as_deref())?;
    panics::log_them();
    tracing::info!("STARTING: Version {} of the Stampede server", env!("CARGO_PKG_VERSION"));
    tracing::info!("          (Process id {})", std::process::id());
    let scripts = scripts::read(&options.scripts.0)?;
    let defaults = PortDefaults::new(&options.network, reach);
    let ports = ports::bind_all(&options.network, &defaults)?;
    let admin = Admin::claim(&options.admin, directory)?;
    let network = Network::start(options.clients.clone()).context("cannot start the network thread")?;
    Ok((Box::new(ServerFrontend::new(network, defaults)), Opening { ports, scripts, admin, marker: None }))
}

fn load(
    input: &Path,
    output: &Path,
    options: &ServerOptions,
    outside: Box<ServerFrontend>,
) -> anyhow::Result<Vm> {
    tracing::info!("LOADING: {}", input.display());
    let mut vm = engine::boot_file(input, &options.engine, outside)?;
    check::log_unknown_builtins(&vm);
    tracing::info!("LOADING: {} done, will dump new database on {}", input.display(), output.display());
    frontend(&mut vm).note_disk_size(input);
    Ok(vm)
}

fn run(
    mut vm: Vm,
    opening: Opening,
    mut checkpoints: Checkpoints,
    options: &ServerOptions,
) -> anyhow::Result<ExitCode> {
    frontend(&mut vm).release_memory();
    apply_options(&mut vm, options);
    let verdict = if options.emergency { emergency::run(&mut vm) } else { Verdict::Continue };
    if verdict == Verdict::Abort {
        engine::abandon(vm);
        return Ok(ExitCode::FAILURE);
    }
    signals::catch(&frontend(&mut vm).network).context("cannot catch signals")?;
    let clear_marker = || {
        if let Some(marker) = &opening.marker {
            marker.clear();
        }
    };
    if verdict == Verdict::Continue {
        opening.admin.map_or(Ok(()), |admin| admin.open(&mut vm))?;
        if let Some(marker) = &opening.marker {
            marker.set();
        }
        scripts::run(&mut vm, opening.scripts);
        listen(&mut vm, opening.ports, options).inspect_err(|_| clear_marker())?;
        play(&mut vm, &mut checkpoints);
    }
    let outcome = dump_until_it_works(&mut vm, &mut checkpoints);
    if outcome.is_ok() {
        clear_marker();
    }
    frontend(&mut vm).network.stop();
    engine::abandon(vm);
    outcome.map(|()| ExitCode::SUCCESS)
}

fn apply_options(vm: &mut Vm, options: &ServerOptions) {
    let (dialect, network) = (vm.dialect(), &options.network);
    tracing::info!("DIALECT: {}; dumps are written in format {}", dialect.name(), dialect.format());
    let outbound = network.outbound || (!network.no_outbound && dialect.allows_outbound_by_default());
    frontend(vm).outbound = outbound;
    let state = if outbound { "enabled" } else { "disabled" };
    tracing::info!(target: "notice", "NETWORK: Outbound network connections {state}.");
    if options.engine.promote_numbers {
        tracing::info!("CMDLINE: Integers are promoted where they meet floats.");
    }
    if options.clear_move {
        tracing::warn!("CMDLINE: last_move is cleared on every object, and will not be recorded.");
        vm.world.stop_recording_moves();
    }
    main_loop::share_settings(vm);
}

/// Runs the world until it shuts down, and sees its players off.
fn play(vm: &mut Vm, checkpoints: &mut Checkpoints) {
    let output = checkpoints.path().to_owned();
    let shutdown = crashes::guard(vm, &output, |vm| main_loop::run(vm, checkpoints));
    if shutdown.panic {
        panics::dump_and_abort(vm, &output, &shutdown.message);
    }
    tracing::warn!("SHUTDOWN: {}", shutdown.message);
    tasks::announce_shutdown(vm, &shutdown.message);
    frontend(vm).network.close_all();
}

fn listen(vm: &mut Vm, mut ports: Vec<BoundPort>, options: &ServerOptions) -> anyhow::Result<()> {
    let wants_ipv6 = options.network.ipv6.is_some() || vm.dialect().listens_on_ipv6_by_default();
    ports.retain(|port| wants_ipv6 || port.address().is_ipv4());
    let advice = ports::how_to_connect(&ports);
    for port in ports {
        let address = port.address();
        let listening = frontend(vm).open_port(port).with_context(|| ports::cannot_listen(address))?;
        scheduler(vm).add_listener(listening, SYSTEM, true);
    }
    advice.iter().for_each(|line| tracing::info!(target: "notice", "{line}"));
    Ok(())
}

/// The world exists nowhere else, so the operator gets the chance to free some space.
fn dump_until_it_works(vm: &mut Vm, checkpoints: &mut Checkpoints) -> anyhow::Result<()> {
    while let Err(error) = checkpoints.dump(vm) {
        tracing::error!("DUMPING failed: {error}");
        tracing::error!(
            "Retrying in a minute, or on SIGTERM. SIGINT gives up, and loses all since the last checkpoint."
        );
        let (mut arrivals, failed) = (Arrivals::default(), Instant::now());
        frontend(vm).network.collect(&mut Arrivals::default());
        while failed.elapsed() < DUMP_RETRY_DELAY
            && arrivals.signals.iter().all(|&signal| signal == libc::SIGCHLD)
        {
            std::thread::park_timeout(DUMP_RETRY_DELAY.saturating_sub(failed.elapsed()));
            frontend(vm).network.collect(&mut arrivals);
        }
        if arrivals.signals.contains(&libc::SIGINT) {
            return Err(error).context("the world was not saved");
        }
    }
    Ok(())
}
