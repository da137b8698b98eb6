//! The virtual machine: its state, and the ways to give a task a turn.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{NonNull, null_mut};
use std::rc::Rc;
use std::sync::Arc;

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use stampede_value::{Dialect, Error, List, NOTHING, ObjId, Value};
use stampede_world::World;

use super::builtin::{Builtin, BuiltinTable, Stop};
use super::convention::Parts;
use super::embedder::{Embedder, LentHost};
use super::fork::Fork;
use super::frame::{CommandVariables, Extra, Frame};
use super::metering::Meter;
use super::named_sites::NamedSites;
use super::outcome::{Budget, Failure, Outcome};
use super::programs::Executables;
use super::suspended::SuspendedTask;
use super::unwind::Unwinding;
use crate::bytecode::Opcode;
use crate::limits::Limits;
use crate::signals::{Signals, Watchdog};
use crate::tier::{Callee, Code, Jit, Selectors, Status, VmId};

/// So many calls, from the start of a task or from a check of both stacks, need no other check.
pub(crate) const UNCHECKED_DEPTH: u32 = 120;
/// Reserved, not committed.
const STACK_BYTES: usize = 256 << 20;
/// Above [`UNCHECKED_DEPTH`] of the largest frames.
const UNCHECKED_BYTES: usize = 128 << 20;
/// Above the largest frame and its outgoing arguments.
const STACK_MARGIN: usize = 2 << 20;
/// Enough native stack for [`UNCHECKED_DEPTH`] calls in an unoptimised build.
const NATIVE_STACK: usize = 8 << 20;

/// What most calls and built-ins read comes first, so that it shares a few cache lines.
#[repr(C)]
pub struct Vm {
    pub(crate) ticks: i64,
    /// The innermost frame, as of the last built-in, error or cache miss.
    pub(crate) top: Option<Frame>,
    /// Calls from frames at least this deep take the checked path.
    pub(crate) unchecked_depth: u32,
    /// Set while machine code calls a built-in without writing its frames.
    pub(crate) frameless_programmer: Option<ObjId>,
    pub(crate) watchdog: Watchdog,
    pub(crate) builtins: Rc<BuiltinTable>,
    pub(crate) protected: Box<[bool]>,
    pub limits: Limits,
    /// Arithmetic on an integer and a float converts the integer, as in some forks of ToastStunt.
    pub promote_numbers: bool,
    /// Machine code on the native stack made assumptions that have changed.
    pub(crate) restart_wanted: bool,
    /// Machine code on the native stack makes a call that has come to need the interpreter.
    pub(crate) has_new_lender: Cell<bool>,
    pub(super) host: LentHost,
    pub(crate) selectors: Selectors,
    /// The callees of running frames, which must outlive the tables that they came from.
    pub(crate) pinned_callees: Vec<Rc<Callee>>,
    pub(crate) meter: Meter,
    pub world: World,
    pub(crate) id: VmId,
    pub(crate) budget: Budget,
    pub(crate) named_sites: NamedSites,
    pub(crate) jit: Jit,
    pub(crate) unwinding: Option<Unwinding>,
    pub(crate) halt: Option<Halt>,
    /// Why a built-in that machine code called has no value, until that code catches it or has written its frames.
    pub(crate) stopped: Option<Stop>,
    pub(crate) failure: Option<Box<Failure>>,
    pub(crate) no_command: Rc<CommandVariables>,
    pub(crate) stack: FrameStack,
    pub(super) executables: Executables,
}

/// Why every native frame is returning with the MOO frames left in place.
pub(crate) enum Halt {
    Suspend,
    /// A time-sliced task has had its share.
    Preempt,
    Abort,
    Restart,
    Panic(Box<dyn Any + Send>),
}

/// The first verb of a new task.
pub struct TaskStart {
    /// From [`Vm::resolve`], [`Vm::callee_of`] or [`Callee::new`].
    pub callee: Rc<Callee>,
    pub this: Value,
    pub args: List,
    pub player: ObjId,
    /// The player for a command, and #-1 for a task that the server starts.
    pub caller: Value,
    /// `None` leaves `argstr` and its kin empty.
    pub command: Option<CommandVariables>,
}

pub(crate) struct FrameStack(pub *mut Value);

impl FrameStack {
    fn reserve() -> FrameStack {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new anonymous mapping touches no existing memory.
        let start = unsafe {
            mmap_anonymous(null_mut(), STACK_BYTES, access, MapFlags::PRIVATE | MapFlags::NORESERVE)
        };
        FrameStack(start.expect("address space for the MOO stack").cast())
    }
}

impl Drop for FrameStack {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `reserve` made, and no task is running.
        let _ = unsafe { munmap(self.0.cast(), STACK_BYTES) };
    }
}

impl Vm {
    pub fn new(world: World, builtins: Vec<Builtin>) -> Vm {
        let mut vm = Vm {
            id: VmId::next(),
            limits: Limits::load(&world),
            budget: Budget::foreground(world.dialect()),
            world,
            promote_numbers: false,
            meter: Meter::default(),
            ticks: 0,
            unchecked_depth: 0,
            frameless_programmer: None,
            top: None,
            selectors: Selectors::default(),
            pinned_callees: Vec::new(),
            named_sites: NamedSites::default(),
            protected: vec![false; builtins.len()].into(),
            builtins: Rc::new(BuiltinTable::new(builtins)),
            jit: Jit::default(),
            unwinding: None,
            halt: None,
            stopped: None,
            failure: None,
            restart_wanted: false,
            has_new_lender: Cell::new(false),
            no_command: Rc::default(),
            host: None,
            watchdog: Watchdog::start(),
            stack: FrameStack::reserve(),
            executables: Executables::default(),
        };
        vm.load_server_options();
        vm
    }

    /// Reads the limits and the `protect_*` options again.
    pub fn load_server_options(&mut self) {
        let settings = self.settings();
        let has_new_protections = self.world.load_protections();
        self.limits = Limits::load(&self.world);
        let is_set = |builtin: &Builtin| {
            self.world
                .server_option(&format!("protect_{}", builtin.name))
                .is_some_and(|value| value.is_true())
        };
        let protected: Box<[bool]> = self.builtins.entries().iter().map(is_set).collect();
        if protected != self.protected || has_new_protections || settings != self.settings() {
            self.protected = protected;
            self.discard_machine_code();
        }
    }

    #[inline]
    pub fn dialect(&self) -> Dialect {
        self.world.dialect()
    }

    #[inline]
    pub fn signals(&self) -> &Arc<Signals> {
        &self.watchdog.signals
    }

    /// Panics if another VM lowered `code`.
    #[inline]
    pub(crate) fn require_own(&self, code: &Code) {
        code.require_unchanged();
        assert!(code.vm == self.id, "code runs only in the VM that lowered it");
    }

    /// Also panics if `code` has no prologue, since its variables would be whatever the stack last held.
    #[inline]
    pub(crate) fn require_callable(&self, code: &Code) {
        self.require_own(code);
        assert!(code.instructions[0].op == Opcode::Enter, "only a whole verb can be called");
    }

    /// Where the first frame of a task goes. Panics if that would overwrite a running task.
    #[inline]
    fn free_stack(&self) -> *mut Value {
        assert!(self.top.is_none(), "tasks run one at a time");
        self.stack.0
    }

    /// Like the other ways to give a task a turn, it panics if one is running.
    pub fn call(&mut self, host: &mut dyn Embedder, start: TaskStart, budget: Budget) -> Outcome {
        let stack = self.free_stack();
        self.require_callable(&start.callee.code);
        let mut extra = Extra::new(start.callee, start.this, start.args);
        extra.caller = start.caller;
        extra.command = Some(start.command.map_or_else(|| self.no_command.clone(), Rc::new));
        let frame = Frame::push_owning(stack, None, start.player, extra);
        self.take_turn(host, frame, budget, |vm| (frame, vm.enter(frame)))
    }

    pub fn run_fork(&mut self, host: &mut dyn Embedder, fork: Fork, budget: Budget) -> Outcome {
        let stack = self.free_stack();
        self.require_own(fork.code());
        let frame = fork.into_frame(stack);
        self.take_turn(host, frame, budget, |vm| (frame, vm.enter(frame)))
    }

    /// The built-in that suspended returns `value`, or raises it if it is an error.
    pub fn resume(
        &mut self,
        host: &mut dyn Embedder,
        task: SuspendedTask,
        value: Value,
        budget: Budget,
    ) -> Outcome {
        let result = value.as_err().map_or(Ok(value), |error| Err(Stop::Error(error)));
        self.resume_with(host, task, result, budget)
    }

    /// The built-in that suspended ends with `result`, which may also be an error with a message, or an abort.
    #[inline]
    pub fn resume_with(
        &mut self,
        host: &mut dyn Embedder,
        task: SuspendedTask,
        result: Result<Value, Stop>,
        budget: Budget,
    ) -> Outcome {
        let budget = Budget { max_depth: task.max_depth(), ..budget };
        let preempted = task.is_preempted();
        let stack = self.free_stack();
        self.require_own(task.innermost_code());
        let frame = task.into_frames(stack, &mut self.pinned_callees);
        self.take_turn(host, frame, budget, |vm| {
            let status = if preempted { Status::Jump } else { vm.conclude(frame, result) };
            (frame, vm.carry_on(frame, status))
        })
    }

    fn take_turn(
        &mut self,
        host: &mut dyn Embedder,
        top: Frame,
        budget: Budget,
        start: impl FnOnce(&mut Vm) -> (Frame, Status),
    ) -> Outcome {
        self.budget = Budget { max_depth: budget.max_depth.min(Budget::MAX_DEPTH), ..budget };
        self.unchecked_depth = self.budget.max_depth.min(UNCHECKED_DEPTH);
        self.budget.ticks = budget.ticks.clamp(100, i64::MAX / 2);
        self.ticks = self.budget.ticks;
        self.top = Some(top);
        self.refresh();
        self.install_machine_code(false);
        if self.meter.is_on {
            self.meter_stack();
        }
        self.watchdog.begin_turn(budget.seconds, budget.time_sliced);
        self.host = Some(NonNull::from(host));
        let turn = catch_unwind(AssertUnwindSafe(|| {
            with_native_stack(|| {
                let (frame, status) = start(self);
                self.drive(frame, status)
            })
        }));
        self.host = None;
        self.watchdog.end_turn();
        self.jit.stats.ticks += (self.budget.ticks - self.ticks) as u64;
        self.jit.stats.compiled_ticks = self.jit.stats.ticks.saturating_sub(self.jit.stats.interpreted_ticks);
        (self.top, self.unwinding, self.failure, self.halt) = (None, None, None, None);
        self.stopped = None;
        self.restart_wanted = false;
        self.pinned_callees.clear();
        self.free_retired_code();
        turn.unwrap_or_else(|panic| {
            let message =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
            Outcome::Panicked(message.unwrap_or("unknown cause").to_owned())
        })
    }

    /// Runs the frames that have no native frame of their own: those of a resumed task.
    fn drive(&mut self, mut frame: Frame, mut status: Status) -> Outcome {
        loop {
            if self.meter.is_on || self.signals().wants_sample() {
                self.note_frame_end(frame, status);
            }
            if status == Status::Halted {
                frame = self.top();
                match self.halt.take() {
                    Some(halt @ (Halt::Suspend | Halt::Preempt)) => {
                        let is_preempted = matches!(halt, Halt::Preempt);
                        let task =
                            SuspendedTask::capture(self.stack.0, frame, self.budget.max_depth, is_preempted);
                        return Outcome::Suspended(task);
                    }
                    Some(Halt::Restart) => {
                        self.free_all_retired_code();
                        status = self.interpret(frame);
                    }
                    Some(Halt::Panic(panic)) => std::panic::resume_unwind(panic),
                    Some(Halt::Abort) | None => {
                        self.abandon_frames(frame);
                        return self.failure.take().map_or(Outcome::Killed, Outcome::Failed);
                    }
                }
            } else if let Some(caller) = frame.caller() {
                let next = self.after_call(caller, frame, status);
                (frame, status) = (caller, self.carry_on(caller, next));
            } else {
                frame.header().extra = None;
                return match status {
                    Status::Returned => Outcome::Returned(frame.take_result()),
                    _ => self.failure.take().map_or(Outcome::Killed, Outcome::Failed),
                };
            }
        }
    }

    /// Runs the rest of a frame whose current instruction ended with `status`.
    pub(crate) fn carry_on(&mut self, frame: Frame, status: Status) -> Status {
        match status {
            Status::Next => frame.go_to(frame.position() + 1),
            Status::Jump => {}
            finished => return finished,
        }
        self.interpret(frame)
    }

    #[inline]
    pub(crate) fn top(&self) -> Frame {
        self.innermost().expect("a task is running")
    }

    #[inline]
    pub(crate) fn innermost(&self) -> Option<Frame> {
        debug_assert!(self.frameless_programmer.is_none(), "a built-in that looks at frames must say so");
        self.top
    }

    #[cold]
    pub(crate) fn keep_stop(&mut self, stop: Stop) -> Parts {
        self.stopped = Some(stop);
        Parts::UNKNOWN
    }

    /// Runs a frame that is too deep to go unchecked, having made room for the calls that it makes in turn.
    #[inline(never)]
    pub(crate) fn enter_with_room(&mut self, frame: Frame) -> Status {
        let unchecked_depth = self.unchecked_depth;
        if fits_on_stack(frame.end() as usize - self.stack.0 as usize + UNCHECKED_BYTES) {
            self.unchecked_depth =
                self.budget.max_depth.min(u32::from(frame.header().depth) + UNCHECKED_DEPTH);
        }
        let status = with_native_stack(|| self.enter(frame));
        self.unchecked_depth = unchecked_depth;
        status
    }

    /// Whether `frame` may call another verb.
    #[inline]
    pub(crate) fn check_depth(&self, frame: Frame) -> Result<(), Error> {
        let used = frame.end() as usize - self.stack.0 as usize;
        let fits = u32::from(frame.header().depth) < self.budget.max_depth && fits_on_stack(used);
        if fits { Ok(()) } else { Err(Error::MaxRec) }
    }
}

/// The running task, for built-ins.
impl Vm {
    pub fn is_running(&self) -> bool {
        self.top.is_some()
    }

    #[inline]
    pub fn programmer(&self) -> ObjId {
        self.frameless_programmer.unwrap_or_else(|| self.top.map_or(NOTHING, Frame::programmer))
    }

    pub fn set_programmer(&mut self, programmer: ObjId) {
        self.top().header().programmer = programmer;
    }

    pub fn caller_perms(&self) -> ObjId {
        self.innermost().and_then(Frame::caller).map_or(NOTHING, Frame::programmer)
    }

    pub fn player(&self) -> ObjId {
        self.innermost().map_or(NOTHING, Frame::player)
    }

    pub fn thread_mode(&self) -> bool {
        !self.top().header().unthreaded
    }

    pub fn set_thread_mode(&mut self, threaded: bool) {
        self.top().header().unthreaded = !threaded;
    }

    /// After a turn, what it left unused.
    #[inline]
    pub fn ticks_left(&self) -> i64 {
        debug_assert!(self.frameless_programmer.is_none(), "a built-in that looks at the ticks must say so");
        self.ticks
    }

    pub fn seconds_left(&self) -> i64 {
        self.signals().seconds_left()
    }

    /// What the current or last turn was given.
    pub fn budget(&self) -> Budget {
        self.budget
    }
}

#[inline]
pub(crate) fn fits_on_stack(frame_bytes: usize) -> bool {
    frame_bytes < STACK_BYTES - STACK_MARGIN
}

pub(crate) fn with_native_stack<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(NATIVE_STACK, 4 * NATIVE_STACK, run)
}
