//! The queue of values to finalise, and the steps of finalising one.

use std::cell::RefMut;

use stampede_value::{Value, has_unreferenced, remains, take_unreferenced};

use crate::state::finalization_queue::FinalizationQueue;
use crate::state::object::{Flag, ObjectKey};
use crate::state::world::World;

/// Beyond this many, the figures include those in the queue that `recycle()` has dealt with meanwhile.
const MOST_TO_INSPECT: usize = 4096;

pub struct CollectorStats {
    /// Anonymous objects that no collection has finished with yet.
    pub unexamined: usize,
    pub pending_anonymous: usize,
    pub pending_waifs: usize,
}

impl World {
    /// With all that has lost its last reference by now.
    fn queue(&self) -> RefMut<'_, FinalizationQueue> {
        let mut queue = self.collector.queue.borrow_mut();
        queue.add_unreferenced();
        queue
    }

    /// For the values that a dump lists as pending finalisation, in its order.
    pub fn restore_pending_finalization(&mut self, values: Vec<Value>) {
        values.into_iter().for_each(|value| self.collector.queue.get_mut().add(value));
    }

    /// Whether there is anything to free, to collect or to finalise.
    #[inline]
    pub fn has_finalization_work(&self) -> bool {
        has_unreferenced()
            || remains::exist()
            || self.collector.queue.borrow().len() > 0
            || self.has_collecting_to_do()
    }

    /// Whether the value is an anonymous object or a waif whose `recycle` verb is yet to be called.
    pub fn awaits_finalization(&self, value: &Value) -> bool {
        match value {
            Value::Anon(_) => self.object_of(value).is_some_and(|object| !object.has(Flag::Recycled)),
            Value::Waif(waif) => !waif.is_finalized(),
            _ => false,
        }
    }

    /// What a dump lists as pending finalisation: anonymous objects, and then waifs.
    pub fn pending_finalization(&self) -> Vec<Value> {
        remains::free_all();
        self.first_pending_finalization(usize::MAX)
    }

    /// The same for no more than so many, and without those in large values that are still being freed.
    pub fn first_pending_finalization(&self, most: usize) -> Vec<Value> {
        let queue = self.queue();
        let pending = queue.iter().take(most).filter(|value| self.awaits_finalization(value));
        let (mut values, waifs): (Vec<_>, Vec<_>) =
            pending.cloned().partition(|value| value.as_anon().is_some());
        values.extend(waifs);
        values
    }

    /// Shows each value in the queue, without adding to its count.
    pub fn for_each_pending(&self, visit: impl FnMut(&Value)) {
        self.queue().iter().for_each(visit);
    }

    /// How many values of that [`generation`](crate::generation) or a later one are in the queue.
    pub fn pending_from_generation(&self, generation: u8) -> usize {
        self.queue().count_from(generation)
    }

    /// Lets all that waits by now be taken, after what could be already. Later arrivals wait for the next call.
    pub fn close_finalization_batch(&mut self) {
        self.queue().close_batch();
    }

    pub fn has_finalization_batch(&self) -> bool {
        self.collector.queue.borrow().has_closed_batch()
    }

    /// The next value to finalise. It must end in [`finish_finalization`](Self::finish_finalization), or be put back.
    pub fn take_first_pending(&mut self) -> Option<Value> {
        self.collector.queue.get_mut().take_first()
    }

    /// The same from the other end, where the latest generation is.
    pub fn take_latest_pending(&mut self) -> Option<Value> {
        self.collector.queue.get_mut().take_latest()
    }

    /// They go after all that can be taken.
    pub fn put_back_pending(&mut self, values: Vec<Value>) {
        self.collector.queue.get_mut().put_back(values);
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
        self.discard_some(&mut values, usize::MAX);
    }

    /// The same for no more than so many. The rest, and what only the others held, are left in `doomed`.
    pub fn discard_some(&mut self, doomed: &mut Vec<Value>, most: usize) {
        self.collector.queue.get_mut().add_unreferenced();
        // What came out of remains later could not be told from the innocent.
        let was_allowed = remains::allow(false);
        for _ in 0..most {
            let Some(value) = doomed.pop() else { break };
            self.begin_finalization(&value);
            self.finish_finalization(value);
            doomed.extend(take_unreferenced());
        }
        remains::allow(was_allowed);
    }

    pub fn collector_stats(&self) -> CollectorStats {
        let queue = self.queue();
        let mut stats = CollectorStats {
            unexamined: self.collector.candidates.borrow().new_count()
                + self.collector.running.borrow().as_ref().map_or(0, |collection| collection.were_new),
            pending_anonymous: queue.len() - queue.waif_count(),
            pending_waifs: queue.waif_count(),
        };
        for value in queue.iter().take(MOST_TO_INSPECT).filter(|value| !self.awaits_finalization(value)) {
            match value {
                Value::Waif(_) => stats.pending_waifs -= 1,
                _ => stats.pending_anonymous -= 1,
            }
        }
        stats
    }
}
