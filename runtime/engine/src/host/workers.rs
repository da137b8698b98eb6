//! The threads that do slow work while tasks wait, and the jobs that they have in hand.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};

use stampede_tasks::{JobHandle, TaskId};

const DEFAULT_POOL_SIZE: usize = 2;
/// Parsers and sorts recurse, and a thread's stack costs nothing until it is used.
const STACK_BYTES: usize = 16 << 20;

pub(super) type Work = Box<dyn FnOnce() + Send>;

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

struct Job<Finish> {
    /// `NO_TASK` if the server itself is waiting.
    task: TaskId,
    /// What `queued_tasks()` shows, if not the usual text. Such a job is not the thread pool's.
    status: Option<String>,
    cancelled: Cancelled,
    /// None if the task has its result made as its turn begins.
    finish: Option<Finish>,
}

/// Tells the VM's thread that a job has ended.
pub(super) struct Reporter {
    handle: JobHandle,
    cancelled: Cancelled,
    report: Sender<JobHandle>,
    has_results: Arc<AtomicBool>,
    vm_thread: Thread,
}

impl Reporter {
    pub fn cancelled(&self) -> &Cancelled {
        &self.cancelled
    }

    /// Call it once, since the handle is then used again.
    pub fn report(&self) {
        if self.report.send(self.handle).is_ok() {
            self.has_results.store(true, Ordering::Release);
            self.vm_thread.unpark();
        }
    }
}

/// `Finish` is what the VM's thread does with a job's output.
pub struct Jobs<Finish> {
    running: BTreeMap<JobHandle, Job<Finish>>,
    pool_size: usize,
    /// Its threads start with the first job, and end once this is dropped and their work is done.
    pool: Option<Sender<Work>>,
    /// Each job is reported when it ends, even by a panic.
    results: Receiver<JobHandle>,
    report: Sender<JobHandle>,
    /// Raised after each report. Unparking alone could be swallowed by some other wait on the VM's thread.
    has_results: Arc<AtomicBool>,
    vm_thread: Thread,
}

impl<Finish> Jobs<Finish> {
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

    pub fn is_empty(&self) -> bool {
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

    pub fn status(&self, handle: JobHandle) -> String {
        let own = self.running.get(&handle).and_then(|job| job.status.clone());
        own.unwrap_or_else(|| format!("waiting on thread {handle}"))
    }

    pub(crate) fn cancel(&mut self, handle: JobHandle) {
        if let Some(job) = self.running.get(&handle) {
            job.cancelled.set();
        }
    }

    pub(crate) fn has_pool(&self) -> bool {
        self.pool_size > 0
    }

    /// A job that has ended and is still wanted, with its task.
    pub(crate) fn take_finished(&mut self) -> Option<(TaskId, Option<Finish>)> {
        self.has_results.swap(false, Ordering::AcqRel);
        let mut ended = self.results.try_iter().filter_map(|handle| self.running.remove(&handle));
        ended.find(|job| !job.cancelled.is_set()).map(|job| (job.task, job.finish))
    }

    /// With a `status`, the job gets a thread of its own.
    pub(crate) fn start(
        &mut self,
        task: TaskId,
        status: Option<String>,
        run: impl FnOnce(&Cancelled) + Send + 'static,
        finish: Finish,
    ) -> std::io::Result<JobHandle> {
        let job = Job { task, status, cancelled: Cancelled::default(), finish: Some(finish) };
        let reporter = self.reporter_for(&job);
        let handle = reporter.handle;
        let work: Work = Box::new(move || {
            let _ = catch_unwind(AssertUnwindSafe(|| run(&reporter.cancelled)));
            reporter.report();
        });
        if job.status.is_some() {
            spawn(work)?;
        } else {
            self.pool()?.send(work).map_err(|_| std::io::Error::other("the thread pool has gone"))?;
        }
        self.running.insert(handle, job);
        Ok(handle)
    }

    /// Notes a job that somebody else runs, and whose end they will report.
    pub(super) fn expect(&mut self, task: TaskId, status: String) -> (JobHandle, Reporter) {
        let job = Job { task, status: Some(status), cancelled: Cancelled::default(), finish: None };
        let reporter = self.reporter_for(&job);
        self.running.insert(reporter.handle, job);
        (reporter.handle, reporter)
    }

    fn reporter_for(&self, job: &Job<Finish>) -> Reporter {
        let first_gap = (1..).zip(self.running.keys()).find(|(handle, used)| handle != *used);
        Reporter {
            handle: first_gap.map_or(self.running.len() as JobHandle + 1, |(handle, _)| handle),
            cancelled: job.cancelled.clone(),
            report: self.report.clone(),
            has_results: self.has_results.clone(),
            vm_thread: self.vm_thread.clone(),
        }
    }

    fn pool(&mut self) -> std::io::Result<&Sender<Work>> {
        let pool = match self.pool.take() {
            Some(pool) => pool,
            None => start_pool(self.pool_size)?,
        };
        Ok(self.pool.insert(pool))
    }
}

impl<Finish> Drop for Jobs<Finish> {
    fn drop(&mut self) {
        self.running.values().for_each(|job| job.cancelled.set());
    }
}

pub(super) fn start_pool(size: usize) -> std::io::Result<Sender<Work>> {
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
