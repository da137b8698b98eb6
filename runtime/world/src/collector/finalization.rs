//! When to collect, and the steps of finalising a value.

use stampede_value::{Value, has_unreferenced, take_unreferenced};

use crate::collector::graph::Graph;
use crate::state::object::{Flag, ObjectKey};
use crate::state::world::World;

pub struct CollectorStats {
    /// Anonymous objects that no collection has examined yet.
    pub unexamined: usize,
    pub pending_anonymous: usize,
    pub pending_waifs: usize,
}

impl World {
    /// Asks for a collection between this task and the next.
    pub fn request_collection(&mut self) {
        self.collector.request();
    }

    /// The same, if any anonymous object is newer than the last collection.
    pub fn request_collection_of_new(&mut self) {
        self.collector.request_if_any_new();
    }

    /// Queues the anonymous objects that only cycles keep alive.
    pub fn collect_garbage(&mut self) {
        let mut graph = Graph::of(self);
        graph.mark_live();
        self.collector.note_collected(graph.edge_count());
        self.collector.add_pending(graph.drain_garbage());
    }

    /// For the values that a dump lists as pending finalisation, in its order.
    pub fn restore_pending_finalization(&mut self, values: Vec<Value>) {
        self.collector.add_pending(values);
    }

    /// Whether [`take_pending_finalization`](Self::take_pending_finalization) may have anything.
    #[inline]
    pub fn has_finalization_work(&self) -> bool {
        has_unreferenced() || self.collector.is_due() || self.collector.has_pending()
    }

    /// Whether the value is an anonymous object or a waif whose `recycle` verb is yet to be called.
    pub fn awaits_finalization(&self, value: &Value) -> bool {
        match value {
            Value::Anon(_) => self.object_of(value).is_some_and(|object| !object.has(Flag::Recycled)),
            Value::Waif(waif) => !waif.is_finalized(),
            _ => false,
        }
    }

    /// What a dump lists as pending finalisation.
    pub fn pending_finalization(&self) -> Vec<Value> {
        let mut values = self.collector.pending_in_order();
        values.retain(|value| self.awaits_finalization(value));
        values
    }

    /// Collects if that is due, and gives the values to finalise. Each must end in
    /// [`finish_finalization`](Self::finish_finalization).
    pub fn take_pending_finalization(&mut self) -> Vec<Value> {
        if self.collector.is_due() {
            self.collect_garbage();
        }
        self.collector.take_pending()
    }

    /// Whether the value's `recycle` verb should be called now. It is never called twice.
    pub fn begin_finalization(&mut self, value: &Value) -> bool {
        let is_due = self.awaits_finalization(value);
        match value {
            Value::Anon(anon) if is_due => {
                self.set_flag(ObjectKey::Anonymous(anon.slot.get()), Flag::Recycled, true)
            }
            Value::Waif(waif) if is_due => {
                self.waifs.remove(waif.class.get());
                waif.mark_finalized();
            }
            _ => {}
        }
        is_due
    }

    /// An anonymous object ends here even if its `recycle` verb stored it somewhere. A waif lives on.
    pub fn finish_finalization(&mut self, value: Value) {
        match value {
            Value::Anon(anon) => self.destroy_anonymous(&anon),
            Value::Waif(waif) => self.changes.record_finalized(waif),
            _ => {}
        }
    }

    /// Ends values without their `recycle` verbs, and so too whatever only they held.
    pub fn discard_unfinalized(&mut self, mut values: Vec<Value>) {
        self.collector.add_pending(take_unreferenced());
        while !values.is_empty() {
            for value in values {
                self.begin_finalization(&value);
                self.finish_finalization(value);
            }
            values = take_unreferenced();
        }
    }

    pub fn collector_stats(&self) -> CollectorStats {
        let pending = self.pending_finalization();
        let pending_waifs = pending.iter().filter(|value| value.as_waif().is_some()).count();
        CollectorStats {
            unexamined: self.collector.new_count(),
            pending_anonymous: pending.len() - pending_waifs,
            pending_waifs,
        }
    }
}
