//! What `serve` adds to checkpoints: the store, the rotation of backups, and the alarm when saving fails.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use stampede_engine::Engine;
use stampede_store::{Directory, SaveError, Store, StoreError, backups};
use stampede_value::{List, Value};

const ALARM_INTERVAL: Duration = Duration::from_secs(60);

pub struct Persistence {
    store: Store,
    backups_kept: usize,
    /// Set while saving fails.
    last_alarm: Option<Instant>,
}

impl Persistence {
    pub fn new(store: Store, backups_kept: usize) -> Self {
        Self { store, backups_kept, last_alarm: None }
    }

    pub fn directory(&self) -> &Path {
        self.store.directory()
    }

    pub fn time_until_due(&self) -> Option<Duration> {
        let until_alarm = self.last_alarm.map(|last| ALARM_INTERVAL.saturating_sub(last.elapsed()));
        self.store.next_poll().into_iter().chain(until_alarm).min()
    }

    /// Must follow any MOO code before the server sleeps.
    pub fn tend(&mut self, engine: &mut Engine) {
        match (self.store.failure(), self.last_alarm) {
            (Some(_), Some(last)) if last.elapsed() < ALARM_INTERVAL => {}
            (Some(cause), _) => {
                let file = Directory::store_file(self.directory());
                let alarm = format!(
                    "SAVING FAILED: cannot write {}: {cause}. The last good state is intact, later changes are \
                     only in memory, and saving is tried again every second.",
                    file.display()
                );
                tracing::error!("{alarm}");
                tell_wizards(engine, &alarm);
                engine.run_hook("checkpoint_finished", List::from([Value::flag(false)]));
                self.last_alarm = Some(Instant::now());
            }
            (None, Some(_)) => {
                let news = "SAVING works again, and nothing was lost.";
                tracing::warn!("{news}");
                tell_wizards(engine, news);
                self.last_alarm = None;
            }
            (None, None) => {}
        }
        self.store.poll(engine);
    }

    /// Also saves, so that the store is never far behind a backup.
    pub fn next_backup(&mut self, engine: &mut Engine) -> Result<PathBuf, SaveError> {
        self.store.save(engine);
        backups::next(self.directory())
            .map_err(|cause| SaveError { path: backups::folder(self.directory()), cause })
    }

    pub fn remove_old_backups(&self) {
        if let Err(error) = backups::keep_latest(self.directory(), self.backups_kept) {
            tracing::error!("CHECKPOINTING: cannot remove an old backup: {error}");
        }
    }

    pub fn flush(&mut self, engine: &mut Engine) -> Result<(), StoreError> {
        self.store.flush(engine)
    }
}

fn tell_wizards(engine: &mut Engine, news: &str) {
    let connected = engine.host.connections().players_and_listeners().into_iter().map(|(player, _)| player);
    let wizards: Vec<_> = connected.filter(|&player| engine.vm.world.is_wizard(player)).collect();
    for wizard in wizards {
        engine.host.connections_mut().notify(wizard, format!("*** {news} ***").as_bytes());
    }
}
