//! What callbacks read off the VM, as plain data for the admin thread.

use std::rc::Rc;
use std::time::{Instant, SystemTime};

use serde::Serialize;
use stampede_engine::Host;
use stampede_profile::{object_name, starter_label, verb_label};
use stampede_tasks::{BusyChain, Chain, SECOND, State, Task, TaskId};
use stampede_value::ObjId;
use stampede_vm::{Activation, JitStats, Vm};

pub const TASKS_LISTED: usize = 100;
const OWNERS_LISTED: usize = 20;
const FRAMES_LISTED: usize = 12;

#[derive(Clone, Debug, Serialize)]
pub struct Owner {
    pub object: String,
    pub name: String,
}

pub fn owner(vm: &Vm, id: ObjId) -> Owner {
    Owner { object: format!("#{id}"), name: object_name(&vm.world, id) }
}

/// The counters behind the plots and the metrics.
#[derive(Clone, Debug)]
pub struct Vitals {
    pub taken_at: Instant,
    pub commands: u64,
    pub waiting_tasks: usize,
    /// Those with the most waiting tasks.
    pub task_owners: Vec<(Owner, usize)>,
    pub connections: usize,
    pub players: usize,
    pub max_object: ObjId,
    pub jit: JitStats,
    pub machine_code_bytes: usize,
    pub is_profiling: bool,
}

pub fn vitals(vm: &Vm, host: &Host) -> Vitals {
    let counts = host.queue_owners().into_iter().map(|id| (id, host.tasks.queued_count(id)));
    let mut counts: Vec<_> = counts.filter(|&(_, count)| count > 0).collect();
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    Vitals {
        taken_at: Instant::now(),
        commands: host.connections().lines_taken(),
        waiting_tasks: host.tasks.count(),
        task_owners: counts
            .into_iter()
            .take(OWNERS_LISTED)
            .map(|(id, count)| (owner(vm, id), count))
            .collect(),
        connections: host.connections().connected_players(true).len(),
        players: host.connections().connected_players(false).len(),
        max_object: vm.world.max_object(),
        jit: JitStats { ticks: vm.total_ticks(), ..vm.jit_stats().clone() },
        machine_code_bytes: vm.machine_code_bytes(),
        is_profiling: host.profiler.is_running(),
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct SourceLine {
    verb: String,
    line: u32,
}

impl SourceLine {
    fn of(frame: Activation) -> SourceLine {
        SourceLine { verb: verb_label(frame.callee()), line: frame.line() }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct ChainSummary {
    id: TaskId,
    /// Who began it, and with what.
    player: Owner,
    command: String,
    age_seconds: f64,
    tasks: usize,
}

/// Each task holds its chain once, so the count of references gives their number. `others` are those of the caller.
fn summary(vm: &Vm, host: &Host, chain: &Rc<Chain>, others: usize) -> ChainSummary {
    ChainSummary {
        id: chain.id,
        player: owner(vm, chain.starter.player),
        command: starter_label(&chain.starter),
        age_seconds: host.tasks.clock.now().saturating_sub(chain.began) as f64 / SECOND as f64,
        tasks: Rc::strong_count(chain) - others,
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct BusyChainSummary {
    #[serde(flatten)]
    chain: ChainSummary,
    share: f64,
    runaway: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct RunningTask {
    #[serde(skip)]
    pub turn: u64,
    id: TaskId,
    player: Owner,
    /// Innermost first.
    stack: Vec<SourceLine>,
    /// None if it has neither waited nor forked.
    chain: Option<ChainSummary>,
}

#[derive(Clone, Debug, Serialize)]
pub struct WaitingTask {
    id: TaskId,
    owner: Owner,
    #[serde(flatten)]
    place: SourceLine,
    state: &'static str,
    due_in_seconds: Option<f64>,
    /// None if it has not run since it was loaded.
    chain: Option<ChainSummary>,
}

#[derive(Clone, Debug, Default)]
pub struct TaskListing {
    pub running: Option<RunningTask>,
    pub waiting_count: usize,
    pub busy_chains: Vec<BusyChainSummary>,
}

pub fn describer(vm: &Vm, host: &Host) -> impl Fn(&Task) -> WaitingTask {
    let now = SystemTime::now();
    let due = host.tasks.due_times();
    move |task| {
        let position = task.position();
        WaitingTask {
            id: task.id,
            owner: owner(vm, task.owner),
            place: SourceLine { verb: verb_label(&position.callee), line: position.line },
            state: match task.state {
                State::Ready => "ready",
                State::Idle => "idle",
                State::Reading => "reading",
                State::Working(_) => "working",
                State::Timed if due(task).is_some() => "timed",
                State::Timed => "suspended",
            },
            due_in_seconds: due(task).map(|due| due.duration_since(now).unwrap_or_default().as_secs_f64()),
            chain: task.chain.as_ref().map(|chain| summary(vm, host, chain, 0)),
        }
    }
}

fn running_chain(vm: &Vm, host: &Host) -> Option<ChainSummary> {
    host.tasks.running_chain().map(|chain| summary(vm, host, chain, 0))
}

/// The running task, for a list of waiting ones.
pub fn running_as_listed(vm: &Vm, host: &Host) -> Option<WaitingTask> {
    Some(WaitingTask {
        place: SourceLine::of(vm.stack().next()?),
        id: host.tasks.running(),
        owner: owner(vm, vm.programmer()),
        state: "running",
        due_in_seconds: None,
        chain: running_chain(vm, host),
    })
}

pub fn soonest(vm: &Vm, host: &Host) -> Vec<WaitingTask> {
    host.tasks.soonest(TASKS_LISTED).into_iter().map(describer(vm, host)).collect()
}

pub fn tasks(vm: &Vm, host: &Host) -> TaskListing {
    let running = vm.signals().running_turn().map(|turn| RunningTask {
        turn,
        id: host.tasks.running(),
        player: owner(vm, vm.player()),
        stack: vm.stack().take(FRAMES_LISTED).map(SourceLine::of).collect(),
        chain: running_chain(vm, host),
    });
    let describe_busy = |BusyChain { chain, share, is_runaway }| BusyChainSummary {
        chain: summary(vm, host, &chain, 1),
        share,
        runaway: is_runaway,
    };
    TaskListing {
        running,
        waiting_count: host.tasks.count(),
        busy_chains: host.tasks.busy_chains().into_iter().map(describe_busy).collect(),
    }
}
