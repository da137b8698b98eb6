//! Keeps tasks from using up the machine's memory.
//!
//! Nothing is counted as it is allocated. The VM's watchdog reads the size of the process, and ends a
//! running task during which it grows too much. Between tasks, each time it has grown by a step, what waits
//! is weighed against `max_task_memory` (`shedding`). Past `max_server_memory`, further growth is rationed
//! (`rationing`).

mod rationing;
mod scales;
mod shedding;

use stampede_vm::{Vm, least_time_to_grow};

use crate::clock::{Micros, NEVER, SECOND};
use crate::scheduler::{scheduler, split};
use rationing::{RATION, Rationing};

pub(crate) use rationing::{Admission, admit_turn, charge_turn, hold_back};
pub(crate) use scales::{Scales, heaviest};

const DEFAULT_TASK_MEMORY: u64 = 1 << 30;
const LEAST_LIMIT: u64 = 16 << 20;
/// Tasks are weighed each time the process grows by this fraction of their limit.
const STEPS: u64 = 8;

pub struct MemoryGuard {
    pub task_limit: u64,
    server_limit: u64,
    /// The size of the process at the last look, and the least that it has been since the last weighing.
    resident: u64,
    low_mark: u64,
    /// Before this, the process cannot have passed its limit. Short tasks can do that between two of the
    /// watchdog's looks.
    next_look: Micros,
    released_at: Micros,
    /// There while the process is over `max_server_memory`.
    rationing: Option<Rationing>,
}

impl MemoryGuard {
    /// It limits nothing until its options are loaded.
    pub fn new() -> Self {
        Self {
            task_limit: u64::MAX,
            server_limit: u64::MAX,
            resident: 0,
            low_mark: 0,
            next_look: 0,
            released_at: 0,
            rationing: None,
        }
    }

    pub fn load_options(vm: &mut Vm) {
        let machine = machine_memory().unwrap_or(u64::MAX);
        let limit = |name, default| match vm.world.integer_option(name, 0) {
            ..=0 => default,
            bytes => (bytes as u64).max(LEAST_LIMIT),
        };
        let task_limit = limit("max_task_memory", DEFAULT_TASK_MEMORY.min(machine / 4));
        let server_limit = limit("max_server_memory", machine / 4 * 3);
        vm.signals().limit_growth(task_limit);
        let scheduler = scheduler(vm);
        if scheduler.memory.server_limit != server_limit {
            scheduler.end_rationing();
        }
        let guard = &mut scheduler.memory;
        guard.task_limit = task_limit;
        guard.server_limit = server_limit;
        guard.next_look = 0;
        measure(vm);
    }

    /// Whether the process is over `max_server_memory`.
    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.rationing.is_some()
    }

    /// Owners who are held back need a look even if nothing else happens.
    pub fn next_wakeup(&self) -> Micros {
        let is_holding = self.rationing.as_ref().is_some_and(Rationing::is_holding_back);
        if is_holding { self.next_look } else { NEVER }
    }

    fn has_grown_a_step(&self, resident: u64) -> bool {
        resident.saturating_sub(self.low_mark) > self.task_limit / STEPS
    }

    fn is_alarming(&self, resident: u64, now: Micros) -> bool {
        let is_release_due = !self.is_exhausted() || now >= self.released_at + SECOND;
        self.has_grown_a_step(resident) || (resident > self.server_limit && is_release_due)
    }
}

/// Call it between tasks.
#[inline]
pub fn check_memory(vm: &mut Vm) {
    let resident = vm.signals().resident_bytes();
    let scheduler = scheduler(vm);
    if resident != scheduler.memory.resident || scheduler.now >= scheduler.memory.next_look {
        look(vm);
    }
}

/// Reads the size of the process, and lets the next turn take it a ration past that or past the limit.
fn measure(vm: &mut Vm) -> u64 {
    let resident = vm.signals().measure_resident_bytes();
    let limit = scheduler(vm).memory.server_limit;
    vm.signals().limit_memory(resident.max(limit).saturating_add(RATION));
    resident
}

fn release_and_measure(vm: &mut Vm) -> u64 {
    let scheduler = scheduler(vm);
    scheduler.frontend.release_memory();
    scheduler.memory.released_at = scheduler.now;
    measure(vm)
}

#[cold]
fn look(vm: &mut Vm) {
    let now = scheduler(vm).now;
    let mut resident = measure(vm);
    // Freed memory is resident for a while. Each task could fill it unseen, and then add its whole allowance.
    if scheduler(vm).memory.is_alarming(resident, now) {
        resident = release_and_measure(vm);
    }
    let (world, scheduler) = split(vm);
    scheduler.review_rationing(resident);
    let guard = &mut scheduler.memory;
    guard.resident = resident;
    guard.low_mark = guard.low_mark.min(resident);
    guard.next_look = match guard.server_limit.checked_sub(resident) {
        Some(room) => now.saturating_add(least_time_to_grow(room).as_micros() as Micros),
        // Each turn is measured meanwhile.
        None => guard.released_at + SECOND,
    };
    if guard.has_grown_a_step(resident) {
        guard.low_mark = resident;
        scheduler.finalizing.is_weighing_due = true;
        scheduler.shed_tasks(world);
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
