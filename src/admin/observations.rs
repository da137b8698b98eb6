//! What callbacks read off the VM, as plain data for the admin thread.

use std::time::{Instant, SystemTime};

use serde::Serialize;
use stampede_engine::Host;
use stampede_profile::{printable, verb_label};
use stampede_tasks::{State, Task, TaskId};
use stampede_value::ObjId;
use stampede_vm::{JitStats, Vm};

const TASKS_LISTED: usize = 100;
const OWNERS_LISTED: usize = 20;
const FRAMES_LISTED: usize = 12;

#[derive(Clone, Debug, Serialize)]
pub struct Owner {
    pub object: String,
    pub name: String,
}

fn owner(vm: &Vm, id: ObjId) -> Owner {
    let name = vm.world.object(id).map(|object| printable(object.name())).unwrap_or_default();
    Owner { object: format!("#{id}"), name }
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

#[derive(Clone, Debug, Serialize)]
pub struct RunningTask {
    #[serde(skip)]
    pub turn: u64,
    id: TaskId,
    player: Owner,
    /// Innermost first.
    stack: Vec<SourceLine>,
}

#[derive(Clone, Debug, Serialize)]
pub struct WaitingTask {
    id: TaskId,
    owner: Owner,
    #[serde(flatten)]
    place: SourceLine,
    state: &'static str,
    due_in_seconds: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct TaskListing {
    pub running: Option<RunningTask>,
    pub waiting: Vec<WaitingTask>,
    pub waiting_count: usize,
}

pub fn tasks(vm: &Vm, host: &Host) -> TaskListing {
    let now = SystemTime::now();
    let due = host.tasks.due_times();
    let describe = |task: &Task| {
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
        }
    };
    let running = vm.signals().running_turn().map(|turn| {
        let frames = vm.stack().take(FRAMES_LISTED);
        let stack =
            frames.map(|frame| SourceLine { verb: verb_label(frame.callee()), line: frame.line() }).collect();
        RunningTask { turn, id: host.tasks.running(), player: owner(vm, vm.player()), stack }
    });
    let waiting = host.tasks.soonest(TASKS_LISTED).into_iter().map(describe).collect();
    TaskListing { running, waiting, waiting_count: host.tasks.count() }
}

/// Ends a task, running or waiting. Returns false if there is none.
pub fn kill(vm: &Vm, host: &mut Host, id: TaskId) -> bool {
    let turn = vm.signals().running_turn().filter(|_| host.tasks.running() == id);
    let existed = turn.inspect(|&turn| vm.signals().kill(turn)).is_some() || host.kill(id);
    if existed {
        tracing::warn!("ADMIN: Task {id} was killed from the admin pages");
    }
    existed
}
