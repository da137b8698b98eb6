//! Keeps tasks from using up the machine's memory.
//!
//! Nothing is counted as it is allocated. The VM's watchdog reads the size of the process, and ends a
//! running task during which it grows too much. Each time it has grown by a step, the waiting tasks are
//! weighed, and if together they are over the limit the heaviest are ended.

use std::collections::BTreeSet;

use foldhash::HashMap;
use stampede_value::{ObjId, Str, Value, with_stack};
use stampede_vm::Vm;
use stampede_world::World;

use crate::login::describe;
use crate::scheduler::{Scheduler, split};
use crate::task::{Task, TaskId};

const DEFAULT_TASK_MEMORY: u64 = 1 << 30;
const LEAST_LIMIT: u64 = 16 << 20;
/// Tasks are weighed each time the process grows by this fraction of their limit.
const STEPS: u64 = 8;
/// What a task costs the scheduler's tables, and a heap value the allocator, besides their contents.
const TASK_OVERHEAD: f64 = 112.0;
const BLOCK_OVERHEAD: usize = 32;
const MAP_ENTRY_BYTES: usize = 48;

#[derive(Default)]
pub struct MemoryGuard {
    task_limit: u64,
    server_limit: u64,
    /// The size of the process at the last look, and the least that it has been since the last weighing.
    resident: u64,
    low_mark: u64,
    /// The process is over `max_server_memory`.
    pub is_exhausted: bool,
}

impl MemoryGuard {
    pub fn load_options(vm: &mut Vm) {
        let machine = machine_memory().unwrap_or(u64::MAX);
        let limit = |name, default| match vm.world.integer_option(name, 0) {
            ..=0 => default,
            bytes => (bytes as u64).max(LEAST_LIMIT),
        };
        let task_limit = limit("max_task_memory", DEFAULT_TASK_MEMORY.min(machine / 4));
        let server_limit = limit("max_server_memory", machine / 4 * 3);
        vm.signals().limit_growth(task_limit);
        let guard = &mut split(vm).1.memory;
        *guard = MemoryGuard { task_limit, server_limit, low_mark: guard.low_mark, ..MemoryGuard::default() };
    }

    fn has_grown_a_step(&self, resident: u64) -> bool {
        resident.saturating_sub(self.low_mark) > self.task_limit / STEPS
    }

    fn is_alarming(&self, resident: u64) -> bool {
        self.has_grown_a_step(resident) || (resident > self.server_limit && !self.is_exhausted)
    }
}

/// Call it between tasks.
#[inline]
pub fn check_memory(vm: &mut Vm) {
    let resident = vm.signals().resident_bytes();
    if resident != split(vm).1.memory.resident {
        respond_to_change(vm, resident);
    }
}

#[cold]
fn respond_to_change(vm: &mut Vm, mut resident: u64) {
    // Freed memory is resident for a while. Each task could fill it unseen, and then add its whole allowance.
    if split(vm).1.memory.is_alarming(resident) {
        split(vm).1.frontend.release_memory();
        resident = vm.signals().measure_resident_bytes();
    }
    let (world, scheduler) = split(vm);
    let guard = &mut scheduler.memory;
    let (limit, is_exhausted) = (guard.task_limit, resident > guard.server_limit);
    if is_exhausted && !guard.is_exhausted {
        tracing::error!(
            "LIMIT: the server is using {resident} bytes, over $server_options.max_server_memory ({}); \
             only wizards' tasks may fork or suspend",
            guard.server_limit
        );
    }
    (guard.resident, guard.is_exhausted, guard.low_mark) =
        (resident, is_exhausted, guard.low_mark.min(resident));
    if guard.has_grown_a_step(resident) {
        guard.low_mark = resident;
        scheduler.shed_tasks(world, limit);
    }
    vm.signals().limit_growth(if is_exhausted { LEAST_LIMIT } else { limit });
}

/// Tasks that are ended together, since the survivors of a fork bomb would breed again: all of a
/// programmer's, or those of a wizard's that wait in one verb.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Family {
    owner: ObjId,
    verb: Option<(Option<ObjId>, Str)>,
}

impl Family {
    fn of(world: &World, task: &Task) -> Self {
        let (owner, callee) = (task.programmer(), task.position().callee);
        Family {
            owner,
            verb: world.is_wizard(owner).then(|| (callee.definer.as_obj(), callee.names.clone())),
        }
    }
}

impl Scheduler {
    fn shed_tasks(&mut self, world: &World, limit: u64) {
        let mut scales = Scales { world, shared: HashMap::default() };
        let mut families: HashMap<Family, (f64, Vec<TaskId>)> = HashMap::default();
        for task in self.waiting.iter() {
            let (weight, members) = families.entry(Family::of(world, task)).or_default();
            *weight += TASK_OVERHEAD + task.own_bytes() as f64;
            task.for_each_value(|value| *weight += scales.share_of(value));
            members.push(task.id);
        }
        let mut total: f64 = families.values().map(|(weight, _)| weight).sum();
        if total <= limit as f64 {
            return;
        }
        let mut families: Vec<_> = families.into_iter().collect();
        families.sort_by(|(_, left), (_, right)| left.0.total_cmp(&right.0));
        while total > limit as f64 / 2.0
            && let Some((family, (weight, members))) = families.pop()
        {
            total -= weight;
            self.end_family(world, &family, &members, limit);
        }
        // Otherwise the next tasks would fill the freed memory unseen.
        self.frontend.release_memory();
    }

    fn end_family(&mut self, world: &World, family: &Family, members: &[TaskId], limit: u64) {
        let players = members.iter().filter_map(|&id| self.task(id)).map(|task| task.position().player);
        let told: BTreeSet<ObjId> = players.chain([family.owner]).collect();
        for &id in members {
            self.kill(id);
        }
        let verb =
            family.verb.as_ref().map(|(definer, names)| format!(" in #{}:{names}", definer.unwrap_or(-1)));
        let message = format!(
            "Ended {} waiting task(s) of {}{}: tasks held more than $server_options.max_task_memory ({limit} bytes)",
            members.len(),
            describe(world, family.owner),
            verb.unwrap_or_default(),
        );
        tracing::error!("LIMIT: {message}");
        told.into_iter().for_each(|who| self.notify(who, format!("*** {message} ***").as_bytes()));
    }
}

/// Divides each block of memory evenly among the references to it, so that a task is not blamed for what it
/// shares with the world or with a million others.
struct Scales<'a> {
    world: &'a World,
    /// By type and identity.
    shared: HashMap<(u64, u64), f64>,
}

impl Scales<'_> {
    fn share_of(&mut self, value: &Value) -> f64 {
        let (identity, references) = match value {
            Value::Str(text) => return (BLOCK_OVERHEAD + text.len()) as f64 / f64::from(text.ref_count()),
            Value::List(list) => (list.address() as u64, list.ref_count()),
            Value::Map(map) => (map.address() as u64, map.ref_count()),
            Value::Anon(anon) => (anon.serial(), anon.ref_count()),
            Value::Waif(waif) => (waif.serial(), waif.ref_count()),
            _ => return 0.0,
        };
        if references == 1 {
            return self.weigh(value);
        }
        let key = (value.tag(), identity);
        if let Some(&share) = self.shared.get(&key) {
            return share;
        }
        // A cycle of anonymous objects comes back to this entry.
        self.shared.insert(key, 0.0);
        let share = self.weigh(value) / f64::from(references);
        self.shared.insert(key, share);
        share
    }

    fn weigh(&mut self, value: &Value) -> f64 {
        const ITEM: usize = size_of::<Value>();
        let world = self.world;
        with_stack(|| match value {
            Value::List(list) => self.total(list.len() * ITEM, list.iter()),
            Value::Map(map) => self.total(map.len() * MAP_ENTRY_BYTES, map.keys().chain(map.values())),
            Value::Waif(waif) => {
                let properties = waif.properties.borrow();
                self.total(size_of_val(&properties[..]), properties.iter().map(|(_, value)| value))
            }
            _ => world.object_of(value).map_or(0.0, |object| {
                self.total(size_of_val(object) + size_of_val(object.own_values()), object.own_values().iter())
            }),
        })
    }

    fn total<'v>(&mut self, own_bytes: usize, contents: impl Iterator<Item = &'v Value>) -> f64 {
        (BLOCK_OVERHEAD + own_bytes) as f64 + contents.map(|value| self.share_of(value)).sum::<f64>()
    }
}

/// The least of the machine's memory and the limits on this process, where Linux tells them.
fn machine_memory() -> Option<u64> {
    let number_after = |path: &str, label: &str| -> Option<u64> {
        std::fs::read_to_string(path).ok()?.split_once(label)?.1.split_whitespace().next()?.parse().ok()
    };
    let group = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or_default();
    let limits = [
        number_after("/proc/meminfo", "MemTotal:").map(|kilobytes| kilobytes << 10),
        number_after("/proc/self/limits", "Max address space"),
        number_after(&format!("/sys/fs/cgroup{group}/memory.max"), ""),
        number_after("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    ];
    limits.into_iter().flatten().min()
}
