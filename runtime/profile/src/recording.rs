//! Starting and stopping. A wizard, the dashboard and `stampede profile` may all be recording at once, so
//! they share one timer and one sampler, which last until the last of them stops.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use stampede_vm::Vm;

use crate::sampler::{Sampler, SharedSampler};
use crate::timer::Timer;
use crate::{NativeProfiler, Tally};

/// A prime, so that it does not keep step with the world's own timers.
pub const DEFAULT_RATE: u32 = 499;
pub const MAX_RATE: u32 = 20_000;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Samples a second. A recording that joins others gets their rate. With 0 no timer runs, and each
    /// [`SAMPLING_SIGNAL`](crate::SAMPLING_SIGNAL) that the thread gets from elsewhere counts as a second.
    pub rate: u32,
    /// Also sample the native stacks of all threads.
    pub native: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Settings { rate: DEFAULT_RATE, native: false }
    }
}

struct Session {
    sampler: Rc<RefCell<Sampler>>,
    tallies: HashMap<u64, Tally>,
    harvested_at: Instant,
    _timer: Timer,
}

/// One serves one VM.
#[derive(Default)]
pub struct Profiler {
    session: Option<Session>,
    last_id: u64,
}

/// It must be stopped, or it runs for as long as the VM. Use it between tasks, in a built-in or at a safepoint.
#[must_use]
pub struct Recording {
    id: u64,
    is_native: bool,
}

impl Profiler {
    pub fn is_running(&self) -> bool {
        self.session.is_some()
    }

    pub fn start(&mut self, vm: &mut Vm, settings: Settings) -> io::Result<Recording> {
        let native = settings.native.then(NativeProfiler::start).transpose()?;
        if !self.is_running() {
            self.session = Some(Session::begin(vm, settings.rate)?);
        }
        self.last_id += 1;
        let id = self.last_id;
        let session = self.harvest(vm);
        session.tallies.insert(id, Tally::default());
        if native.is_some() {
            session.sampler.borrow_mut().native = native;
        }
        Ok(Recording { id, is_native: settings.native })
    }

    /// What it has so far.
    pub fn read(&mut self, vm: &mut Vm, recording: &Recording) -> &Tally {
        &self.harvest(vm).tallies[&recording.id]
    }

    /// What it has so far. It carries on from nothing.
    pub fn take(&mut self, vm: &mut Vm, recording: &Recording) -> Tally {
        self.harvest(vm).tallies.insert(recording.id, Tally::default()).unwrap_or_default()
    }

    pub fn stop(&mut self, vm: &mut Vm, recording: Recording) -> Tally {
        let session = self.harvest(vm);
        let mut tally = session.tallies.remove(&recording.id).unwrap_or_default();
        let native = session.sampler.borrow_mut().native.take_if(|_| recording.is_native);
        if let Some(mut native) = native {
            session.sampler.borrow().name_machine_code(&mut native);
            tally.native = Some(native.finish());
        }
        if session.tallies.is_empty() {
            vm.stop_metering();
            self.session = None;
        }
        tally
    }

    /// The session, with every recording's tally up to date.
    fn harvest(&mut self, vm: &mut Vm) -> &mut Session {
        vm.settle_gauges();
        let session = self.session.as_mut().expect("a recording keeps its session");
        let mut harvest = session.sampler.borrow_mut().harvest();
        harvest.elapsed = std::mem::replace(&mut session.harvested_at, Instant::now()).elapsed();
        session.tallies.values_mut().for_each(|tally| *tally += &harvest);
        session
    }
}

impl Session {
    fn begin(vm: &mut Vm, rate: u32) -> io::Result<Session> {
        let period = Duration::from_secs(1) / rate.clamp(1, MAX_RATE);
        let timer = Timer::start(vm.signals().clone(), if rate == 0 { Duration::ZERO } else { period })?;
        let sampler = Rc::new(RefCell::new(Sampler::new(timer.interruptions.clone(), period)));
        vm.start_metering(Box::new(SharedSampler(sampler.clone())));
        Ok(Session { sampler, tallies: HashMap::default(), harvested_at: Instant::now(), _timer: timer })
    }
}
