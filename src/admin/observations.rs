//! What errands read off the VM, as plain data for the admin thread.

use std::time::{Instant, SystemTime};

use serde::Serialize;
use stampede_profile::{is_profiling, printable, verb_label};
use stampede_tasks::{State, Task, TaskId, scheduler, scheduler_ref};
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

pub fn vitals(vm: &mut Vm) -> Vitals {
    let (is_profiling, scheduler) = (is_profiling(vm), scheduler_ref(vm));
    let counts = scheduler.queue_owners().into_iter().map(|id| (id, scheduler.queued_count(id)));
    let mut counts: Vec<_> = counts.filter(|&(_, count)| count > 0).collect();
    counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    Vitals {
        taken_at: Instant::now(),
        commands: scheduler.lines_run(),
        waiting_tasks: scheduler.task_count(),
        task_owners: counts
            .into_iter()
            .take(OWNERS_LISTED)
            .map(|(id, count)| (owner(vm, id), count))
            .collect(),
        connections: scheduler.connected_players(true).len(),
        players: scheduler.connected_players(false).len(),
        max_object: vm.world.max_object(),
        jit: JitStats { ticks: vm.total_ticks(), ..vm.jit_stats().clone() },
        machine_code_bytes: vm.machine_code_bytes(),
        is_profiling,
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Place {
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
    stack: Vec<Place>,
}

#[derive(Clone, Debug, Serialize)]
pub struct WaitingTask {
    id: TaskId,
    owner: Owner,
    #[serde(flatten)]
    place: Place,
    state: &'static str,
    due_in_seconds: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Tasks {
    pub running: Option<RunningTask>,
    pub waiting: Vec<WaitingTask>,
    pub waiting_count: usize,
}

pub fn tasks(vm: &mut Vm) -> Tasks {
    let (vm, now) = (&*vm, SystemTime::now());
    let scheduler = scheduler_ref(vm);
    let due = scheduler.due_times();
    let describe = |task: &Task| {
        let position = task.position();
        WaitingTask {
            id: task.id,
            owner: owner(vm, task.owner),
            place: Place { verb: verb_label(&position.callee), line: position.line },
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
            frames.map(|frame| Place { verb: verb_label(frame.callee()), line: frame.line() }).collect();
        RunningTask { turn, id: scheduler.task_id(), player: owner(vm, vm.player()), stack }
    });
    let waiting = scheduler.some_tasks(TASKS_LISTED).into_iter().map(describe).collect();
    Tasks { running, waiting, waiting_count: scheduler.task_count() }
}

/// Ends a task, running or waiting. Returns false if there is none.
pub fn kill(vm: &mut Vm, id: TaskId) -> bool {
    let turn = vm.signals().running_turn().filter(|_| scheduler_ref(vm).task_id() == id);
    let existed = turn.inspect(|&turn| vm.signals().kill(turn)).is_some() || scheduler(vm).kill(id);
    if existed {
        tracing::warn!("ADMIN: Task {id} was killed from the admin pages");
    }
    existed
}
