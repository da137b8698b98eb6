//! Giving a task its turn in the VM, and dealing with how the turn ends.

use std::rc::Rc;

use stampede_profile::STALL;
use stampede_tasks::{Body, Chain, PendingCall, Position, SECOND, Task, TaskId};
use stampede_value::{List, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_vm::{Budget, Callee, Failure, Outcome, TaskStart, Vm};
use stampede_world::Author;

use crate::engine::Engine;
use crate::host::{Ending, Ground, Host, Whereabouts};
use crate::memory::TurnPermit;

/// A place that a task starts from, as lag reports and the memory guard know it.
pub(crate) fn beginning(start: &TaskStart) -> Position {
    let TaskStart { callee, this, player, .. } = start;
    Position {
        callee: callee.clone(),
        this: this.clone(),
        line: 1,
        player: *player,
        programmer: callee.owner,
    }
}

pub(crate) fn server_start(callee: Rc<Callee>, this: Value, args: List, player: ObjId) -> TaskStart {
    TaskStart { callee, this, args, player, caller: Value::Obj(NOTHING), command: None }
}

impl Engine {
    /// Starts a foreground task, and gives its result if it returns without suspending.
    pub(crate) fn call(&mut self, id: TaskId, start: TaskStart) -> Option<Value> {
        // Hooks and `recycle` verbs come many in a row, without a pass through the main loop.
        self.host.check_memory(&self.vm);
        self.run_turn(id, Ground::Foreground, beginning(&start), None, |vm, host, budget| {
            vm.call(host, start, budget)
        })
    }

    pub(crate) fn run_waiting_task(&mut self, task: Task) {
        if task.lacks_result() {
            return self.resume_offloaded(task);
        }
        self.run_turn(
            task.id,
            Ground::Background,
            task.position(),
            task.chain,
            |vm, host, budget| match task.body {
                Body::Fork(fork) => vm.run_fork(host, fork, budget),
                Body::Call(pending) => run_deferred_call(vm, host, *pending, budget),
                Body::Suspended { frames, value, context, .. } => {
                    let time_sliced = context.is_time_sliced();
                    host.tasks.context = context;
                    vm.resume(host, frames, value, Budget { time_sliced, ..budget })
                }
            },
        );
    }

    /// Has the built-in that the task waited in make its result, and goes on from there.
    #[cold]
    fn resume_offloaded(&mut self, task: Task) {
        let id = task.id;
        let position = task.position();
        let conclusion = self.host.offloads.take_conclusion(id).expect("its built-in has left one");
        let Body::Suspended { frames, context, .. } = task.body else { return };
        let login = self.host.pending_logins.remove(id);
        let ground = if login.is_some() { Ground::Foreground } else { Ground::Background };
        let highest_before = self.vm.world.max_object();
        let result = self.run_turn(id, ground, position, task.chain, |vm, host, budget| {
            let time_sliced = context.is_time_sliced();
            host.tasks.context = context;
            let result = conclusion(vm, host);
            vm.resume_with(host, frames, result, Budget { time_sliced, ..budget })
        });
        if let Some(login) = login {
            self.conclude_login(id, login, highest_before, result);
        }
    }

    /// For a call that must be over before the server's next step. No built-in in it suspends for
    /// `$server_options.suspend_blocking_builtins`.
    #[inline]
    pub(crate) fn without_offloading<T>(&mut self, call: impl FnOnce(&mut Engine) -> T) -> T {
        let was_forbidden = std::mem::replace(&mut self.host.offloads.is_forbidden, true);
        let result = call(self);
        self.host.offloads.is_forbidden = was_forbidden;
        result
    }

    #[inline]
    pub(crate) fn run_turn(
        &mut self,
        id: TaskId,
        ground: Ground,
        beginning: Position,
        chain: Option<Rc<Chain>>,
        run: impl FnOnce(&mut Vm, &mut Host, Budget) -> Outcome,
    ) -> Option<Value> {
        let Engine { vm, host, .. } = self;
        let bill = match host.admit_turn(vm, id, ground, &beginning) {
            TurnPermit::Free => None,
            TurnPermit::Billed(bill) => Some(bill),
            TurnPermit::Refused => {
                host.watch.note_end(id, || Ending::Failed(Vec::new()));
                return None;
            }
        };
        let allowance = host.allowance(&vm.world, ground);
        let started = host.tasks.clock.now();
        let is_watched = host.watch.is_on(id);
        host.tasks.set_running(id, chain, &beginning);
        vm.world.events.author = Author { player: Some(beginning.player), time: started };
        // Half way, so that a turn which only just lags has been seen at work.
        vm.signals().observe_turns_after((allowance.lag_threshold * 500.0) as i64);
        host.profiler.begin_turn(id, beginning.player, &beginning.callee, beginning.line);
        let outcome = run(vm, host, allowance.budget());

        let length = host.tasks.read_clock() - started;
        let seconds = length as f64 / SECOND as f64;
        let seen = host.lag.take_stack();
        let hottest = if length >= STALL { host.note_long_turn(vm, length, &beginning) } else { None };
        let result = self.conclude(id, outcome);
        self.host.profiler.end_turn();
        self.host.tasks.charge_chain(length);
        self.host.tasks.clear_running();
        if let Some(bill) = bill {
            self.host.charge_turn(&self.vm, id, *bill);
        }
        if seconds >= allowance.lag_threshold && !is_watched {
            self.report_lag(beginning, Whereabouts { seen, hottest }, result.is_some(), seconds);
        }
        result
    }

    fn conclude(&mut self, id: TaskId, outcome: Outcome) -> Option<Value> {
        match outcome {
            Outcome::Suspended(frames) => {
                self.host.park(frames);
                return None;
            }
            Outcome::Returned(value) => {
                self.host.watch.note_end(id, || Ending::Returned(value.clone()));
                return Some(value);
            }
            Outcome::Failed(failure) if self.host.watch.is_on(id) => {
                self.host.watch.note_end(id, || Ending::Failed(failure.traceback))
            }
            Outcome::Failed(failure) => self.without_offloading(|engine| engine.report_failure(&failure)),
            Outcome::Killed => {}
            Outcome::Panicked(cause) => self.report_panic(&cause),
        }
        self.host.watch.note_end(id, || Ending::Failed(Vec::new()));
        None
    }

    /// Offers the failure to the world's handler, which runs as the same task, and otherwise shows it.
    #[cold]
    fn report_failure(&mut self, failure: &Failure) {
        let system = Value::Obj(SYSTEM);
        if let Some(callee) = self.find_hook(&system, &Str::new(failure.handler)) {
            let Engine { vm, host, .. } = self;
            // What a task that ran out of memory has freed is not the handler's to answer for.
            host.check_memory(vm);
            let budget = host.allowance(&vm.world, Ground::Foreground).budget();
            host.tasks.context.set_time_sliced(false);
            let start = server_start(callee, system, failure.handler_args.clone(), failure.player);
            let beginning = beginning(&start);
            let started = host.tasks.read_clock();
            let outcome = vm.call(host, start, budget);
            let length = host.tasks.read_clock() - started;
            if length >= STALL {
                host.note_long_turn(vm, length, &beginning);
            }
            host.lag.take_stack();
            match outcome {
                Outcome::Returned(handled) if handled.is_true() => return,
                Outcome::Suspended(frames) => return host.park(frames),
                Outcome::Failed(second) => self.show_traceback(&second),
                Outcome::Panicked(cause) => self.report_panic(&cause),
                Outcome::Returned(_) | Outcome::Killed => {}
            }
        }
        self.show_traceback(failure);
    }

    fn show_traceback(&mut self, failure: &Failure) {
        for line in &failure.traceback {
            self.host.connections.notify(failure.player, line);
        }
    }

    fn report_panic(&mut self, cause: &str) {
        let id = self.host.tasks.running();
        tracing::error!("INTERNAL ERROR: task {id} was ended by a fault in the server: {cause}");
        self.host.connections.frontend.task_panicked(cause);
    }

    /// Logs a turn that took `seconds`, and calls `#0:handle_lagging_task(stack, seconds)`. One that
    /// was never seen at work is blamed on where it began.
    #[cold]
    fn report_lag(
        &mut self,
        beginning: Position,
        whereabouts: Whereabouts,
        has_returned: bool,
        seconds: f64,
    ) {
        let player = beginning.player;
        let first_definer = beginning.callee.definer.to_str();
        let first_verb = beginning.callee.names.clone();
        let (stack, place) = whereabouts.stack_and_place(beginning);
        tracing::error!("LAG: {seconds:.6} seconds caused by {first_definer}:{first_verb}, in {place}");
        if !std::mem::replace(&mut self.host.lag.is_reporting, true) {
            // ToastStunt gives a task that has returned one frame, not a list of frames, and handlers expect it.
            let shown = stack.first().filter(|_| has_returned).cloned().unwrap_or(Value::List(stack));
            let args = List::from([shown, Value::Float(seconds)]);
            self.run_server_verb(player, Value::Obj(SYSTEM), "handle_lagging_task", args);
            self.host.lag.is_reporting = false;
        }
    }
}

fn run_deferred_call(vm: &mut Vm, host: &mut Host, pending: PendingCall, usual: Budget) -> Outcome {
    let PendingCall { call, origin } = pending;
    let Callee { name, names, definer, .. } = &*origin.callee;
    let code = host.caches.first_frames.on_line(vm, origin.line);
    let callee = Callee::new(code, name.clone(), names.clone(), definer.clone(), origin.programmer);
    host.tasks.context.set_time_sliced(call.time_sliced);
    // The first frame is not counted against the depth.
    let max_depth = call.max_depth.unwrap_or(usual.max_depth).saturating_add(1);
    let budget = Budget { max_depth, time_sliced: call.time_sliced, ..usual };
    vm.call(host, server_start(callee, origin.this, call.target(), origin.player), budget)
}
