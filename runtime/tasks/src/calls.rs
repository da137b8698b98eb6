//! Verb calls that run as tasks of their own: `after()`, `after_idle()` and `spawn()`.
//!
//! Such a task is the same as `fork (n) object:verb(@args); endfork` in the verb that asked for it: its
//! first frame stands for that verb and makes the call. Starting with the called verb instead would show it
//! an empty `callers()`, which is how cores recognise a call from the server itself.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ParseOptions;
use stampede_value::{Error, List, NOTHING, ObjId, Str, Value};
use stampede_vm::code::Code;
use stampede_vm::lower::{self, Form};
use stampede_vm::{Budget, Callee, Outcome, TaskStart, Vm};

use crate::clock;
use crate::scheduler::{Scheduler, scheduler, split};
use crate::task::{Body, Position, State, Task, TaskId};

const MAX_CACHED_LINES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallKind {
    Timer,
    Idle,
    Spawn,
}

impl CallKind {
    pub fn name(self) -> &'static str {
        match self {
            CallKind::Timer => "timer",
            CallKind::Idle => "idle",
            CallKind::Spawn => "spawn",
        }
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        [Self::Timer, Self::Idle, Self::Spawn].into_iter().find(|kind| kind.name().as_bytes() == name)
    }
}

/// What to call, and how.
pub struct Call {
    pub object: Value,
    pub verb: Str,
    pub args: List,
    pub kind: CallKind,
    /// None means `$server_options.max_stack_depth`.
    pub max_depth: Option<u32>,
    pub time_sliced: bool,
}

pub struct PendingCall {
    pub call: Call,
    /// The verb that asked for it, as it was then.
    pub origin: Position,
}

impl Call {
    /// The first frame's program. A dump holds it as an ordinary fork, which the old servers can run.
    pub const SOURCE: &str = "args[1]:(args[2])(@args[3]);\n";

    /// `{object, verb, args}`: the first frame's `args`.
    pub fn target(&self) -> List {
        List::from([self.object.clone(), self.verb.clone().into(), self.args.clone().into()])
    }
}

/// [`Call::SOURCE`] as if it stood on each line, so that tracebacks point at the line that asked.
#[derive(Default)]
struct FirstFrames(HashMap<u32, Rc<Code>>);

pub fn first_frame_code(vm: &mut Vm, line: u32) -> Rc<Code> {
    if let Some(code) = vm.extension::<FirstFrames>().0.get(&line) {
        return code.clone();
    }
    let options = ParseOptions { first_line: line, ..ParseOptions::new(vm.dialect(), &|_| false) };
    let program = stampede_lang::parse(Call::SOURCE.as_bytes(), &options).expect("the fixed source parses");
    let code =
        lower::lower(&Rc::new(program), vm.lowering_options(true, Form::Fast)).expect("one call is small");
    let FirstFrames(cache) = vm.extension();
    if cache.len() >= MAX_CACHED_LINES {
        cache.clear();
    }
    cache.insert(line, code.clone());
    code
}

/// Queues a call for the running verb, to start after `seconds`.
pub fn queue_call(vm: &mut Vm, call: Call, seconds: f64) -> Result<TaskId, Error> {
    let origin = Position::of(vm.stack().next().expect("a built-in runs in a frame"));
    let programmer = origin.programmer;
    let (world, scheduler) = split(vm);
    clock::check_delay(seconds)?;
    scheduler.check_quota(world, programmer)?;
    let (id, due) = (scheduler.new_task_id(), clock::after(scheduler.clock.now(), seconds));
    let body = Body::Call(Box::new(PendingCall { call, origin }));
    scheduler.waiting.insert(Task { id, owner: programmer, due, state: State::first_for(&body), body });
    Ok(id)
}

pub(crate) fn run_call(vm: &mut Vm, pending: PendingCall, usual: Budget) -> Outcome {
    let PendingCall { call, origin } = pending;
    let Callee { name, names, definer, .. } = &*origin.callee;
    let code = first_frame_code(vm, origin.line);
    let start = TaskStart {
        callee: Callee::new(code, name.clone(), names.clone(), definer.clone(), origin.programmer),
        this: origin.this,
        args: call.target(),
        player: origin.player,
        caller: Value::Obj(NOTHING),
        command: None,
    };
    scheduler(vm).context.set_time_sliced(call.time_sliced);
    // The first frame is not counted against the depth.
    let max_depth = call.max_depth.unwrap_or(usual.max_depth).saturating_add(1);
    vm.call(start, Budget { max_depth, time_sliced: call.time_sliced, ..usual })
}

impl Task {
    /// What it will call, if it came from `after()` or `after_idle()` and has not started.
    pub fn cancellable_call(&self) -> Option<&Call> {
        let Body::Call(pending) = &self.body else { return None };
        Some(&pending.call).filter(|call| call.kind != CallKind::Spawn)
    }
}

impl Scheduler {
    /// The first due of the owner's cancellable calls that `wanted` accepts.
    pub fn find_call(&self, owner: ObjId, wanted: impl Fn(&Call) -> bool) -> Option<TaskId> {
        self.waiting
            .first_queued(owner, |task| task.cancellable_call().is_some_and(&wanted))
            .map(|task| task.id)
    }
}
