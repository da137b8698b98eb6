//! The admin thread's line to the VM thread, and its clock on how long that thread stays busy.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::{Duration, Instant};

use stampede_vm::{Signals, Vm};
use tokio::sync::oneshot;

use crate::net::lock;

const RESTING: u64 = u64::MAX;

type Errand = Box<dyn FnOnce(&mut Vm) + Send>;

pub struct Errands {
    /// Each with the time when it was given.
    queue: Mutex<Vec<(Instant, Errand)>>,
    pub signals: Arc<Signals>,
    vm_thread: Thread,
    started: Instant,
    /// These three are in microseconds. A stretch lasts from one look at the network to the next.
    stretch_began: AtomicU64,
    longest_stretch: AtomicU64,
    busy: AtomicU64,
}

#[derive(Default)]
struct Installed(Option<Arc<Errands>>);

/// The main loop's sleep, which may be zero. With admin pages, it also times the loop and runs their errands.
pub fn rest(vm: &mut Vm, wait: Duration) {
    let sleep = || (!wait.is_zero()).then(|| std::thread::park_timeout(wait));
    let Some(errands) = vm.extension::<Installed>().0.clone() else {
        sleep();
        return;
    };
    let stretch = errands.micros().saturating_sub(errands.stretch_began.swap(RESTING, Relaxed));
    errands.longest_stretch.fetch_max(stretch, Relaxed);
    errands.busy.fetch_add(stretch, Relaxed);
    if errands.longest_wait().is_none() {
        sleep();
    }
    errands.stretch_began.store(errands.micros(), Relaxed);
    errands.run(vm);
}

impl Errands {
    /// Call it on the VM thread.
    pub fn install(vm: &mut Vm) -> Arc<Errands> {
        let errands = Arc::new(Errands {
            queue: Mutex::default(),
            signals: vm.signals().clone(),
            vm_thread: std::thread::current(),
            started: Instant::now(),
            stretch_began: AtomicU64::new(0),
            longest_stretch: AtomicU64::new(0),
            busy: AtomicU64::new(0),
        });
        *vm.extension() = Installed(Some(errands.clone()));
        vm.errand =
            |vm| vm.extension::<Installed>().0.clone().into_iter().for_each(|errands| errands.run(vm));
        errands
    }

    fn run(&self, vm: &mut Vm) {
        let waiting = std::mem::take(&mut *lock(&self.queue));
        waiting.into_iter().for_each(|(_, errand)| errand(vm));
    }

    /// That of the errands which the VM has yet to take up.
    pub fn longest_wait(&self) -> Option<Duration> {
        lock(&self.queue).first().map(|(given, _)| given.elapsed())
    }

    /// Errands run in the order given. One may run in the middle of a task, so it must run no MOO code.
    pub fn give<T: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut Vm) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, answer) = oneshot::channel();
        lock(&self.queue).push((Instant::now(), Box::new(move |vm| drop(sender.send(errand(vm))))));
        self.signals.request_errand();
        self.vm_thread.unpark();
        answer
    }

    /// Gives None if the VM does not stop in time, as in one slow built-in. The errand is then still run.
    pub async fn ask<T: Send + 'static>(
        &self,
        patience: Duration,
        errand: impl FnOnce(&mut Vm) -> T + Send + 'static,
    ) -> Option<T> {
        tokio::time::timeout(patience, self.give(errand)).await.ok()?.ok()
    }

    fn micros(&self) -> u64 {
        self.uptime().as_micros() as u64
    }

    pub fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    /// How long new input has been unable to get the VM thread's attention.
    pub fn current_stretch(&self) -> Duration {
        Duration::from_micros(self.micros().saturating_sub(self.stretch_began.load(Relaxed)))
    }

    /// The longest stretch that has ended since the last call, or is still going on.
    pub fn take_longest_stretch(&self) -> Duration {
        self.current_stretch().max(Duration::from_micros(self.longest_stretch.swap(0, Relaxed)))
    }

    /// All the stretches that have ended.
    pub fn busy_time(&self) -> Duration {
        Duration::from_micros(self.busy.load(Relaxed))
    }
}
