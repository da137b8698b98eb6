//! Finds a pending call by what it will call, for `after_cancel()`.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use foldhash::HashMap;
use stampede_value::{List, ObjId, Str, Value, hash_of_values};

use crate::clock::Micros;
use crate::task::Task;
use crate::wheel::TimerKey;

/// Sorts in the order in which calls are due.
type Pending = (Micros, u64, TimerKey);

/// The calls that have one owner and one hash. Mostly there is just one.
struct Alike {
    first: Pending,
    later: BTreeSet<Pending>,
}

pub(crate) struct CallIndex {
    tells_arguments_apart: bool,
    calls: HashMap<(ObjId, u64), Alike>,
}

impl CallIndex {
    pub fn new(tells_arguments_apart: bool) -> Self {
        Self { tells_arguments_apart, calls: HashMap::default() }
    }

    fn hash(&self, object: &Value, verb: &Str, args: &[Value]) -> u64 {
        let args = if self.tells_arguments_apart { args } else { &[] };
        hash_of_values([object, &verb.clone().into()].into_iter().chain(args))
    }

    fn entry(&mut self, task: &Task) -> Option<Entry<'_, (ObjId, u64), Alike>> {
        let call = task.cancellable_call()?;
        Some(self.calls.entry((task.owner, self.hash(&call.object, &call.verb, &call.args))))
    }

    pub fn add(&mut self, task: &Task, serial: u64, key: TimerKey) {
        let new = (task.due, serial, key);
        match self.entry(task) {
            Some(Entry::Occupied(entry)) => {
                let alike = entry.into_mut();
                alike.later.insert(alike.first.max(new));
                alike.first = alike.first.min(new);
            }
            Some(Entry::Vacant(entry)) => _ = entry.insert(Alike { first: new, later: BTreeSet::new() }),
            None => {}
        }
    }

    pub fn remove(&mut self, task: &Task, serial: u64, key: TimerKey) {
        let Some(Entry::Occupied(mut entry)) = self.entry(task) else { return };
        let alike = entry.get_mut();
        if !alike.later.remove(&(task.due, serial, key)) {
            match alike.later.pop_first() {
                Some(next) => alike.first = next,
                None => _ = entry.remove(),
            }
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
        let alike = self.calls.get(&(owner, self.hash(object, verb, args.map_or(&[], |args| args))));
        alike
            .into_iter()
            .flat_map(|alike| std::iter::once(&alike.first).chain(&alike.later))
            .map(|&(.., key)| key)
    }
}
