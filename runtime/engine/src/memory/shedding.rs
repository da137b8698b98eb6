//! Picks the heaviest waiting tasks when together they hold more than `max_task_memory`.

use foldhash::HashMap;
use stampede_connections::describe_player;
use stampede_tasks::{Position, TaskId, Tasks};
use stampede_value::{ObjId, Str};
use stampede_world::World;

use super::scales::{Scales, heaviest};

/// What a task costs the tables, besides its contents.
const TASK_OVERHEAD: f64 = 112.0;

/// Tasks that are ended together, since the survivors of a fork bomb would breed again: all of a
/// programmer's, or those of a wizard's that wait in one verb.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Family {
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
        describe_player(world, self.owner) + &verb.unwrap_or_default()
    }
}

/// Waiting tasks that are to be ended.
pub(crate) struct Eviction {
    pub tasks: Vec<TaskId>,
    /// Whose waiting input goes too.
    pub input_of: Option<ObjId>,
    /// Who hears the message, besides the log and the tasks' players.
    pub told: Vec<ObjId>,
    pub message: String,
}

pub(super) fn heaviest_families(world: &World, tasks: &Tasks, limit: u64) -> Vec<Eviction> {
    let mut scales = Scales::new(world);
    let mut weights: HashMap<Family, f64> = HashMap::default();
    for task in tasks.iter() {
        let weight = weights.entry(Family::at(world, &task.position())).or_default();
        *weight += TASK_OVERHEAD + task.own_bytes() as f64;
        task.for_each_value(|value| *weight += scales.share_of(value));
    }
    let families = heaviest(weights, limit);
    if families.is_empty() {
        return Vec::new();
    }
    let evict = |(family, members): (&Family, Vec<TaskId>)| {
        let message = format!(
            "Ended {} waiting task(s) of {}: tasks held more than $server_options.max_task_memory ({limit} bytes)",
            members.len(),
            family.describe(world),
        );
        Eviction { tasks: members, input_of: None, told: vec![family.owner], message }
    };
    families.iter().zip(members_of(world, tasks, &families)).map(evict).collect()
}

/// The waiting tasks of each family.
pub(super) fn members_of(world: &World, tasks: &Tasks, families: &[Family]) -> Vec<Vec<TaskId>> {
    let places: HashMap<&Family, usize> = families.iter().zip(0..).collect();
    let mut members = vec![Vec::new(); families.len()];
    for task in tasks.iter() {
        if let Some(&place) = places.get(&Family::at(world, &task.position())) {
            members[place].push(task.id);
        }
    }
    members
}
