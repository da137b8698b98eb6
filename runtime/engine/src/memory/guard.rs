//! When the process is measured, and what follows from its size.

use stampede_connections::{Connections, Frontend, Terminal};
use stampede_tasks::{Micros, NEVER, SECOND, TaskId, Tasks, micros};
use stampede_value::{ObjId, remains};
use stampede_vm::{Vm, least_time_to_grow};
use stampede_world::World;

use super::growth::Growth;
use super::rationing::{RATION, Rationing, is_never_closed, may_clean_up};
use super::shedding::{self, Eviction, Family};

const DEFAULT_TASK_MEMORY: u64 = 1 << 30;
const LEAST_LIMIT: u64 = 16 << 20;
/// Tasks are weighed each time the process grows by this fraction of their limit, once it is over that.
const STEPS: u64 = 8;

pub(crate) struct MemoryGuard {
    pub task_limit: u64,
    server_limit: u64,
    /// The size of the process at the last look, and the least that it has been since the last weighing.
    resident: u64,
    low_mark: u64,
    /// Before this, the process cannot have passed its limit. Short tasks can do that between two of the
    /// watchdog's looks.
    next_look: Micros,
    released_at: Micros,
    /// The process has grown by a step since the values that wait for finalisation were last weighed.
    pub is_weighing_due: bool,
    growth: Growth,
    /// There while the process is over `max_server_memory`.
    rationing: Option<Rationing>,
}

pub(crate) enum TurnPermit {
    Free,
    /// Pass it to [`MemoryGuard::charge`] afterwards.
    Billed(Box<Bill>),
    Refused,
}

pub(crate) struct Bill {
    account: Family,
    player: ObjId,
    resident_before: u64,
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
            is_weighing_due: false,
            growth: Growth::new(),
            rationing: None,
        }
    }

    pub fn load_options(&mut self, vm: &Vm, tasks: &mut Tasks) {
        let machine = machine_memory().unwrap_or(u64::MAX);
        let limit = |name, default| match vm.world.integer_option(name, 0) {
            ..=0 => default,
            bytes => (bytes as u64).max(LEAST_LIMIT),
        };
        self.task_limit = limit("max_task_memory", DEFAULT_TASK_MEMORY.min(machine / 4));
        vm.signals().limit_growth(self.task_limit);
        let server_limit = limit("max_server_memory", machine / 4 * 3);
        if std::mem::replace(&mut self.server_limit, server_limit) != server_limit {
            self.end_rationing(tasks);
        }
        self.next_look = 0;
        self.measure(vm);
    }

    /// Whether the process is over `max_server_memory`.
    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.rationing.is_some()
    }

    /// Weighing holds up play, and what waits cannot hold more than the process does.
    pub fn is_over_task_limit(&self) -> bool {
        self.resident >= self.task_limit
    }

    /// Owners who are held back need a look even if nothing else happens.
    pub fn next_wakeup(&self) -> Micros {
        let is_holding = self.rationing.as_ref().is_some_and(Rationing::is_holding_back);
        if is_holding { self.next_look } else { NEVER }
    }

    #[inline]
    pub fn is_look_due(&self, vm: &Vm, now: Micros) -> bool {
        vm.signals().resident_bytes() != self.resident || now >= self.next_look
    }

    /// Measures the process between tasks, and says which waiting tasks must go.
    #[cold]
    pub fn look(&mut self, vm: &Vm, tasks: &mut Tasks, frontend: &mut dyn Frontend) -> Vec<Eviction> {
        let now = tasks.now();
        let mut resident = self.measure(vm);
        // Freed memory is resident for a while. Each task could fill it unseen, and then add its whole allowance.
        if self.growth.has_been_collected(&vm.world) || self.is_alarming(resident, now) {
            resident = self.release_and_measure(vm, now, frontend);
        }
        self.review_rationing(resident, tasks);
        if self.growth.calls_for_collection(resident, remains::bytes_allocated(), self.server_limit) {
            vm.world.request_collection();
        }
        self.resident = resident;
        self.low_mark = self.low_mark.min(resident);
        self.next_look = match self.server_limit.checked_sub(resident) {
            Some(room) => now.saturating_add(micros(least_time_to_grow(room))),
            // Each turn is measured meanwhile.
            None => self.released_at + SECOND,
        };
        self.next_look = self.next_look.min(self.growth.next_look(now));
        if !self.has_grown_a_step(resident) {
            return Vec::new();
        }
        self.low_mark = resident;
        self.is_weighing_due = true;
        if !self.is_over_task_limit() {
            return Vec::new();
        }
        shedding::heaviest_families(&vm.world, tasks, self.task_limit)
    }

    /// If an owner whose turn has come must wait, whether that is news to them. They rejoin when there is room.
    #[inline]
    pub fn hold_back(&mut self, world: &World, owner: ObjId) -> Option<bool> {
        let rationing = self.rationing.as_mut()?;
        (rationing.is_full && !may_clean_up(world, owner)).then(|| rationing.held_back.insert(owner))
    }

    /// Whether a turn of `player`'s may run on that account.
    pub fn admit(&self, vm: &Vm, account: Family, player: ObjId, is_foreground: bool) -> TurnPermit {
        let Some(rationing) = &self.rationing else { return TurnPermit::Free };
        let is_closed = rationing.charges.get(&account).is_some_and(|&charged| charged > RATION);
        // Hooks and `recycle` verbs have no queue to be held back in.
        let cannot_wait = is_foreground && !may_clean_up(&vm.world, account.owner);
        if is_closed || (rationing.is_full && cannot_wait) {
            return TurnPermit::Refused;
        }
        TurnPermit::Billed(Box::new(Bill { account, player, resident_before: self.measure(vm) }))
    }

    /// Charges for the turn of task `id`. An account that has passed its ration loses its tasks and input.
    #[cold]
    pub fn charge(
        &mut self,
        vm: &Vm,
        tasks: &mut Tasks,
        connections: &mut Connections,
        id: TaskId,
        bill: Bill,
    ) -> Option<Eviction> {
        let Bill { account, player, resident_before } = bill;
        let rationing = self.rationing.as_ref()?;
        let earlier = rationing.charges.get(&account).copied().unwrap_or(0);
        let low_mark = rationing.low_mark;
        let mut resident = self.measure(vm);
        // Nobody is charged for garbage, and what a wizard has cleaned up counts at once.
        if resident > resident_before || (account.verb.is_none() && vm.world.is_wizard(account.owner)) {
            resident = self.release_and_measure(vm, tasks.now(), &mut *connections.frontend);
        }
        // What one account makes, another may have freed.
        let total =
            (earlier + resident).saturating_sub(resident_before).min(resident.saturating_sub(low_mark));
        self.review_rationing(resident, tasks);
        let Some(rationing) = &mut self.rationing else {
            self.next_look = 0;
            return None;
        };
        if total == 0 || (total > RATION && is_never_closed(&vm.world, &account)) {
            rationing.charges.remove(&account);
        } else {
            rationing.charges.insert(account.clone(), total);
        }
        if total <= RATION {
            return None;
        }
        let mut members = shedding::members_of(&vm.world, tasks, std::slice::from_ref(&account)).concat();
        if tasks.get(id).is_some() && !members.contains(&id) {
            members.push(id);
        }
        let loses_input =
            account.verb.is_none() && connections.terminal(account.owner).is_some_and(Terminal::has_input);
        let message = format!(
            "Ended {} waiting task(s){} of {}: they kept growing the server past $server_options.max_server_memory ({} bytes)",
            members.len(),
            if loses_input { " and the waiting input" } else { "" },
            account.describe(&vm.world),
            self.server_limit,
        );
        let input_of = loses_input.then_some(account.owner);
        Some(Eviction { tasks: members, input_of, told: vec![account.owner, player], message })
    }

    fn has_grown_a_step(&self, resident: u64) -> bool {
        resident.saturating_sub(self.low_mark) > self.task_limit / STEPS
    }

    fn is_alarming(&self, resident: u64, now: Micros) -> bool {
        let is_release_due = !self.is_exhausted() || now >= self.released_at + SECOND;
        self.has_grown_a_step(resident) || (resident > self.server_limit && is_release_due)
    }

    /// Reads the size of the process, and lets the next turn take it a ration past that or past the limit.
    fn measure(&self, vm: &Vm) -> u64 {
        let resident = vm.signals().measure_resident_bytes();
        vm.signals().limit_memory(resident.max(self.server_limit).saturating_add(RATION));
        resident
    }

    fn release_and_measure(&mut self, vm: &Vm, now: Micros, frontend: &mut dyn Frontend) -> u64 {
        // Below the limits, what is being freed in slices can wait: nobody is blamed for it or hides in it.
        if self.is_exhausted() || vm.signals().resident_bytes() > self.task_limit.min(self.server_limit) {
            remains::free_all();
        }
        frontend.release_memory();
        self.released_at = now;
        self.measure(vm)
    }

    /// Starts, tightens, loosens or ends rationing, to suit the size of the process.
    fn review_rationing(&mut self, resident: u64, tasks: &mut Tasks) {
        let limit = self.server_limit;
        if resident <= limit {
            return self.end_rationing(tasks);
        }
        self.rationing
            .get_or_insert_with(|| Rationing::begin(resident, limit))
            .review(resident, limit, tasks);
    }

    fn end_rationing(&mut self, tasks: &mut Tasks) {
        if let Some(mut rationing) = self.rationing.take() {
            rationing.release_owners(tasks);
        }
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
