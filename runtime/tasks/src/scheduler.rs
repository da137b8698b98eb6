//! The scheduler's state, and its side of the VM's interface.

use std::any::Any;
use std::cell::OnceCell;
use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use stampede_value::{Dialect, Error, List, ObjId};
use stampede_vm::{Fork, Host, Vm};
use stampede_world::World;

use crate::clock::{self, Clock, Micros, NEVER};
use crate::commands::CommandCaches;
use crate::context::Context;
use crate::finalizing::Finalizing;
use crate::frontend::{ConnectionId, Frontend};
use crate::jobs::Jobs;
use crate::lag::LagWatch;
use crate::launch::Watch;
use crate::listeners::Listener;
use crate::login::Switch;
use crate::memory::MemoryGuard;
use crate::options::Options;
use crate::task::{Body, State, Task, TaskId, Wait};
use crate::terminal::Terminal;
use crate::waiting::Waiting;

const DEFAULT_MAX_QUEUED_OUTPUT: i64 = 64 << 10;
const LEAST_MAX_QUEUED_OUTPUT: i64 = 2048;
/// What `task_id()` would be between tasks.
pub(crate) const NO_TASK: TaskId = -1;

pub struct Scheduler {
    pub(crate) frontend: Box<dyn Frontend>,
    pub(crate) dialect: Dialect,
    pub(crate) clock: Clock,
    /// When the latest turn ended, or the clock was last read between turns.
    pub(crate) now: Micros,
    pub(crate) options: Options,
    pub(crate) commands: CommandCaches,
    pub(crate) max_queued_output: usize,
    random: fastrand::Rng,

    pub(crate) waiting: Waiting,
    pub jobs: Jobs,
    pub(crate) task_id: TaskId,
    /// The running task's.
    pub context: Context,
    pub(crate) wait: Option<Wait>,
    pub(crate) watch: Watch,
    pub(crate) lag: LagWatch,
    pub(crate) memory: MemoryGuard,
    pub(crate) finalizing: Finalizing,
    /// The front end has been asked for something that must come before the next task.
    pub(crate) interrupted: bool,
    pub(crate) shutting_down: bool,
    pub(crate) lines_run: u64,

    pub(crate) listeners: Vec<Listener>,
    pub(crate) terminals: HashMap<ObjId, Box<Terminal>>,
    /// Whose terminal each connection belongs to.
    pub(crate) names: HashMap<ConnectionId, ObjId>,
    pub(crate) last_connection_serial: u64,
    /// `connected_players()`, without and with those who have not logged in.
    pub(crate) rosters: [OnceCell<List>; 2],
    pub(crate) awaiting_login: HashSet<ObjId>,
    pub(crate) next_timeout_check: Micros,
    /// Connections that have been booted, or whose player may have been recycled.
    pub(crate) under_review: VecDeque<ConnectionId>,
    pub(crate) switches: VecDeque<Switch>,
    /// The players and listeners of the connections that were open when the world was saved.
    pub(crate) lost_connections: Vec<(ObjId, ObjId)>,
}

#[inline]
pub fn scheduler(vm: &mut Vm) -> &mut Scheduler {
    vm.host()
}

#[inline]
pub fn scheduler_ref(vm: &Vm) -> &Scheduler {
    vm.host_ref()
}

/// The world and the scheduler, borrowed together.
#[inline]
pub fn split(vm: &mut Vm) -> (&World, &mut Scheduler) {
    let (world, scheduler) = vm.world_and_host();
    (world, scheduler)
}

/// Reads the options that are cached, for the VM and the scheduler. Call it once before any task runs.
pub fn load_server_options(vm: &mut Vm) {
    vm.load_server_options();
    MemoryGuard::load_options(vm);
    let (world, scheduler) = split(vm);
    scheduler.dialect = world.dialect();
    let limit = match world.dialect().has_max_queued_output_option() {
        true => world.integer_option("max_queued_output", DEFAULT_MAX_QUEUED_OUTPUT),
        false => DEFAULT_MAX_QUEUED_OUTPUT,
    };
    scheduler.max_queued_output = if limit > 0 { limit.max(LEAST_MAX_QUEUED_OUTPUT) as usize } else { 0 };
}

impl Scheduler {
    /// Make it on the thread that will run the VM.
    pub fn new(frontend: Box<dyn Frontend>) -> Self {
        let clock = Clock::new();
        Self {
            frontend,
            dialect: Dialect::ToastStunt,
            options: Options::default(),
            commands: CommandCaches::default(),
            max_queued_output: DEFAULT_MAX_QUEUED_OUTPUT as usize,
            random: fastrand::Rng::new(),
            now: clock.now(),
            waiting: Waiting::new(clock.now()),
            clock,
            jobs: Jobs::new(),
            task_id: NO_TASK,
            context: Context::default(),
            wait: None,
            watch: Watch::default(),
            lag: LagWatch::default(),
            memory: MemoryGuard::new(),
            finalizing: Finalizing::default(),
            interrupted: false,
            shutting_down: false,
            lines_run: 0,
            listeners: Vec::new(),
            terminals: HashMap::default(),
            names: HashMap::default(),
            last_connection_serial: 0,
            rosters: Default::default(),
            awaiting_login: HashSet::default(),
            next_timeout_check: NEVER,
            under_review: VecDeque::new(),
            switches: VecDeque::new(),
            lost_connections: Vec::new(),
        }
    }

    /// The front end. Panics if it is not a `T`.
    pub fn frontend<T: Frontend>(&mut self) -> &mut T {
        (&mut *self.frontend as &mut dyn Any).downcast_mut().expect("the front end's own type")
    }

    /// The front end, whatever its type.
    pub fn outside(&mut self) -> &mut dyn Frontend {
        &mut *self.frontend
    }

    /// How many lines of input have been run as commands, logins or answers to `read()`.
    pub fn lines_run(&self) -> u64 {
        self.lines_run
    }

    /// Whether any task is waiting for another thread.
    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    pub fn allows_outbound(&self) -> bool {
        self.frontend.allows_outbound()
    }

    pub fn request_checkpoint(&mut self) {
        self.interrupted = true;
        self.frontend.request_checkpoint();
    }

    pub fn request_shutdown(&mut self, message: String, panic: bool) {
        self.shutting_down = true;
        self.frontend.request_shutdown(message, panic);
    }

    /// The running task's.
    #[inline]
    pub fn task_id(&self) -> TaskId {
        self.task_id
    }

    /// Random, and within 31 bits, as the old servers' dumps need.
    pub(crate) fn new_task_id(&mut self) -> TaskId {
        loop {
            let id = self.random.i32(1..).into();
            if id != self.task_id && !self.waiting.contains(id) {
                return id;
            }
        }
    }

    /// E_QUOTA if `owner` may not have another task waiting.
    pub(crate) fn check_quota(&self, world: &World, owner: ObjId) -> Result<(), Error> {
        match self.options.task_limit(world, owner) {
            _ if self.memory.is_exhausted() && !world.is_wizard(owner) => Err(Error::Quota),
            Some(limit) if self.waiting.queued_count(owner) >= limit => Err(Error::Quota),
            _ => Ok(()),
        }
    }
}

impl Host for Scheduler {
    fn admit_fork(&mut self, world: &World, programmer: ObjId) -> Result<TaskId, Error> {
        self.check_quota(world, programmer)?;
        Ok(self.new_task_id())
    }

    fn observe_long_turn(&mut self, stack: List) {
        self.lag.observe(stack);
    }

    fn enqueue_fork(&mut self, id: TaskId, delay: f64, fork: Fork) {
        let due = clock::after(self.clock.now(), delay);
        self.waiting.insert(Task {
            id,
            owner: fork.programmer,
            due,
            state: State::Timed,
            body: Body::Fork(fork),
        });
    }
}
