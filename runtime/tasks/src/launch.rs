//! Giving a task its turn in the VM, and dealing with how the turn ends.

use std::rc::Rc;

use stampede_lang::ast::Program;
use stampede_value::{List, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_vm::lower::Form;
use stampede_vm::{Budget, Callee, Command, Failure, Outcome, TaskStart, Vm};
use stampede_world::VerbProgram;

use crate::calls::run_call;
use crate::clock::SECOND;
use crate::context::Context;
use crate::lag;
use crate::memory::{self, Admission};
use crate::options::{Allowance, Ground};
use crate::parser::word_list;
use crate::scheduler::{NO_TASK, Scheduler, scheduler, split};
use crate::task::{Body, Position, Task, TaskId};

/// How a program that the operator started has fared.
#[derive(Debug, PartialEq)]
pub enum Ending {
    Returned(Value),
    /// With its traceback, which is empty if it was killed.
    Failed(Vec<Str>),
    /// It is waiting. [`Scheduler::take_ending`] will have the answer.
    Suspended,
}

/// The one task whose end the operator is waiting for.
#[derive(Default)]
pub(crate) struct Watch {
    task: TaskId,
    ending: Option<Ending>,
}

impl Watch {
    pub(crate) fn note_end(&mut self, task: TaskId, ending: impl FnOnce() -> Ending) {
        if task == self.task {
            *self = Watch { task: 0, ending: Some(ending()) };
        }
    }
}

impl Scheduler {
    /// How the latest [`run_program`] ended, once it has.
    pub fn take_ending(&mut self) -> Option<Ending> {
        self.watch.ending.take()
    }

    /// Makes that program's task an ordinary one, whose errors go to the world.
    pub fn stop_watching(&mut self) {
        self.watch = Watch::default();
    }
}

/// Runs statements as `eval()` would for `wizard`. The world's error handlers are not called.
/// With no `budget`, the limits are those of a command.
pub fn run_program(vm: &mut Vm, program: Program, wizard: ObjId, budget: Option<Budget>) -> Ending {
    run_program_with(vm, program, true, wizard, budget)
}

/// [`run_program`] with a choice of the `d` bit.
pub fn run_program_with(
    vm: &mut Vm,
    program: Program,
    debug: bool,
    wizard: ObjId,
    budget: Option<Budget>,
) -> Ending {
    let Ok(code) = vm.code_of(&VerbProgram::from_syntax(program), debug, Form::Fast) else {
        return Ending::Failed(vec![Str::new("The program is too large.")]);
    };
    let callee = Callee::new(code, Str::empty(), Str::new("Input to EVAL"), Value::Obj(NOTHING), wizard);
    run_watched(vm, server_start(callee, Value::Obj(NOTHING), List::new(), wizard), budget)
}

/// Calls `#0:verb(@args)` for the operator, if there is such a verb. Once it suspends it is an ordinary task.
pub fn run_watched_hook(vm: &mut Vm, verb: &str, args: List) -> Option<Ending> {
    let callee = find_hook(vm, &Value::Obj(SYSTEM), &Str::new(verb))?;
    let ending = run_watched(vm, server_start(callee, Value::Obj(SYSTEM), args, NOTHING), None);
    scheduler(vm).stop_watching();
    Some(ending)
}

fn run_watched(vm: &mut Vm, start: TaskStart, budget: Option<Budget>) -> Ending {
    let id = scheduler(vm).new_task_id();
    scheduler(vm).watch = Watch { task: id, ending: None };
    run_turn(vm, id, Ground::Foreground, beginning(&start), |vm, usual| {
        vm.call(start, budget.unwrap_or(usual))
    });
    scheduler(vm).take_ending().unwrap_or(Ending::Suspended)
}

/// Calls `#0:verb(@args)` as a new task. Gives 0 if there is no such verb, and None if it did not return.
pub fn run_hook(vm: &mut Vm, verb: &str, args: List) -> Option<Value> {
    run_server_verb(vm, NOTHING, Value::Obj(SYSTEM), verb, args)
}

/// [`run_hook`] for any object and player.
pub fn run_server_verb(vm: &mut Vm, player: ObjId, this: Value, verb: &str, args: List) -> Option<Value> {
    let Some(callee) = find_hook(vm, &this, &Str::new(verb)) else { return Some(Value::ZERO) };
    let id = scheduler(vm).new_task_id();
    call(vm, id, server_start(callee, this, args, player))
}

/// Hands a whole line to a verb on `who`'s listener, in task `id`.
pub(crate) fn call_with_line(vm: &mut Vm, id: TaskId, who: ObjId, verb: &Str, line: Str) -> Option<Value> {
    let listener = Value::Obj(scheduler(vm).terminal(who)?.listener);
    let Some(callee) = find_hook(vm, &listener, verb) else { return Some(Value::ZERO) };
    let start = server_start(callee, listener, word_list(&line), who);
    call(vm, id, TaskStart { command: Some(Command::with_argstr(line)), ..start })
}

/// Starts a foreground task, and gives its result if it returns without suspending.
pub(crate) fn call(vm: &mut Vm, id: TaskId, start: TaskStart) -> Option<Value> {
    // Hooks and `recycle` verbs come many in a row, without a pass through the main loop.
    memory::check_memory(vm);
    run_turn(vm, id, Ground::Foreground, beginning(&start), |vm, budget| vm.call(start, budget))
}

pub(crate) fn run_waiting_task(vm: &mut Vm, task: Task) {
    run_turn(vm, task.id, Ground::Background, task.position(), |vm, budget| match task.body {
        Body::Fork(fork) => vm.run_fork(fork, budget),
        Body::Call(pending) => run_call(vm, *pending, budget),
        Body::Suspended { frames, value, context } => {
            let time_sliced = context.is_time_sliced();
            scheduler(vm).context = context;
            vm.resume(frames, value, Budget { time_sliced, ..budget })
        }
    });
}

fn beginning(start: &TaskStart) -> Position {
    let TaskStart { callee, this, player, .. } = start;
    Position {
        callee: callee.clone(),
        this: this.clone(),
        line: 1,
        player: *player,
        programmer: callee.owner,
    }
}

/// Hooks are never looked for on `$obj_proto`.
fn find_hook(vm: &mut Vm, this: &Value, verb: &Str) -> Option<Rc<Callee>> {
    let exists = this.as_obj().is_none_or(|id| vm.world.valid(id));
    exists.then(|| vm.resolve(this, verb).ok())?
}

fn server_start(callee: Rc<Callee>, this: Value, args: List, player: ObjId) -> TaskStart {
    TaskStart { callee, this, args, player, caller: Value::Obj(NOTHING), command: None }
}

/// The limits that `$server_options` sets for a turn.
pub fn budget(vm: &mut Vm, ground: Ground) -> Budget {
    let (world, scheduler) = split(vm);
    budget_for(scheduler.allowance(world, ground))
}

fn budget_for(allowance: Allowance) -> Budget {
    let max_depth = allowance.stack_depth.min(Budget::MAX_DEPTH.into()) as u32;
    Budget { ticks: allowance.ticks, seconds: allowance.seconds, max_depth, time_sliced: false }
}

#[inline]
fn run_turn(
    vm: &mut Vm,
    id: TaskId,
    ground: Ground,
    beginning: Position,
    run: impl FnOnce(&mut Vm, Budget) -> Outcome,
) -> Option<Value> {
    let bill = match memory::admit_turn(vm, id, ground, &beginning) {
        Admission::Free => None,
        Admission::Billed(bill) => Some(bill),
        Admission::Refused => {
            scheduler(vm).watch.note_end(id, || Ending::Failed(Vec::new()));
            return None;
        }
    };
    let (world, scheduler) = split(vm);
    let allowance = scheduler.allowance(world, ground);
    let (started, is_watched) = (scheduler.clock.now(), scheduler.watch.task == id);
    scheduler.task_id = id;
    // Half way, so that a turn which only just lags has been seen at work.
    vm.signals().observe_turns_after((allowance.lag_threshold * 500.0) as i64);
    let outcome = run(vm, budget_for(allowance));

    let scheduler = self::scheduler(vm);
    scheduler.now = scheduler.clock.now();
    let (seconds, seen) = ((scheduler.now - started) as f64 / SECOND as f64, scheduler.lag.take_stack());
    let result = conclude(vm, outcome);
    let scheduler = self::scheduler(vm);
    (scheduler.task_id, scheduler.context, scheduler.wait) = (NO_TASK, Context::default(), None);
    if let Some(bill) = bill {
        memory::charge_turn(vm, id, *bill);
    }
    if seconds >= allowance.lag_threshold && !is_watched {
        lag::report(vm, beginning, seen, result.is_some(), seconds);
    }
    result
}

fn conclude(vm: &mut Vm, outcome: Outcome) -> Option<Value> {
    let scheduler = scheduler(vm);
    let (id, watched) = (scheduler.task_id, scheduler.watch.task == scheduler.task_id);
    match outcome {
        Outcome::Suspended(frames, _) => {
            scheduler.park(frames);
            return None;
        }
        Outcome::Returned(value) => {
            scheduler.watch.note_end(id, || Ending::Returned(value.clone()));
            return Some(value);
        }
        Outcome::Failed(failure) if watched => {
            scheduler.watch.note_end(id, || Ending::Failed(failure.traceback))
        }
        Outcome::Failed(failure) => report_failure(vm, &failure),
        Outcome::Killed => {}
        Outcome::Panicked(cause) => scheduler.report_panic(&cause),
    }
    self::scheduler(vm).watch.note_end(id, || Ending::Failed(Vec::new()));
    None
}

/// Offers the failure to the world's handler, which runs as the same task, and otherwise shows it.
#[cold]
fn report_failure(vm: &mut Vm, failure: &Failure) {
    let system = Value::Obj(SYSTEM);
    if let Some(callee) = find_hook(vm, &system, &Str::new(failure.handler)) {
        // What a task that ran out of memory has freed is not the handler's to answer for.
        memory::check_memory(vm);
        let budget = budget(vm, Ground::Foreground);
        scheduler(vm).context.set_time_sliced(false);
        let outcome =
            vm.call(server_start(callee, system, failure.handler_args.clone(), failure.player), budget);
        let state = scheduler(vm);
        state.now = state.clock.now();
        state.lag.take_stack();
        match outcome {
            Outcome::Returned(handled) if handled.is_true() => return,
            Outcome::Suspended(frames, _) => return scheduler(vm).park(frames),
            Outcome::Failed(second) => scheduler(vm).show_traceback(&second),
            Outcome::Panicked(cause) => scheduler(vm).report_panic(&cause),
            Outcome::Returned(_) | Outcome::Killed => {}
        }
    }
    scheduler(vm).show_traceback(failure);
}

impl Scheduler {
    fn show_traceback(&mut self, failure: &Failure) {
        failure.traceback.iter().for_each(|line| self.notify(failure.player, line));
    }

    fn report_panic(&mut self, cause: &str) {
        tracing::error!("INTERNAL ERROR: task {} was ended by a fault in the server: {cause}", self.task_id);
        self.frontend.task_panicked(cause);
    }
}
