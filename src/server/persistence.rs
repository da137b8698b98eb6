//! What `serve` adds to checkpoints: the store, the rotation of backups, the operator's requests, and the alarms
//! when saving fails or falls behind.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use stampede_engine::Engine;
use stampede_store::{Directory, Gauges, Mark, SaveError, Store, StoreError, backups};
use stampede_value::{List, Value};

use crate::control::{self, Answer};

const ALARM_INTERVAL: Duration = Duration::from_secs(60);

pub struct Persistence {
    store: Store,
    /// None keeps them by age.
    backups_kept: Option<usize>,
    /// Set while saving fails.
    last_alarm: Option<Instant>,
    last_throttle_warning: Option<Instant>,
    /// An answer that is due once the store has got this far.
    promised: Option<(Mark, String, Sender<Answer>)>,
}

impl Persistence {
    pub fn new(store: Store, backups_kept: Option<usize>) -> Self {
        Self { store, backups_kept, last_alarm: None, last_throttle_warning: None, promised: None }
    }

    pub fn store(&mut self) -> &mut Store {
        &mut self.store
    }

    pub fn gauges(&self) -> Arc<Gauges> {
        self.store.gauges().clone()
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
        self.keep_promise();
        self.report_throttling(engine);
    }

    /// Applies any `parcel` from `stampede restore`, and answers once all is on disk. One client at a time.
    pub fn answer(&mut self, engine: &mut Engine, parcel: Option<Vec<u8>>, client: Sender<Answer>) {
        let answer = match parcel {
            _ if let Some(cause) = self.store.failure() => Err(format!("the server cannot save: {cause}")),
            None => Ok(String::new()),
            Some(parcel) => control::restore(engine, parcel)
                .inspect(|text| text.lines().for_each(|line| tracing::warn!("RESTORE: {line}"))),
        };
        match answer {
            Ok(text) => self.promised = Some((self.store.save_soon(), text, client)),
            Err(reason) => drop(client.send(Err(reason))),
        }
    }

    fn keep_promise(&mut self) {
        let store = &self.store;
        if let Some((mark, mut text, client)) =
            self.promised.take_if(|(mark, ..)| store.has_reached(*mark) || store.failure().is_some())
        {
            if !store.has_reached(mark) {
                text += "\nSaving is failing, so this is not on disk yet.";
            }
            // A client that has gone needs no answer.
            let _ = client.send(Ok(text));
        }
    }

    fn report_throttling(&mut self, engine: &Engine) {
        const MOST_NAMED: usize = 5;
        let waiting = engine.host.throttle.waiting();
        if !waiting.is_empty()
            && self.last_throttle_warning.is_none_or(|last| last.elapsed() >= ALARM_INTERVAL)
        {
            self.last_throttle_warning = Some(Instant::now());
            let owners: Vec<_> = waiting.iter().take(MOST_NAMED).map(|owner| format!("#{owner}")).collect();
            tracing::warn!(
                "SAVING is behind: the world changes faster than it can be written, so the tasks of {} are being slowed.",
                owners.join(", ")
            );
        }
    }

    /// Also saves, so that the store is never far behind a backup.
    pub fn next_backup(&mut self, engine: &mut Engine) -> Result<PathBuf, SaveError> {
        self.store.save(engine);
        backups::next(self.directory())
            .map_err(|cause| SaveError { path: backups::folder(self.directory()), cause })
    }

    pub fn remove_old_backups(&self) {
        if let Err(error) = backups::thin(self.directory(), self.backups_kept) {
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
