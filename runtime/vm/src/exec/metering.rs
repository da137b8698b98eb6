//! What a profiler needs from the VM: a look at the stack on request, and calls and ticks for each verb.
//!
//! Looks cost nothing between requests, and leave machine code as it is. They are taken at the next safepoint, or as
//! the task ends. A safepoint follows every call, so at most one verb has returned by then.
//!
//! Counting is called metering. While it is on, each verb's [`Code::entry`] is a wrapper that counts. The wrapper also takes any sample
//! that is due as a call begins or ends, so a sample is always taken in the frame that was running when it
//! was asked for. Machine code is compiled afresh, to count the verbs inlined in it too.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use super::builtin::BuiltinId;
use super::convention::guarded;
use super::frame::Frame;
use super::machine::Vm;
use super::starter::Starter;
use super::transitions::interpreted_entry;
use crate::tier::{Callee, Code, EntryAddress, Exit, Status, WeakList};

pub trait Observer {
    /// Called for each piece of code before it is first counted.
    fn meet(&mut self, vm: &Vm, callee: &Callee, code: Rc<Code>);

    /// Follows [`crate::Signals::request_sample`]. The frame that was running is first in [`Vm::stack`].
    fn sample(&mut self, vm: &Vm, moment: Moment, starter: Option<Starter>);
}

/// What the innermost frame is doing when a sample is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// The interpreter has just run the instruction with this index.
    Interpreted(usize),
    /// The built-in at its position has just run.
    RanBuiltin(BuiltinId),
    /// It is making a call, or the interpreter has just taken it over.
    AtPosition,
    /// It has ended, and its position means nothing.
    Ended,
}

#[derive(Default)]
pub(crate) struct Meter {
    pub is_on: bool,
    observer: Option<Box<dyn Observer>>,
    met: WeakList<Code>,
    /// The ticks that were left when some code was last charged.
    mark: i64,
}

impl Meter {
    #[inline(always)]
    pub(crate) fn charge(&mut self, code: &Code, ticks_left: i64) {
        let spent = std::mem::replace(&mut self.mark, ticks_left).wrapping_sub(ticks_left);
        code.stats.gauge.ticks.update(|ticks| ticks.wrapping_add(spent));
    }

    /// Points calls of `code` at whatever should run it now.
    pub(crate) fn route(&self, code: &Code) {
        let entry = own_entry(code);
        let inner = &code.stats.gauge.inner_entry;
        code.entry.set(match inner.get() {
            Some(_) => {
                inner.set(Some(entry));
                EntryAddress::of(metered_entry)
            }
            // That is where code is met.
            None if self.is_on => EntryAddress::of(interpreted_entry),
            None => entry,
        });
    }
}

/// What [`Code::entry`] is when nothing is being counted.
fn own_entry(code: &Code) -> EntryAddress {
    code.entry_points[0].compiled.get().unwrap_or(EntryAddress::of(interpreted_entry))
}

/// The first call of some code since metering began.
#[cold]
pub(crate) fn meet_and_enter(vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
    guarded(vm, ticks, |vm| {
        vm.meet(frame.callee(), frame.code());
        // SAFETY: the frame is at its start.
        unsafe { vm.run_from(EntryAddress::of(metered_entry), frame) }
    })
}

extern "C" fn metered_entry(vm: &mut Vm, frame: Frame, ticks: i64) -> Exit {
    let code = frame.code();
    if let Some(caller) = frame.caller() {
        vm.meter.charge(caller.code(), ticks);
        if vm.signals().wants_sample() {
            vm.sample_in(caller, Moment::AtPosition);
        }
    }
    code.stats.gauge.calls.update(|calls| calls + 1);
    let entry = code.stats.gauge.inner_entry.get().unwrap_or(EntryAddress::of(interpreted_entry));
    // SAFETY: the entry belongs to this frame's code, and the frame is at its start.
    let exit = unsafe { entry.enter(vm, frame, ticks) };
    if exit.status != Status::Returned || vm.signals().wants_sample() {
        return finish_metered_call(vm, frame, exit);
    }
    vm.meter.charge(code, exit.ticks);
    exit
}

#[cold]
#[inline(never)]
fn finish_metered_call(vm: &mut Vm, frame: Frame, exit: Exit) -> Exit {
    guarded(vm, exit.ticks, |vm| {
        vm.note_frame_end(frame, exit.status);
        exit.status
    })
}

impl Vm {
    pub fn set_observer(&mut self, observer: Option<Box<dyn Observer>>) {
        self.meter.observer = observer;
    }

    /// It may be called while a task runs.
    pub fn start_metering(&mut self) {
        self.stop_metering();
        self.meter.is_on = true;
        self.discard_machine_code();
        self.meter_stack();
    }

    pub fn stop_metering(&mut self) {
        let is_on = std::mem::take(&mut self.meter.is_on);
        for code in std::mem::take(&mut self.meter.met).live() {
            code.stats.gauge.inner_entry.set(None);
            self.meter.route(&code);
        }
        if is_on {
            self.discard_machine_code();
        }
    }

    /// Brings the running verb's [`Gauge`] up to date. Only for built-ins and callbacks.
    pub fn settle_gauges(&mut self) {
        if let Some(top) = self.top {
            self.meter.charge(top.code(), self.ticks);
        }
    }

    /// Starts counting the frames that are there already, when a turn or metering begins.
    #[cold]
    pub(crate) fn meter_stack(&mut self) {
        self.meter.mark = self.ticks;
        self.top.into_iter().flat_map(Frame::chain).for_each(|frame| self.meet(frame.callee(), frame.code()));
    }

    pub(crate) fn meet(&mut self, callee: &Callee, code: &Code) {
        let Some(shared) = code.this.upgrade().filter(|_| !code.is_metered()) else { return };
        let gauge = &code.stats.gauge;
        gauge.calls.set(0);
        gauge.ticks.set(0);
        gauge.inner_entry.set(Some(own_entry(code)));
        self.meter.route(code);
        self.meter.met.push(code.this.clone());
        self.observe(|observer, vm| observer.meet(vm, callee, shared));
    }

    /// A frame has returned, raised or halted.
    pub(crate) fn note_frame_end(&mut self, frame: Frame, status: Status) {
        self.meter.charge(frame.code(), self.ticks);
        if status != Status::Halted && self.signals().wants_sample() {
            // Machine code need not have stored a position at all.
            frame.go_to(0);
            frame.forget_registers();
            self.sample_in(frame, Moment::Ended);
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn sample_in(&mut self, frame: Frame, moment: Moment) {
        self.signals().forget_sample();
        let top = self.top.replace(frame);
        let starter = self.with_host(|_, host| host.starter());
        self.observe(|observer, vm| observer.sample(vm, moment, starter));
        self.top = top;
    }

    fn observe(&mut self, tell: impl FnOnce(&mut dyn Observer, &Vm)) {
        if let Some(mut observer) = self.meter.observer.take() {
            // A fault in one sample ends its task, and must not end all sampling.
            let outcome = catch_unwind(AssertUnwindSafe(|| tell(&mut *observer, self)));
            self.meter.observer = Some(observer);
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        }
    }
}
