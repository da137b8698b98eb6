//! Tells a command's own tasks from the world's, to know when the command has settled.
//!
//! No server says which command began a task. So a task is the command's if it was not waiting when the command was
//! sent, and has not taken the place of one that was: a heartbeat forks its own successor. Once the command has settled,
//! or been given up on, whatever still waits is the world's.

use std::hash::BuildHasher;

use anyhow::Context;
use foldhash::{HashMap, HashSet};
use stampede_value::ObjId;

use super::literals::{integer, items};

/// Servers round a task's time differently, so one that is due this near the horizon may be waited for by just one.
const ROUNDING_SECONDS: i64 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Waking {
    At(i64),
    /// When a thread or a program has finished.
    Soon,
    Reading(ObjId),
}

#[derive(Clone, Copy, Debug)]
struct Task {
    id: i64,
    waking: Waking,
    /// A hash of its definer, verb and `this`.
    site: u64,
    /// A hash of its site, line and owner.
    origin: u64,
}

/// The door's answer to `tasks`.
#[derive(Default)]
pub struct Listing {
    now: i64,
    /// The connection that was asked about takes no out-of-band lines.
    pub is_raw: bool,
    tasks: Vec<Task>,
    /// The text that `tasks` was read from, which seldom changes.
    text: Vec<u8>,
}

impl Listing {
    pub fn update(&mut self, answer: &[u8]) -> anyhow::Result<()> {
        let mut parts = items(answer);
        let mut next = || parts.next().context("its list of tasks is not understood");
        self.now = integer(next()?).context("its time is not understood")?;
        self.is_raw =
            items(next()?).any(|option| option == br#"{"binary", 1}"# || option == br#"{"disable-oob", 1}"#);
        let tasks = next()?;
        if tasks != self.text {
            self.tasks = items(tasks).filter_map(Self::task).collect();
            self.text = tasks.into();
        }
        Ok(())
    }

    fn task(literal: &[u8]) -> Option<Task> {
        let [id, start, _, _, owner, definer, verb, line, this] =
            items(literal).take(9).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let waking = match integer(start) {
            Some(-1) => Waking::Reading(integer(owner)?),
            Some(time) => Waking::At(time),
            None => Waking::Soon,
        };
        let hasher = foldhash::fast::FixedState::default();
        let site = hasher.hash_one((definer, verb, this));
        Some(Task { id: integer(id)?, waking, site, origin: hasher.hash_one((site, line, owner)) })
    }

    pub fn is_reading(&self, connection: ObjId) -> bool {
        self.tasks.iter().any(|task| task.waking == Waking::Reading(connection))
    }

    fn waiting(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter().filter(|task| !matches!(task.waking, Waking::Reading(_)))
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Look {
    /// The command has a task that is worth waiting for.
    pub is_pending: bool,
    /// It has one that another run might have waited for.
    pub is_borderline: bool,
    /// One of the world's tasks has run since the last look.
    pub is_disturbed: bool,
}

#[derive(Default)]
pub struct TaskWatch {
    worlds: HashMap<i64, Task>,
    /// Where commands have begun chains of forks that did not end. They are not waited for again.
    endless: HashSet<u64>,
    /// The ids of the command's tasks at each origin when there first were any.
    commands: HashMap<u64, Vec<i64>>,
    /// When the command was first looked at, by the server's clock.
    began: Option<i64>,
}

impl TaskWatch {
    /// `horizon` is how many seconds after the command its tasks may be due.
    pub fn look(&mut self, listing: &Listing, horizon: i64) -> Look {
        let mut look = Look { is_disturbed: self.follow_worlds(listing), ..Look::default() };
        let limit = *self.began.get_or_insert(listing.now) + horizon;
        let mut first_seen = HashMap::<u64, Vec<i64>>::default();
        for task in listing.waiting().filter(|task| !self.worlds.contains_key(&task.id)) {
            if !self.commands.contains_key(&task.origin) {
                first_seen.entry(task.origin).or_default().push(task.id);
            }
            let due = if let Waking::At(time) = task.waking { time } else { listing.now };
            if self.endless.contains(&task.origin) {
                look.is_borderline = true;
            } else if due <= limit {
                look.is_pending = true;
            } else {
                look.is_borderline |= due <= limit + ROUNDING_SECONDS;
            }
        }
        self.commands.extend(first_seen);
        look
    }

    /// Gives whether any of them has run.
    fn follow_worlds(&mut self, listing: &Listing) -> bool {
        let mut has_run = false;
        let mut still_waiting = 0;
        for task in listing.waiting() {
            if let Some(known) = self.worlds.get_mut(&task.id) {
                has_run |= std::mem::replace(known, *task).waking != task.waking;
                still_waiting += 1;
            }
        }
        if still_waiting == self.worlds.len() {
            return has_run;
        }
        let listed: HashSet<i64> = listing.waiting().map(|task| task.id).collect();
        let ended: HashSet<u64> =
            self.worlds.extract_if(|id, _| !listed.contains(id)).map(|(_, task)| task.site).collect();
        self.worlds
            .extend(listing.waiting().filter(|task| ended.contains(&task.site)).map(|task| (task.id, *task)));
        true
    }

    /// Makes all that still waits the world's.
    pub fn end_command(&mut self, listing: &Listing) {
        for task in listing.waiting() {
            let is_new = self.worlds.insert(task.id, *task).is_none();
            if is_new && self.commands.get(&task.origin).is_some_and(|first| !first.contains(&task.id)) {
                self.endless.insert(task.origin);
            }
        }
        self.commands.clear();
        self.began = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each task is its id, start time and verb.
    fn listing(now: i64, tasks: &[(i64, &str, &str)]) -> Listing {
        let tasks = tasks
            .iter()
            .map(|(id, start, verb)| format!("{{{id}, {start}, 0, 0, #2, #3, \"{verb}\", 1, #3, 9}}"));
        let mut listing = Listing::default();
        let answer =
            format!("{{{now}, {{{{\"binary\", 0}}}}, {{{}}}}}", tasks.collect::<Vec<_>>().join(", "));
        listing.update(answer.as_bytes()).unwrap();
        listing
    }

    #[test]
    fn a_heartbeat_is_not_waited_for_but_a_commands_fork_is() {
        let mut watch = TaskWatch::default();
        watch.end_command(&listing(100, &[(1, "101", "beat")]));
        let look = watch.look(&listing(101, &[(2, "102", "beat")]), 10);
        assert_eq!(look, Look { is_disturbed: true, ..Look::default() });
        let look = watch.look(&listing(101, &[(2, "102", "beat"), (3, "103", "ring")]), 10);
        assert_eq!(look, Look { is_pending: true, ..Look::default() });
    }

    #[test]
    fn a_prompt_and_a_distant_fork_are_settled_but_a_thread_is_not() {
        let mut watch = TaskWatch::default();
        let at_prompt = listing(100, &[(1, "-1", "ask"), (2, "400", "tidy")]);
        assert_eq!(watch.look(&at_prompt, 10), Look::default());
        assert!(at_prompt.is_reading(2));
        watch.end_command(&at_prompt);
        let look =
            watch.look(&listing(100, &[(1, "\"waiting on thread 1\"", "ask"), (2, "400", "tidy")]), 10);
        assert_eq!(look, Look { is_pending: true, ..Look::default() });
    }

    #[test]
    fn forks_made_together_are_no_chain() {
        let mut watch = TaskWatch::default();
        watch.look(&listing(100, &[(1, "101", "eval"), (2, "101", "eval"), (3, "700", "eval")]), 10);
        let last = listing(101, &[(3, "700", "eval")]);
        watch.look(&last, 10);
        watch.end_command(&last);
        assert!(watch.look(&listing(101, &[(3, "700", "eval"), (4, "102", "eval")]), 10).is_pending);
    }

    #[test]
    fn a_chain_that_was_given_up_on_is_not_waited_for_again() {
        let mut watch = TaskWatch::default();
        assert!(watch.look(&listing(100, &[(1, "101", "pulse")]), 2).is_pending);
        assert!(watch.look(&listing(101, &[(2, "102", "pulse")]), 2).is_pending);
        let last = listing(102, &[(3, "103", "pulse")]);
        assert_eq!(watch.look(&last, 2), Look { is_borderline: true, ..Look::default() });
        watch.end_command(&last);
        assert!(!watch.look(&listing(102, &[(3, "103", "pulse"), (4, "103", "pulse")]), 2).is_pending);
    }
}
