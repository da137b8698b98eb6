//! Ends the heaviest waiting tasks when together they hold more than `max_task_memory`.

use std::collections::BTreeSet;

use foldhash::HashMap;
use stampede_value::{ObjId, Str};
use stampede_world::World;

use super::scales::{Scales, heaviest};
use crate::login::describe;
use crate::scheduler::Scheduler;
use crate::task::{Position, TaskId};

/// What a task costs the scheduler's tables, besides its contents.
const TASK_OVERHEAD: f64 = 112.0;

/// Tasks that are ended together, since the survivors of a fork bomb would breed again: all of a
/// programmer's, or those of a wizard's that wait in one verb.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Family {
    pub owner: ObjId,
    pub verb: Option<(Option<ObjId>, Str)>,
}

impl Family {
    pub fn at(world: &World, position: &Position) -> Self {
        let Position { programmer, callee, .. } = position;
        Family {
            owner: *programmer,
            verb: world.is_wizard(*programmer).then(|| (callee.definer.as_obj(), callee.names.clone())),
        }
    }

    pub fn describe(&self, world: &World) -> String {
        let verb =
            self.verb.as_ref().map(|(definer, names)| format!(" in #{}:{names}", definer.unwrap_or(-1)));
        describe(world, self.owner) + &verb.unwrap_or_default()
    }
}

impl Scheduler {
    pub(super) fn shed_tasks(&mut self, world: &World) {
        let limit = self.memory.task_limit;
        let mut scales = Scales::new(world);
        let mut weights: HashMap<Family, f64> = HashMap::default();
        for task in self.waiting.iter() {
            let weight = weights.entry(Family::at(world, &task.position())).or_default();
            *weight += TASK_OVERHEAD + task.own_bytes() as f64;
            task.for_each_value(|value| *weight += scales.share_of(value));
        }
        let families = heaviest(weights, limit);
        if families.is_empty() {
            return;
        }
        for (family, members) in families.iter().zip(self.members_of(world, &families)) {
            let message = format!(
                "Ended {} waiting task(s) of {}: tasks held more than $server_options.max_task_memory ({limit} bytes)",
                members.len(),
                family.describe(world),
            );
            self.end_tasks(&members, &[family.owner], &message);
        }
        // Otherwise the next tasks would fill the freed memory unseen.
        self.frontend.release_memory();
    }

    /// The waiting tasks of each family.
    pub(super) fn members_of(&self, world: &World, families: &[Family]) -> Vec<Vec<TaskId>> {
        let places: HashMap<&Family, usize> = families.iter().zip(0..).collect();
        let mut members = vec![Vec::new(); families.len()];
        for task in self.waiting.iter() {
            if let Some(&place) = places.get(&Family::at(world, &task.position())) {
                members[place].push(task.id);
            }
        }
        members
    }

    /// Gives the message to the log, the tasks' players and `others`.
    pub(super) fn end_tasks(&mut self, tasks: &[TaskId], others: &[ObjId], message: &str) {
        let players = tasks.iter().filter_map(|&id| self.task(id)).map(|task| task.position().player);
        let told: BTreeSet<ObjId> = players.chain(others.iter().copied()).collect();
        for &id in tasks {
            self.kill(id);
        }
        tracing::error!("LIMIT: {message}");
        for who in told {
            self.notify(who, format!("*** {message} ***").as_bytes());
        }
    }
}
