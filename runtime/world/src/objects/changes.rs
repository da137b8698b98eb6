//! Telling the store what changed.

use stampede_value::Waif;

use crate::state::object::Object;
use crate::state::world::World;

impl World {
    /// Starts recording changes, from a clean slate.
    pub fn track_changes(&mut self) {
        self.changes.enable();
        for object in self.objects.iter().chain(&self.anonymous).flatten() {
            object.changed.set(0);
        }
    }

    /// The waifs that will be due for finalising as soon as their changes have been taken.
    pub fn waifs_kept_for_saving(&self) -> Vec<Waif> {
        self.changes.waifs_held_only_here()
    }
}

impl Object {
    /// The [`Part`](crate::Part)s that changed since the last call. Only between tasks: machine code that has
    /// seen the mark takes it to stay.
    pub fn take_changed_parts(&self) -> u8 {
        self.changed.take()
    }
}
