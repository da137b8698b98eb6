//! Starting and stopping. The recorder, a wizard, the dashboard and `stampede profile` may all be at work at once, so
//! they share one timer and one sampler, which last until the last of them stops.

use std::cell::{RefCell, RefMut};
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use stampede_value::ObjId;
use stampede_vm::{Callee, Vm};

use crate::recorder::{Archive, Cause, Rest, Timeline};
use crate::reports::tally::Tally;
use crate::sampling::counting::Counting;
use crate::sampling::native::NativeProfiler;
use crate::sampling::pace::Pace;
use crate::sampling::sampler::{Sampler, SharedSampler};
use crate::sampling::timer::Timer;

/// A prime, so that it does not keep step with the world's own timers.
pub const DEFAULT_RATE: u32 = 499;
pub const MAX_RATE: u32 = 20_000;
/// About 60 ticks a second, and 300 while the thread has no rest. No whole number of steps makes a second, so a
/// heartbeat is not met at the same point of each beat.
const RECORDER_PACE: Pace = Pace { short_step: 3_317_000, ratio: 5 };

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

struct Sampling {
    timer: Timer,
    sampler: Rc<RefCell<Sampler>>,
}

impl Sampling {
    fn begin(vm: &mut Vm) -> io::Result<Sampling> {
        let timer = Timer::new(vm.signals().clone())?;
        let sampler = Rc::new(RefCell::new(Sampler::new(timer.interruptions.clone())));
        vm.set_observer(Some(Box::new(SharedSampler(sampler.clone()))));
        Ok(Sampling { timer, sampler })
    }

    /// A timer that does not tick is that of a test, which sends its own signals.
    fn set_pace(&self, pace: Pace) {
        self.timer.set_pace(pace);
        let period = Some(Duration::from_nanos(pace.short_step)).filter(|period| !period.is_zero());
        self.sampler.borrow_mut().period = period.unwrap_or(Duration::from_secs(1));
    }

    fn counting(&self) -> RefMut<'_, Counting> {
        RefMut::map(self.sampler.borrow_mut(), |sampler| sampler.counting.get_or_insert_default())
    }
}

/// The live profiles.
struct Session {
    tallies: HashMap<u64, Tally>,
    harvested_at: Instant,
}

/// One serves one VM.
#[derive(Default)]
pub struct Profiler {
    sampling: Option<Sampling>,
    /// Set while the recorder is on.
    pub timeline: Option<Timeline>,
    recorder_pace: Pace,
    session: Option<Session>,
    last_id: u64,
}

/// It must be stopped, or it runs for as long as the VM. Use it between tasks, in a built-in or at a safepoint.
#[must_use]
pub struct Recording {
    id: u64,
    is_native: bool,
}

/// What the recorder and live profiles share.
impl Profiler {
    /// For a turn that starts on `line` of `callee`.
    #[inline]
    pub fn begin_turn(&self, task: i64, player: ObjId, callee: &Callee, line: u32) {
        if let Some(sampling) = &self.sampling {
            sampling.timer.begin_turn();
        }
        if let Some(timeline) = &self.timeline {
            timeline.begin_turn(task, player, callee, line);
        }
    }

    #[inline]
    pub fn end_turn(&self) {
        if let Some(sampling) = &self.sampling {
            sampling.timer.end_turn();
        }
    }

    /// No signal interrupts the thread from now until its next turn.
    pub fn pause(&self) {
        if let Some(sampling) = &self.sampling {
            sampling.timer.pause();
        }
    }

    /// The verb and the line that had most samples in the turn that has just ended.
    pub fn hottest_line(&self, vm: &Vm) -> Option<(String, u32)> {
        self.sampling.as_ref()?.sampler.borrow().hottest_line(vm.signals().latest_turn())
    }

    fn sampling(&mut self, vm: &mut Vm) -> io::Result<&mut Sampling> {
        let sampling = self.sampling.take().map_or_else(|| Sampling::begin(vm), Ok)?;
        Ok(self.sampling.insert(sampling))
    }
}

/// The recorder.
impl Profiler {
    /// Keeps its files in `directory`, which it makes if need be.
    pub fn start_recorder(&mut self, vm: &mut Vm, directory: &Path) -> io::Result<()> {
        self.start_recorder_at(vm, directory, RECORDER_PACE)
    }

    /// For tests. Signals count as for a [rate](Settings::rate) of 0.
    pub fn start_recorder_without_timer(&mut self, vm: &mut Vm, directory: &Path) -> io::Result<()> {
        self.start_recorder_at(vm, directory, Pace::default())
    }

    fn start_recorder_at(&mut self, vm: &mut Vm, directory: &Path, pace: Pace) -> io::Result<()> {
        let is_live = self.is_running();
        let sampling = self.sampling(vm)?;
        let timeline = Timeline::start(directory, vm.signals().clone())?;
        sampling.sampler.borrow_mut().feed = Some(timeline.feed().clone());
        if !is_live {
            sampling.set_pace(pace);
        }
        self.recorder_pace = pace;
        self.timeline = Some(timeline);
        Ok(())
    }

    /// From now on the thread's time goes to `phase`, apart from any long turn.
    #[inline]
    pub fn enter(&mut self, phase: Cause) {
        if let Some(timeline) = &mut self.timeline {
            timeline.enter(phase);
        }
    }

    /// Comes before each look at the input, and before any sleep, which may be for up to `wait`. None if the recorder
    /// is off.
    #[inline]
    pub fn begin_rest(&mut self, wait: Duration) -> Option<Rest> {
        let (timeline, sampling) = self.timeline.as_mut().zip(self.sampling.as_ref())?;
        if !wait.is_zero() {
            sampling.timer.set_awake_since(None);
        }
        Some(timeline.begin_rest(wait))
    }

    /// If tasks `were_held` so that saving could catch up, the rest is saving's doing.
    #[inline]
    pub fn end_rest(&mut self, rest: Rest, were_held: bool) {
        if let Some((timeline, sampling)) = self.timeline.as_mut().zip(self.sampling.as_ref()) {
            timeline.end_rest(rest, were_held);
            sampling.timer.set_awake_since(Some(timeline.awake_since()));
        }
    }

    /// Writes what is left.
    pub fn stop_recorder(&mut self) {
        self.pause();
        self.timeline = None;
        if let Some(sampling) = &self.sampling {
            sampling.sampler.borrow_mut().feed = None;
        }
    }

    /// None if the recorder is off.
    pub fn archive(&self) -> Option<Archive> {
        self.timeline.as_ref().map(Timeline::archive)
    }
}

/// Live profiles, which also count calls and ticks.
impl Profiler {
    pub fn is_running(&self) -> bool {
        self.session.is_some()
    }

    pub fn start(&mut self, vm: &mut Vm, settings: Settings) -> io::Result<Recording> {
        let native = settings.native.then(NativeProfiler::start).transpose()?;
        if !self.is_running() {
            let sampling = self.sampling(vm)?;
            let period = Duration::from_secs(1).checked_div(settings.rate.min(MAX_RATE)).unwrap_or_default();
            sampling.set_pace(Pace { short_step: period.as_nanos() as u64, ratio: 1 });
            sampling.sampler.borrow_mut().counting = Some(Counting::default());
            vm.start_metering();
            self.session = Some(Session { tallies: HashMap::default(), harvested_at: Instant::now() });
        }
        self.last_id += 1;
        let id = self.last_id;
        let (session, sampling) = self.harvest(vm);
        session.tallies.insert(id, Tally::default());
        if native.is_some() {
            sampling.counting().native = native;
        }
        Ok(Recording { id, is_native: settings.native })
    }

    /// What it has so far.
    pub fn read(&mut self, vm: &mut Vm, recording: &Recording) -> &Tally {
        &self.harvest(vm).0.tallies[&recording.id]
    }

    /// What it has so far. It carries on from nothing.
    pub fn take(&mut self, vm: &mut Vm, recording: &Recording) -> Tally {
        self.harvest(vm).0.tallies.insert(recording.id, Tally::default()).unwrap_or_default()
    }

    pub fn stop(&mut self, vm: &mut Vm, recording: Recording) -> Tally {
        let (session, sampling) = self.harvest(vm);
        let mut tally = session.tallies.remove(&recording.id).unwrap_or_default();
        if recording.is_native {
            tally.native = sampling.counting().finish_native();
        }
        if session.tallies.is_empty() {
            self.end_session(vm);
        }
        tally
    }

    fn end_session(&mut self, vm: &mut Vm) {
        vm.stop_metering();
        self.session = None;
        if let Some(sampling) = self.sampling.as_ref().filter(|_| self.timeline.is_some()) {
            sampling.sampler.borrow_mut().counting = None;
            sampling.set_pace(self.recorder_pace);
        } else {
            vm.set_observer(None);
            self.sampling = None;
        }
    }

    /// The session, with every recording's tally up to date.
    fn harvest(&mut self, vm: &mut Vm) -> (&mut Session, &Sampling) {
        vm.settle_gauges();
        let (session, sampling) =
            self.session.as_mut().zip(self.sampling.as_ref()).expect("a recording keeps its session");
        let mut harvest = sampling.counting().harvest();
        harvest.elapsed = std::mem::replace(&mut session.harvested_at, Instant::now()).elapsed();
        session.tallies.values_mut().for_each(|tally| *tally += &harvest);
        (session, sampling)
    }
}
