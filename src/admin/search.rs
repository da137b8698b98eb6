//! Finding waiting tasks by id, chain, owner and verb, a page at a time.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use stampede_engine::Host;
use stampede_profile::verb_label;
use stampede_tasks::{Body, Micros, Task, TaskId};
use stampede_value::ObjId;
use stampede_vm::{Callee, Vm};

use super::channel::VmSide;
use super::observations::{self, TASKS_LISTED, WaitingTask};
use super::query::{BadRequest, Query};
use super::sweep::{Cursor, Sweep};

const MOST_TASKS_A_PAGE: usize = 1000;

/// Where a task comes in the list. A page begins after one of these, so it stays put as earlier tasks come and go.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    due: Micros,
    id: TaskId,
}

impl FromStr for Rank {
    type Err = ();

    fn from_str(text: &str) -> Result<Rank, ()> {
        let (due, id) = text.split_once('_').ok_or(())?;
        Ok(Rank { due: due.parse().map_err(drop)?, id: id.parse().map_err(drop)? })
    }
}

/// The texts are in lower case.
struct Filter {
    id: Option<TaskId>,
    chain: Option<TaskId>,
    owner_number: Option<ObjId>,
    owner_name: Option<String>,
    verb: Option<String>,
}

/// A filter with the answers that it has given, which hold for one slice.
struct Matcher<'a> {
    filter: &'a Filter,
    vm: &'a Vm,
    owners: HashMap<ObjId, bool>,
    verbs: HashMap<*const Callee, bool>,
}

impl Matcher<'_> {
    fn has_identity(&mut self, id: TaskId, chain: impl FnOnce() -> TaskId, owner: ObjId) -> bool {
        let Matcher { filter, vm, owners, .. } = self;
        let is_named = |part: &String| {
            *owners
                .entry(owner)
                .or_insert_with(|| observations::owner(vm, owner).name.to_lowercase().contains(part))
        };
        filter.id.is_none_or(|wanted| wanted == id)
            && filter.chain.is_none_or(|wanted| wanted == chain())
            && filter.owner_number.is_none_or(|wanted| wanted == owner)
            && filter.owner_name.as_ref().is_none_or(is_named)
    }

    fn is_verb(&mut self, callee: &Callee) -> bool {
        let Some(part) = &self.filter.verb else { return true };
        *self.verbs.entry(callee).or_insert_with(|| {
            let names = String::from_utf8_lossy(&callee.names).replace('*', "");
            [verb_label(callee), names].iter().any(|text| text.to_lowercase().contains(part))
        })
    }

    /// Any frame will do, since a task is often suspended inside a utility.
    fn accepts(&mut self, task: &Task) -> bool {
        self.has_identity(task.id, || task.chain_id(), task.owner)
            && match &task.body {
                Body::Suspended { frames, .. } => frames.stack().any(|frame| self.is_verb(frame.callee())),
                Body::Fork(fork) => self.is_verb(fork.callee()),
                Body::Call(pending) => self.is_verb(&pending.origin.callee),
            }
    }

    /// A task that loops on `suspend(0)` is nearly always running when it is looked for. A passing command is left out.
    fn accepts_running(&mut self, host: &Host) -> bool {
        let vm = self.vm;
        vm.signals().running_turn().is_some()
            && (host.tasks.running_chain().is_some() || self.filter.id.is_some())
            && self.has_identity(host.tasks.running(), || host.tasks.running_chain_id(), vm.programmer())
            && vm.stack().any(|frame| self.is_verb(frame.callee()))
    }
}

pub struct Search {
    filter: Filter,
    after: Option<Rank>,
    limit: usize,
    /// None before the first slice.
    cursor: Option<Cursor>,
    /// The task that was running in the first slice, if it matched. It is not counted again once it waits.
    running: Option<TaskId>,
    page: BTreeMap<Rank, Option<WaitingTask>>,
    matches: usize,
    earlier: usize,
    spent: Duration,
}

#[derive(Serialize)]
pub struct Found {
    tasks: Vec<WaitingTask>,
    matches: usize,
    /// How many of the matches come before this page.
    earlier: usize,
    /// The `after` that gives the next page.
    next: Option<String>,
    /// The time that all its slices took from tasks.
    seconds: f64,
}

impl Search {
    pub fn new(query: &Query) -> Result<Search, BadRequest> {
        let owner = query.text("owner");
        let owner_number = owner.and_then(|text| text.strip_prefix('#').unwrap_or(text).parse().ok());
        let filter = Filter {
            id: query.parsed("id", "a task's number")?,
            chain: query.parsed("chain", "a chain's number")?,
            owner_number,
            owner_name: owner.filter(|_| owner_number.is_none()).map(str::to_lowercase),
            verb: query.text("verb").map(str::to_lowercase),
        };
        Ok(Search {
            filter,
            after: query.parsed("after", "the \"next\" of an earlier answer")?,
            limit: query.within("limit", 1..=MOST_TASKS_A_PAGE)?.unwrap_or(TASKS_LISTED),
            cursor: None,
            running: None,
            page: BTreeMap::new(),
            matches: 0,
            earlier: 0,
            spent: Duration::ZERO,
        })
    }

    pub fn finish(self) -> Found {
        let has_more = self.matches > self.earlier + self.page.len();
        let next =
            self.page.keys().next_back().filter(|_| has_more).map(|last| format!("{}_{}", last.due, last.id));
        // One that had a turn between two slices may have been met in two places.
        let mut seen = HashSet::default();
        let tasks =
            self.page.into_iter().filter(|(rank, _)| seen.insert(rank.id)).filter_map(|(_, task)| task);
        Found {
            tasks: tasks.collect(),
            matches: self.matches,
            earlier: self.earlier,
            next,
            seconds: self.spent.as_secs_f64(),
        }
    }
}

impl Sweep for Search {
    fn slice(&mut self, VmSide { vm, host, .. }: VmSide, deadline: Instant) -> bool {
        let Search { filter, after, limit, cursor, running, page, matches, earlier, spent } = self;
        let began = Instant::now();
        let mut matcher = Matcher { filter, vm, owners: HashMap::default(), verbs: HashMap::default() };
        let mut offer = |rank: Rank| {
            *matches += 1;
            if Some(rank) <= *after {
                *earlier += 1;
            } else if page.len() < *limit || page.last_key_value().is_some_and(|(last, _)| rank < *last) {
                page.insert(rank, None);
                if page.len() > *limit {
                    page.pop_last();
                }
            }
        };
        if cursor.is_none() && matcher.accepts_running(host) {
            *running = Some(host.tasks.running());
            offer(Rank { due: 0, id: host.tasks.running() });
        }
        let mut visit = |task: &Task| {
            if Some(task.id) != *running && matcher.accepts(task) {
                offer(Rank { due: task.wanted_since(), id: task.id });
            }
            true
        };
        let is_finished = match filter.id {
            Some(id) => host.tasks.get(id).is_none_or(&mut visit),
            None => cursor.get_or_insert_default().advance(host, deadline, visit),
        };
        // Only those that have kept their place for the slice are described, and they may be gone by the next.
        let describe = observations::describer(vm, host);
        for (rank, description) in page.iter_mut().filter(|(_, description)| description.is_none()) {
            *description =
                host.tasks.get(rank.id).map(&describe).or_else(|| observations::running_as_listed(vm, host));
        }
        *spent += began.elapsed();
        is_finished
    }
}
