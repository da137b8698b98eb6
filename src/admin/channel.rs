//! The admin thread's line to the VM thread, and its clock on how long that thread stays busy.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use stampede_engine::{Engine, Host};
use stampede_profile::Recording;
use stampede_vm::{Embedder, Signals, Vm};
use tokio::sync::oneshot;

use crate::net::lock;

const RESTING: u64 = u64::MAX;

/// What a callback may use, on the VM thread.
pub struct VmSide<'a> {
    pub vm: &'a mut Vm,
    pub host: &'a mut Host,
    /// The profiles that the admin thread holds, by their ids.
    pub recordings: &'a mut HashMap<u64, Recording>,
}

type Callback = Box<dyn FnOnce(VmSide) + Send>;

pub struct VmChannel {
    /// Each with the time when it was given.
    queue: Mutex<Vec<(Instant, Callback)>>,
    pub signals: Arc<Signals>,
    vm_thread: Thread,
    started: Instant,
    /// These three are in microseconds. A stretch lasts from one look at the network to the next.
    stretch_began: AtomicU64,
    longest_stretch: AtomicU64,
    busy: AtomicU64,
}

impl VmChannel {
    /// Call it on the VM thread.
    pub fn install(engine: &mut Engine) -> Arc<VmChannel> {
        let channel = Arc::new(VmChannel {
            queue: Mutex::default(),
            signals: engine.vm.signals().clone(),
            vm_thread: std::thread::current(),
            started: Instant::now(),
            stretch_began: AtomicU64::new(0),
            longest_stretch: AtomicU64::new(0),
            busy: AtomicU64::new(0),
        });
        let installed = channel.clone();
        let recordings = RefCell::default();
        engine.host.callback = Some(Rc::new(move |vm, host| {
            let waiting = std::mem::take(&mut *lock(&installed.queue));
            for (_, callback) in waiting {
                callback(VmSide { vm, host, recordings: &mut recordings.borrow_mut() });
            }
        }));
        channel
    }

    /// Stands in for the main loop's sleep, which it times, and then runs the callbacks that are waiting.
    pub fn rest(&self, engine: &mut Engine, sleep: impl FnOnce()) {
        let stretch = self.micros().saturating_sub(self.stretch_began.swap(RESTING, Relaxed));
        self.longest_stretch.fetch_max(stretch, Relaxed);
        self.busy.fetch_add(stretch, Relaxed);
        if self.longest_wait().is_none() {
            sleep();
        }
        self.stretch_began.store(self.micros(), Relaxed);
        engine.host.at_safepoint(&mut engine.vm);
    }

    /// That of the callbacks which the VM has yet to take up.
    pub fn longest_wait(&self) -> Option<Duration> {
        lock(&self.queue).first().map(|(given, _)| given.elapsed())
    }

    /// Callbacks run in the order given. One may run in the middle of a task, so it must run no MOO code.
    pub fn post<T: Send + 'static>(
        &self,
        callback: impl FnOnce(VmSide) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, answer) = oneshot::channel();
        lock(&self.queue).push((Instant::now(), Box::new(move |side| drop(sender.send(callback(side))))));
        self.signals.request_callback();
        self.vm_thread.unpark();
        answer
    }

    /// Gives None if the VM does not stop in time, as in one slow built-in. The callback is then still run.
    pub async fn call<T: Send + 'static>(
        &self,
        timeout: Duration,
        callback: impl FnOnce(VmSide) -> T + Send + 'static,
    ) -> Option<T> {
        tokio::time::timeout(timeout, self.post(callback)).await.ok()?.ok()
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
