//! `stampede serve`: a world that lives in a directory.

use std::path::Path;
use std::process::ExitCode;

use anyhow::bail;
use stampede_store::{Directory, Replacement, Retention, SaveError, Store, StoreError, backups};

use super::checkpoints::Checkpoints;
use super::options::{Serve, ServerOptions};
use super::persistence::Persistence;
use super::ports::Reach;
use super::recovery::RunMarker;
use super::start::{load, prepare, run};
use super::state::{Server, SharedFrontend};
use super::taking_over::{self, Home};
use crate::restart::predecessor::Predecessor;
use crate::{engine, starter};

pub fn serve(serve: Serve) -> anyhow::Result<ExitCode> {
    let Serve { directory: path, import, backups_kept, keep_history, history_limit, options } = serve;
    let retention =
        Retention { keep: keep_history.unwrap_or(Retention::default().keep), limit: history_limit };
    let backups_kept = backups_kept.map(usize::from);
    if let Some(predecessor) = Predecessor::find()? {
        let home = Home::Directory { path, retention, backups_kept, is_importing: import.is_some() };
        return Ok(taking_over::run(predecessor, &home, &options));
    }
    if path.exists() && !path.is_dir() {
        bail!("{0} is not a directory; to start from a database, use --import {0}", path.display());
    }
    let directory = path.exists().then(|| Directory::lock(&path)).transpose()?;
    let has_store = directory.as_ref().is_some_and(Directory::has_world);
    let text_world = engine::text_world(&path);
    if import.is_some() && (has_store || text_world.is_some()) {
        bail!(StoreError::Occupied { path });
    }
    if import.is_none() && !has_store && !backups::list(&path).is_empty() {
        bail!(StoreError::OnlyBackups { backups: backups::folder(&path), path });
    }
    let (outside, mut opening) = prepare(&options, Reach::ThisMachine, &path)?;
    let marker = RunMarker::of(&path);
    if has_store {
        marker.report_crash();
    }
    opening.marker = Some(marker);
    let file = Directory::store_file(&path);
    let (server, store) = match directory {
        Some(directory) if has_store => reopen(directory, retention, &options, &outside)?,
        directory => {
            let (mut server, password) = match import.or(text_world) {
                Some(dump) => (load(&dump, &file, &options, &outside)?, None),
                None => {
                    let password = starter::new_password();
                    let boot =
                        |frontend| Ok(engine::boot_starter(Some(&password), &options.engine, frontend));
                    (Server::boot(&outside, boot)?, Some(password))
                }
            };
            // Only now, so that a start that fails leaves nothing behind.
            let store = directory
                .map_or_else(|| Directory::lock(&path), Ok)?
                .create(&mut server.engine, retention)?;
            back_up(&path, &server);
            password.inspect(|password| println!("wizard password: {password}"));
            (server, store)
        }
    };
    server.frontend().note_disk_size(&file);
    tracing::info!("SAVING: continuously, in {}", file.display());
    run(server, opening, Checkpoints::with_store(Persistence::new(store, backups_kept)), &options)
}

fn reopen(
    directory: Directory,
    retention: Retention,
    options: &ServerOptions,
    outside: &SharedFrontend,
) -> anyhow::Result<(Server, Store)> {
    let path = directory.path().to_owned();
    let file = Directory::store_file(&path);
    tracing::info!("LOADING: {}", file.display());
    let (dump, opened) = engine::with_progress(&options.engine, |options| directory.open(options))?;
    let mut server =
        Server::boot(outside, |frontend| Ok(engine::boot_dump(dump, &options.engine, frontend)))?;
    if opened.needs_migration() {
        back_up(&path, &server);
        tracing::warn!(
            "LOADING: Converting {} to this release's format, which older ones cannot read.",
            file.display()
        );
    }
    let store = opened.attach(&mut server.engine, Some(retention))?;
    tracing::info!("LOADING: {} done", file.display());
    Ok((server, store))
}

/// Before any MOO code has run. The world is in the store too, so it can be served even if this fails.
fn back_up(directory: &Path, server: &Server) {
    let file =
        backups::next(directory).map_err(|cause| SaveError { path: backups::folder(directory), cause });
    match file.and_then(|file| stampede_store::save(&server.engine, Replacement::of(&file)?).map(|()| file)) {
        Ok(file) => tracing::info!("SAVING: A first backup is in {}", file.display()),
        Err(error) => tracing::error!("DUMPING a backup failed: {error}"),
    }
}
