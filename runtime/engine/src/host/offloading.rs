//! `$server_options.suspend_blocking_builtins`: hashing, file I/O and connecting, while their task waits.
//!
//! Such a built-in has two halves. The first is done elsewhere, and gives plain data. The second, its *conclusion*,
//! makes the result or the error of that, and runs only as the task's turn begins. So no other task sees a new
//! connection or file handle before its opener has, and if the task is killed, dropping the data closes them.
//! Until then the task has no result to be saved, and a dump holds it as interrupted.
//!
//! These built-ins never fail for want of a thread or a quota, as they do not with the option off. They hold the
//! world instead.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use foldhash::HashMap;
use stampede_tasks::{TaskId, Wait};
use stampede_value::{Error, Str, Value};
use stampede_vm::{BuiltinResult, Stop, Vm};
use stampede_world::PropSite;

use super::state::Host;
use super::workers::{Cancelled, Reporter, Work, start_pool};

const MOST_JOBS_IN_A_LANE: usize = 1024;
/// Anyone may call `crypt()`, and must not be able to put many hashes ahead of the logins.
const MOST_JOBS_FOR_NON_WIZARDS: usize = 16;
/// How long a server that is stopping waits for the file operations that tasks have asked for.
const FAREWELL: Duration = Duration::from_secs(10);

type Conclusion = Box<dyn FnOnce(&mut Vm, &mut Host) -> BuiltinResult>;

/// A kind of work. None waits for another kind, or for the thread pool.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    /// One thread, so that hashes take no more memory than they do on the VM's.
    Hashing,
    /// One thread, so that all operations happen in the order in which tasks asked for them.
    Files,
    /// The front end does the work.
    Connecting,
}

impl Lane {
    /// What `queued_tasks()` shows.
    fn status(self) -> &'static str {
        match self {
            Lane::Hashing => "waiting on a password hash",
            Lane::Files => "waiting on a file",
            Lane::Connecting => "waiting on a connection",
        }
    }
}

#[derive(Default)]
struct LaneState {
    /// It starts with the first job.
    thread: Option<Sender<Work>>,
    /// Each job that has not ended holds a clone.
    jobs: Arc<()>,
}

impl LaneState {
    fn job_count(&self) -> usize {
        Arc::strong_count(&self.jobs) - 1
    }
}

/// Takes a job's output to its task, from any thread. If it is dropped unused, the built-in raises E_INVARG.
pub struct Delivery<T> {
    output: SyncSender<T>,
    reporter: Reporter,
    place_in_lane: Option<Arc<()>>,
}

impl<T> Delivery<T> {
    pub fn send(self, output: T) {
        // It fails if the task has been killed.
        let _ = self.output.send(output);
    }
}

impl<T> Drop for Delivery<T> {
    fn drop(&mut self) {
        self.place_in_lane = None;
        self.reporter.report();
    }
}

pub struct Offloads {
    option: PropSite,
    lanes: [LaneState; 3],
    conclusions: HashMap<TaskId, Conclusion>,
    /// While this is set, the built-ins hold the world whatever the option says.
    pub is_forbidden: bool,
}

impl Default for Offloads {
    fn default() -> Self {
        Self {
            option: PropSite::new(Str::new("suspend_blocking_builtins")),
            lanes: Default::default(),
            conclusions: HashMap::default(),
            is_forbidden: false,
        }
    }
}

impl Offloads {
    /// Whether no task waits in one of these built-ins.
    pub fn is_empty(&self) -> bool {
        self.conclusions.is_empty()
    }

    pub fn is_using_files(&self) -> bool {
        self.lanes[Lane::Files as usize].job_count() > 0
    }

    pub(crate) fn has(&self, task: TaskId) -> bool {
        self.conclusions.contains_key(&task)
    }

    pub(crate) fn take_conclusion(&mut self, task: TaskId) -> Option<Conclusion> {
        self.conclusions.remove(&task)
    }

    /// Blocks until every file operation that has been asked for is done. One on the VM's thread must follow this.
    #[inline]
    pub fn wait_for_files(&self, patience: Duration) {
        let lane = &self.lanes[Lane::Files as usize];
        if lane.job_count() > 0
            && let Some(thread) = &lane.thread
        {
            let (marker, reached) = channel::<()>();
            let _ = thread.send(Box::new(move || drop(marker)));
            let _ = reached.recv_timeout(patience);
        }
    }

    /// Call it before the process ends, so that what tasks have written is not lost.
    pub fn finish_writing(&self) {
        self.wait_for_files(FAREWELL);
    }
}

impl Drop for Offloads {
    fn drop(&mut self) {
        self.finish_writing();
    }
}

impl Host {
    /// Whether the running built-in is to suspend. If not, it does its work at once.
    pub fn may_offload(&mut self, vm: &Vm, lane: Lane) -> bool {
        let world = &vm.world;
        let is_wanted = world.server_option_at(&self.offloads.option).is_some_and(Value::is_true)
            && vm.thread_mode()
            && self.jobs.has_pool();
        if !is_wanted || self.offloads.is_forbidden || self.shutting_down || self.memory.is_exhausted() {
            return false;
        }
        let programmer = vm.programmer();
        let most = if world.is_wizard(programmer) { MOST_JOBS_IN_A_LANE } else { MOST_JOBS_FOR_NON_WIZARDS };
        if self.offloads.lanes[lane as usize].job_count() >= most
            || self.check_quota(world, programmer).is_err()
        {
            return false;
        }
        if lane == Lane::Connecting {
            return true;
        }
        let thread = &mut self.offloads.lanes[lane as usize].thread;
        if thread.is_none() {
            *thread = start_pool(1).ok();
        }
        thread.is_some()
    }

    /// Follows [`may_offload`](Self::may_offload). Runs `job` on the lane's thread, and gives what the built-in
    /// must return. A file operation happens even if its task is killed, as it would have with the option off.
    pub fn offload<T: Send + 'static>(
        &mut self,
        lane: Lane,
        job: impl FnOnce(&Cancelled) -> T + Send + 'static,
        conclude: impl FnOnce(&mut Vm, &mut Host, T) -> BuiltinResult + 'static,
    ) -> Stop {
        let (delivery, stop) = self.await_delivery(lane, conclude);
        let work = move || {
            let cancelled = delivery.reporter.cancelled();
            if (lane == Lane::Files || !cancelled.is_set())
                && let Ok(output) = catch_unwind(AssertUnwindSafe(|| job(cancelled)))
            {
                delivery.send(output);
            }
        };
        if let Some(thread) = &self.offloads.lanes[lane as usize].thread {
            let _ = thread.send(Box::new(work));
        }
        stop
    }

    /// Likewise, for work that the built-in starts itself.
    pub fn await_delivery<T: 'static>(
        &mut self,
        lane: Lane,
        conclude: impl FnOnce(&mut Vm, &mut Host, T) -> BuiltinResult + 'static,
    ) -> (Delivery<T>, Stop) {
        let task = self.tasks.running();
        let (output, delivered) = sync_channel(1);
        let conclusion = move |vm: &mut Vm, host: &mut Host| match delivered.try_recv() {
            Ok(output) => conclude(vm, host, output),
            Err(_) => Err(Error::InvArg.into()),
        };
        self.offloads.conclusions.insert(task, Box::new(conclusion));
        let (handle, reporter) = self.jobs.expect(task, lane.status().into());
        let place_in_lane = Some(self.offloads.lanes[lane as usize].jobs.clone());
        (Delivery { output, reporter, place_in_lane }, self.tasks.suspend(Wait::Job(handle)))
    }
}
