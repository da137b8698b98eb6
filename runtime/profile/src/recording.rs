//! Starting and stopping. A wizard, the dashboard and `stampede profile` may all be recording at once, so
//! they share one timer and one collector, which last until the last of them stops.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use stampede_vm::Vm;

use crate::collector::{Collector, Shared};
use crate::timer::Timer;
use crate::{NativeProfiler, Tally};

/// A prime, so that it does not keep step with the world's own timers.
pub const DEFAULT_RATE: u32 = 499;
pub const MAX_RATE: u32 = 20_000;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Samples a second. A recording that joins others gets their rate.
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
    collector: Rc<RefCell<Collector>>,
    tallies: HashMap<u64, Tally>,
    harvested_at: Instant,
    _timer: Timer,
}

#[derive(Default)]
struct Profiler {
    session: Option<Session>,
    last_id: u64,
}

/// It must be stopped, or it runs for as long as the VM. Use it between tasks, in a built-in or in an errand.
#[must_use]
pub struct Recording {
    id: u64,
    is_native: bool,
}

pub fn is_profiling(vm: &mut Vm) -> bool {
    vm.extension::<Profiler>().session.is_some()
}

fn begin_session(vm: &mut Vm, rate: u32) -> io::Result<()> {
    let period = Duration::from_secs(1) / rate.clamp(1, MAX_RATE);
    let timer = Timer::start(vm.signals().clone(), period)?;
    let collector = Rc::new(RefCell::new(Collector::new(timer.interruptions.clone(), period)));
    vm.start_metering(Box::new(Shared(collector.clone())));
    let session =
        Session { collector, tallies: HashMap::default(), harvested_at: Instant::now(), _timer: timer };
    vm.extension::<Profiler>().session = Some(session);
    Ok(())
}

/// The session, with every recording's tally up to date.
fn session(vm: &mut Vm) -> &mut Session {
    vm.settle_gauges();
    let session = vm.extension::<Profiler>().session.as_mut().expect("a recording keeps its session");
    let mut harvest = session.collector.borrow_mut().harvest();
    harvest.elapsed = std::mem::replace(&mut session.harvested_at, Instant::now()).elapsed();
    session.tallies.values_mut().for_each(|tally| *tally += &harvest);
    session
}

impl Recording {
    pub fn start(vm: &mut Vm, settings: Settings) -> io::Result<Recording> {
        let native = settings.native.then(NativeProfiler::start).transpose()?;
        if !is_profiling(vm) {
            begin_session(vm, settings.rate)?;
        }
        let profiler = vm.extension::<Profiler>();
        profiler.last_id += 1;
        let id = profiler.last_id;
        let session = session(vm);
        session.tallies.insert(id, Tally::default());
        if native.is_some() {
            session.collector.borrow_mut().native = native;
        }
        Ok(Recording { id, is_native: settings.native })
    }

    /// What it has so far.
    pub fn read<'a>(&self, vm: &'a mut Vm) -> &'a Tally {
        &session(vm).tallies[&self.id]
    }

    /// What it has so far. It carries on from nothing.
    pub fn take(&self, vm: &mut Vm) -> Tally {
        session(vm).tallies.insert(self.id, Tally::default()).unwrap_or_default()
    }

    pub fn stop(self, vm: &mut Vm) -> Tally {
        let session = session(vm);
        let mut tally = session.tallies.remove(&self.id).unwrap_or_default();
        let native = session.collector.borrow_mut().native.take_if(|_| self.is_native);
        if let Some(mut native) = native {
            session.collector.borrow().name_machine_code(&mut native);
            tally.native = Some(native.finish());
        }
        if session.tallies.is_empty() {
            vm.stop_metering();
            vm.extension::<Profiler>().session = None;
        }
        tally
    }
}
