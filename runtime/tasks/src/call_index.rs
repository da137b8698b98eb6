//! Finds a pending call by what it will call, for `after_cancel()`.

use std::collections::BTreeSet;

use stampede_value::{List, ObjId, Str, Value, hash_of_values};

use crate::clock::Micros;
use crate::task::Task;
use crate::wheel::TimerKey;

/// The owner, a hash of the target, and then the order in which calls are due.
type Entry = (ObjId, u64, Micros, u64, TimerKey);

/// Each call is entered twice: with its arguments and without.
#[derive(Default)]
pub(crate) struct CallIndex(BTreeSet<Entry>);

fn hash(object: &Value, verb: &Str, args: Option<&List>) -> u64 {
    let (verb, count) = (verb.clone().into(), args.map_or(Value::Unbound, |args| (args.len() + 1).into()));
    hash_of_values([object, &verb, &count].into_iter().chain(args.into_iter().flatten()))
}

fn entries(task: &Task, serial: u64, key: TimerKey) -> impl Iterator<Item = Entry> {
    task.cancellable_call().into_iter().flat_map(move |call| {
        [None, Some(&call.args)]
            .map(|args| (task.owner, hash(&call.object, &call.verb, args), task.due, serial, key))
    })
}

impl CallIndex {
    pub fn add(&mut self, task: &Task, serial: u64, key: TimerKey) {
        self.0.extend(entries(task, serial, key));
    }

    pub fn remove(&mut self, task: &Task, serial: u64, key: TimerKey) {
        for entry in entries(task, serial, key) {
            self.0.remove(&entry);
        }
    }

    /// All the calls that match, and perhaps others, in the order in which they are due.
    pub fn candidates(
        &self,
        owner: ObjId,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
    ) -> impl Iterator<Item = TimerKey> {
        let hash = hash(object, verb, args);
        let entries =
            self.0.range((owner, hash, 0, 0, 0)..=(owner, hash, Micros::MAX, u64::MAX, TimerKey::MAX));
        entries.map(|&(.., key)| key)
    }
}
