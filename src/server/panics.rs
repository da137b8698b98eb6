//! Faults in the server itself: whether the world has survived one, and the panic dump if it has not.

use std::backtrace::Backtrace;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use stampede_engine::Engine;
use stampede_store::{self as store, LoadOptions, Replacement, SaveError};

use super::crashes;
use super::state::Server;
use crate::vm_thread::on_vm_thread;

/// Sends the reports of Rust panics, on any thread, to the log.
pub fn log_them() {
    let server = std::process::id();
    std::panic::set_hook(Box::new(move |report| {
        // A checkpointer has closed the log, and tells its parent instead.
        if std::process::id() == server {
            tracing::error!("INTERNAL ERROR: {}", report.to_string().replace('\n', " "));
            Backtrace::force_capture().to_string().lines().for_each(|line| tracing::error!("{line}"));
        }
    }));
}

/// Checks that the world can still be saved and loaded with no damage found, by doing so beside `output`.
pub fn audit(engine: &Engine, output: &Path) -> Result<(), String> {
    let trial = output.with_added_extension("SUSPECT");
    let verdict = match save(engine, &trial) {
        None => Err("it cannot be written out".into()),
        Some(Err(error)) => {
            // A full disk says nothing about the world, and a panic dump would fail too.
            tracing::error!("INTERNAL ERROR: the world could not be checked: {error}");
            return Ok(());
        }
        Some(Ok(())) => reload(trial.clone()),
    };
    let _ = std::fs::remove_file(trial);
    verdict
}

/// On a thread of its own, so that the copy's anonymous objects are not finalised in the real world.
fn reload(path: PathBuf) -> Result<(), String> {
    let loaded = on_vm_thread(|| match store::load(&path, &LoadOptions::default())?.repairs.pop() {
        Some(damage) => anyhow::bail!(damage),
        None => Ok(()),
    });
    loaded.map_err(|error| error.to_string())
}

/// None if the attempt panicked.
fn save(engine: &Engine, path: &Path) -> Option<Result<(), SaveError>> {
    catch_unwind(AssertUnwindSafe(|| store::save(engine, Replacement::of(path)?))).ok()
}

pub fn dump_path(output: &Path) -> PathBuf {
    output.with_added_extension("PANIC")
}

/// Writes the world as it is to `OUTPUT.PANIC`, leaving the last good state alone, and aborts.
pub fn dump_and_abort(server: &mut Server, output: &Path, cause: &str) -> ! {
    crashes::disarm();
    tracing::error!("PANIC: {cause}");
    // A fault in the middle of the network's own code leaves it borrowed, and in no state to be used.
    let has_network = server.frontend.try_borrow_mut().is_ok();
    if has_network {
        let _ = catch_unwind(AssertUnwindSafe(|| {
            server.engine.announce_shutdown("server panic");
            server.frontend().network.close_all();
        }));
    }
    let path = dump_path(output);
    tracing::info!("PANIC-DUMPING on {} ...", path.display());
    match save(&server.engine, &path) {
        Some(Ok(())) => tracing::info!("PANIC-DUMPING on {} finished", path.display()),
        Some(Err(error)) => tracing::error!("PANIC-DUMPING failed: {error}"),
        None => tracing::error!("RECURSIVE PANIC: aborting"),
    }
    if has_network {
        server.frontend().network.stop();
    }
    std::process::abort()
}
