//! Telling the store what changed.

use stampede_value::Waif;

use crate::state::change_log::{ChangeLog, Changes};
use crate::state::world::World;

impl World {
    /// Starts recording changes, from a clean slate.
    pub fn track_changes(&mut self) {
        self.changes = ChangeLog::enabled();
        for object in self.objects.iter_mut().chain(&mut self.anonymous).flatten() {
            object.changed = 0;
        }
    }

    /// The waifs that will be due for finalising as soon as their changes have been taken.
    pub fn waifs_kept_for_saving(&self) -> Vec<Waif> {
        self.changes.waifs_held_only_here()
    }

    /// Everything that changed since the last call.
    pub fn take_changes(&mut self) -> Changes {
        let mut changes = self.changes.take();
        for (key, parts) in &mut changes.objects {
            if let Some(Some(object)) = self.entry(*key) {
                *parts = std::mem::take(&mut object.changed);
            }
        }
        changes
    }
}
