//! Slow work that a built-in hands to another thread while its task waits.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};

use stampede_value::{Error, Value};
use stampede_vm::{Stop, Vm};

use crate::scheduler::{NO_TASK, scheduler, split};
use crate::task::{TaskId, Wait, suspend};

const DEFAULT_POOL_SIZE: usize = 2;
const DEFAULT_MAX_JOBS: i64 = 20;
/// Parsers and sorts recurse, and a thread's stack costs nothing until it is used.
const STACK_BYTES: usize = 16 << 20;

/// A small number that names a job while it runs, as `threads()` lists them.
pub type JobHandle = u32;

type Output = Box<dyn Any + Send>;
type Work = Box<dyn FnOnce() + Send>;
type Finish = Box<dyn FnOnce(&mut Vm, Output) -> Value>;

/// Set when nobody wants a job's result any more. Long jobs look at it now and then.
#[derive(Clone, Default)]
pub struct Cancelled(Arc<AtomicBool>);

impl Cancelled {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

struct Job {
    /// `NO_TASK` if the server itself is waiting.
    task: TaskId,
    /// What `queued_tasks()` shows, if not the usual text. Such a job has a thread to itself.
    status: Option<String>,
    cancelled: Cancelled,
    finish: Finish,
}

pub struct Jobs {
    running: BTreeMap<JobHandle, Job>,
    pool_size: usize,
    /// Its threads start with the first job, and end once this is dropped and their work is done.
    pool: Option<Sender<Work>>,
    /// A job that panicked has no output.
    results: Receiver<(JobHandle, Option<Output>)>,
    report: Sender<(JobHandle, Option<Output>)>,
    /// Raised after each report. Unparking alone could be swallowed by some other wait on the VM's thread.
    has_results: Arc<AtomicBool>,
    vm_thread: Thread,
}

/// Runs `job` on the thread pool while the task waits, and gives the task what `finish` makes of its
/// output. An error value is raised. Where the verb has turned threading off, both run at once instead.
pub fn background<T: Send + 'static>(
    vm: &mut Vm,
    job: impl FnOnce(&Cancelled) -> T + Send + 'static,
    finish: impl FnOnce(&mut Vm, T) -> Value + 'static,
) -> Result<Value, Stop> {
    if !vm.thread_mode() || scheduler(vm).jobs.pool_size == 0 {
        let output = job(&Cancelled::default());
        return Ok(finish(vm, output));
    }
    let (world, scheduler) = split(vm);
    if scheduler.jobs.handles().count() as i64
        > world.integer_option("max_background_threads", DEFAULT_MAX_JOBS)
    {
        tracing::error!("Can't create a new thread: $server_options.max_background_threads are in use");
        return Err(Error::Quota.into());
    }
    wait_for(vm, None, job, finish)
}

/// Like [`background`], but always on a new thread, and with `status` shown by `queued_tasks()`.
pub fn background_process<T: Send + 'static>(
    vm: &mut Vm,
    status: String,
    job: impl FnOnce(&Cancelled) -> T + Send + 'static,
    finish: impl FnOnce(&mut Vm, T) -> Value + 'static,
) -> Result<Value, Stop> {
    wait_for(vm, Some(status), job, finish)
}

/// Runs `job` on the thread pool for the server's own sake, or at once if there is no thread for it.
pub(crate) fn run_unattended<T: Send + 'static>(
    vm: &mut Vm,
    job: impl FnOnce() -> T + Clone + Send + 'static,
    finish: impl FnOnce(&mut Vm, T) + Clone + 'static,
) {
    let (job_copy, finish_copy) = (job.clone(), finish.clone());
    let record = Job::new(NO_TASK, None, |vm, output| {
        finish_copy(vm, output);
        Value::ZERO
    });
    let jobs = &mut scheduler(vm).jobs;
    if jobs.pool_size == 0 || jobs.start(record, |_| Box::new(job_copy())).is_err() {
        finish(vm, job());
    }
}

impl Job {
    fn new<T: 'static>(
        task: TaskId,
        status: Option<String>,
        finish: impl FnOnce(&mut Vm, T) -> Value + 'static,
    ) -> Self {
        let finish: Finish =
            Box::new(|vm, output| finish(vm, *output.downcast().expect("a job's output has its type")));
        Job { task, status, cancelled: Cancelled::default(), finish }
    }
}

fn wait_for<T: Send + 'static>(
    vm: &mut Vm,
    status: Option<String>,
    job: impl FnOnce(&Cancelled) -> T + Send + 'static,
    finish: impl FnOnce(&mut Vm, T) -> Value + 'static,
) -> Result<Value, Stop> {
    let (task, owner) = (scheduler(vm).task_id(), vm.programmer());
    let (world, scheduler) = split(vm);
    if status.is_none() {
        scheduler.check_quota(world, owner)?;
    }
    let record = Job::new(task, status, finish);
    let handle = scheduler.jobs.start(record, |cancelled| Box::new(job(cancelled))).map_err(|error| {
        tracing::error!("Can't create a new thread: {error}");
        Error::Quota
    })?;
    Err(suspend(vm, Wait::Job(handle)))
}

/// Makes the tasks whose jobs have ended ready to run.
pub(crate) fn finish_jobs(vm: &mut Vm) {
    scheduler(vm).jobs.has_results.swap(false, Ordering::AcqRel);
    while let Ok((handle, output)) = scheduler(vm).jobs.results.try_recv() {
        let Some(job) = scheduler(vm).jobs.running.remove(&handle) else { continue };
        if !job.cancelled.is_set() {
            let value = output.map_or(Value::Err(Error::InvArg), |output| (job.finish)(vm, output));
            scheduler(vm).wake(job.task, value);
        }
    }
}

impl Jobs {
    /// Jobs will unpark the calling thread when they end.
    pub(crate) fn new() -> Self {
        let (report, results) = channel();
        let vm_thread = thread::current();
        Self {
            running: BTreeMap::new(),
            pool_size: DEFAULT_POOL_SIZE,
            pool: None,
            results,
            report,
            has_results: Arc::default(),
            vm_thread,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    #[inline]
    pub(crate) fn has_results(&self) -> bool {
        self.has_results.load(Ordering::Relaxed)
    }

    /// The jobs of the thread pool.
    pub fn handles(&self) -> impl Iterator<Item = JobHandle> {
        self.running.iter().filter(|(_, job)| job.status.is_none()).map(|(&handle, _)| handle)
    }

    /// Later jobs go to a new pool of this size. With no threads, they run on the VM's.
    pub fn resize_pool(&mut self, size: usize) {
        (self.pool_size, self.pool) = (size, None);
    }

    pub(crate) fn tasks(&self) -> impl Iterator<Item = TaskId> {
        self.running.values().filter(|job| !job.cancelled.is_set()).map(|job| job.task)
    }

    pub(crate) fn status(&self, handle: JobHandle) -> String {
        let own = self.running.get(&handle).and_then(|job| job.status.clone());
        own.unwrap_or_else(|| format!("waiting on thread {handle}"))
    }

    pub(crate) fn cancel(&mut self, handle: JobHandle) {
        self.running.get(&handle).into_iter().for_each(|job| job.cancelled.set());
    }

    fn start(
        &mut self,
        job: Job,
        run: impl FnOnce(&Cancelled) -> Output + Send + 'static,
    ) -> std::io::Result<JobHandle> {
        let handle = (1..).find(|handle| !self.running.contains_key(handle)).expect("handles outnumber jobs");
        let (cancelled, report, vm_thread) =
            (job.cancelled.clone(), self.report.clone(), self.vm_thread.clone());
        let has_results = self.has_results.clone();
        let work: Work = Box::new(move || {
            let output = catch_unwind(AssertUnwindSafe(|| run(&cancelled))).ok();
            if report.send((handle, output)).is_ok() {
                has_results.store(true, Ordering::Release);
                vm_thread.unpark();
            }
        });
        if job.status.is_some() {
            spawn(work)?;
        } else {
            self.pool()?.send(work).map_err(|_| std::io::Error::other("the thread pool has gone"))?;
        }
        self.running.insert(handle, job);
        Ok(handle)
    }

    fn pool(&mut self) -> std::io::Result<&Sender<Work>> {
        let pool = match self.pool.take() {
            Some(pool) => pool,
            None => start_pool(self.pool_size)?,
        };
        Ok(self.pool.insert(pool))
    }
}

impl Drop for Jobs {
    fn drop(&mut self) {
        self.running.values().for_each(|job| job.cancelled.set());
    }
}

fn start_pool(size: usize) -> std::io::Result<Sender<Work>> {
    let (pool, queue) = channel::<Work>();
    let queue = Arc::new(Mutex::new(queue));
    for _ in 0..size {
        let queue = queue.clone();
        let next = move || queue.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
        spawn(Box::new(move || std::iter::from_fn(next).for_each(|work| work())))?;
    }
    Ok(pool)
}

fn spawn(work: Work) -> std::io::Result<()> {
    thread::Builder::new().name("job".into()).stack_size(STACK_BYTES).spawn(work).map(drop)
}
