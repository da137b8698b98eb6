//! The host's parts, and its side of the VM's interface.

use std::ops::{Deref, DerefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use stampede_connections::{Connections, Frontend, Notice};
use stampede_profile::{Profiler, Recording, Tally};
use stampede_tasks::{Clock, TaskId, Tasks};
use stampede_value::{Dialect, Error, List, ObjId, Value};
use stampede_vm::{Embedder, Fork, Starter, Vm};
use stampede_world::World;

use super::allowances::{Allowance, Allowances, Ground};
use super::caches::Caches;
use super::lag::LagWatch;
use super::offloading::Offloads;
use super::pending_logins::PendingLogins;
use super::throttle::Throttle;
use super::watch::Watch;
use super::workers::Jobs;
use crate::memory::MemoryGuard;
use crate::resources::{Dictionary, Directories, Handles, OpenDatabase, OpenFile};

/// What the VM's thread makes of a job that has ended.
type FinishJob = Box<dyn FnOnce(&mut Vm, &mut Host) -> Value>;

/// It may be called in the middle of a task, so it must run no MOO code and leave the world as it is.
pub type SafepointCallback = Rc<dyn Fn(&mut Vm, &mut Host)>;

pub struct Host {
    pub tasks: Tasks,
    /// Any change that can leave a [`Notice`] must go through [`Host::connections_mut`].
    pub(crate) connections: Connections,
    pub jobs: Jobs<FinishJob>,
    pub offloads: Offloads,
    pub(crate) pending_logins: PendingLogins,
    pub directories: Directories,
    pub files: Handles<OpenFile>,
    /// Each `file_open()` that has yet to return holds a clone.
    pub opening_files: Rc<()>,
    pub databases: Handles<OpenDatabase>,
    /// Each program that `exec()` is running holds a clone.
    pub running_programs: Arc<()>,
    pub dictionary: Dictionary,
    pub caches: Caches,
    pub profiler: Profiler,
    pub wizards_profile: WizardsProfile,
    /// Follows `Signals::request_callback`.
    pub callback: Option<SafepointCallback>,
    pub throttle: Throttle,
    pub(crate) allowances: Allowances,
    pub(crate) memory: MemoryGuard,
    pub(crate) lag: LagWatch,
    pub(crate) watch: Watch,
    /// The front end has been asked for something that must come before the next task.
    pub(crate) interrupted: bool,
    pub(crate) shutting_down: bool,
}

/// All wizards share one profile.
#[derive(Default)]
pub struct WizardsProfile {
    pub recording: Option<Recording>,
    pub finished: Option<Tally>,
}

/// The connections, borrowed for a change. As the borrow ends, the tasks hear of what it means for them, so
/// owners join the line in the order in which things happened.
pub struct ConnectionsMut<'a> {
    connections: &'a mut Connections,
    tasks: &'a mut Tasks,
}

impl Deref for ConnectionsMut<'_> {
    type Target = Connections;

    #[inline]
    fn deref(&self) -> &Connections {
        self.connections
    }
}

impl DerefMut for ConnectionsMut<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Connections {
        self.connections
    }
}

impl Drop for ConnectionsMut<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.connections.has_notices() {
            pass_on_notices(self.connections, self.tasks);
        }
    }
}

fn pass_on_notices(connections: &mut Connections, tasks: &mut Tasks) {
    for notice in connections.take_notices() {
        match notice {
            Notice::WantsTurn(who) => tasks.line_up(who),
            Notice::ReaderCutOff(reader) => tasks.wake(reader, Value::Err(Error::InvArg)),
            Notice::ReaderMoved(reader, who) => tasks.move_reader(reader, who),
        }
    }
}

impl Host {
    pub(crate) fn new(dialect: Dialect, frontend: Box<dyn Frontend>, clock: Clock) -> Self {
        Self {
            tasks: Tasks::new(clock),
            connections: Connections::new(frontend, dialect),
            jobs: Jobs::new(),
            offloads: Offloads::default(),
            pending_logins: PendingLogins::default(),
            directories: Directories::default(),
            files: Handles::default(),
            opening_files: Rc::default(),
            databases: Handles::default(),
            running_programs: Arc::default(),
            dictionary: Dictionary::default(),
            caches: Caches::default(),
            profiler: Profiler::default(),
            wizards_profile: WizardsProfile::default(),
            callback: None,
            throttle: Throttle::default(),
            allowances: Allowances::default(),
            memory: MemoryGuard::new(),
            lag: LagWatch::default(),
            watch: Watch::default(),
            interrupted: false,
            shutting_down: false,
        }
    }

    /// Reads again the `$server_options` that are cached, here and in the VM.
    pub fn load_server_options(&mut self, vm: &mut Vm) {
        vm.load_server_options();
        self.memory.load_options(vm, &mut self.tasks);
        self.connections.load_options(&vm.world);
    }

    #[inline]
    pub fn connections(&self) -> &Connections {
        &self.connections
    }

    #[inline]
    pub fn connections_mut(&mut self) -> ConnectionsMut<'_> {
        ConnectionsMut { connections: &mut self.connections, tasks: &mut self.tasks }
    }

    pub fn frontend(&self) -> &dyn Frontend {
        &*self.connections.frontend
    }

    /// The clock, as the connections take it.
    pub fn now(&self) -> Duration {
        Duration::from_micros(self.tasks.clock.now())
    }

    /// In whole seconds, perhaps a few milliseconds late, and never before the running task's turn began.
    #[inline]
    pub fn roughly_now(&self) -> Duration {
        Duration::from_secs(self.tasks.clock.roughly_now().max(self.tasks.now()) / stampede_tasks::SECOND)
    }

    /// The limits that `$server_options` sets for a turn.
    #[inline]
    pub fn allowance(&self, world: &World, ground: Ground) -> Allowance {
        self.allowances.for_turn(world, ground)
    }

    pub fn request_checkpoint(&mut self) {
        self.interrupted = true;
        self.connections.frontend.request_checkpoint();
    }

    pub fn request_shutdown(&mut self, message: String, panic: bool) {
        self.shutting_down = true;
        self.connections.frontend.request_shutdown(message, panic);
    }

    /// E_QUOTA if `owner` may not have another task waiting.
    pub(crate) fn check_quota(&self, world: &World, owner: ObjId) -> Result<(), Error> {
        match self.allowances.task_limit(world, owner) {
            _ if self.memory.is_exhausted() && !world.is_wizard(owner) => Err(Error::Quota),
            Some(limit) if self.tasks.queued_count(owner) >= limit => Err(Error::Quota),
            _ => Ok(()),
        }
    }
}

impl Embedder for Host {
    fn admit_fork(&mut self, world: &World, programmer: ObjId) -> Result<TaskId, Error> {
        self.check_quota(world, programmer)?;
        Ok(self.tasks.new_id())
    }

    fn enqueue_fork(&mut self, id: TaskId, delay: f64, fork: Fork) {
        self.tasks.add_fork(id, delay, fork);
    }

    fn starter(&self) -> Option<Starter> {
        self.tasks.starter()
    }

    fn observe_long_turn(&mut self, stack: List) {
        self.lag.observe(stack);
    }

    fn at_safepoint(&mut self, vm: &mut Vm) {
        if let Some(callback) = self.callback.clone() {
            callback(vm, self);
        }
    }
}
