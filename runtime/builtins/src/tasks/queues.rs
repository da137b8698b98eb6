//! Suspending, resuming, killing and listing tasks.

use std::time::{Duration, SystemTime};

use stampede_connections::Terminal;
use stampede_engine::Ground;
use stampede_tasks::{Body, Call, Position, State, Task};
use stampede_value::ObjId;
use stampede_vm::{Abort, StackStyle};

use crate::prelude::*;

const YIELD_TICKS: i64 = 2000;
const YIELD_SECONDS: i64 = 2;
/// A pool of more threads than this is a slip of the finger.
const MAX_POOL_SIZE: i64 = 1024;

pub(crate) fn to_float(number: Number) -> f64 {
    number.0.as_float().unwrap_or_else(|| number.0.as_int().unwrap_or(0) as f64)
}

fn yield_if_needed(
    vm: &mut Vm,
    host: &mut Host,
    seconds: Option<f64>,
    ticks: Option<i64>,
    least_seconds: Option<i64>,
) -> Result<(), Stop> {
    let (ticks, least_seconds) = (ticks.unwrap_or(YIELD_TICKS), least_seconds.unwrap_or(YIELD_SECONDS));
    if let Some(seconds) = seconds {
        let most = host.allowance(&vm.world, Ground::Foreground);
        let sensible = (0.0..f64::INFINITY).contains(&seconds)
            && (1..most.ticks).contains(&ticks)
            && (1..most.seconds).contains(&least_seconds);
        sensible.then_some(()).ok_or(Error::InvArg)?;
    }
    if vm.ticks_left() < ticks || vm.seconds_left() < least_seconds {
        return Err(host.sleep(vm, Some(seconds.unwrap_or(0.0))));
    }
    Ok(())
}

/// The definer, verb, line and `this` that `queued_tasks()` shows. For a call, they are those of its target.
fn whereabouts(vm: &Vm, task: &Task) -> (Value, Str, u32, Value) {
    if let Body::Call(pending) = &task.body {
        let Call { object, verb, .. } = &pending.call;
        let definer =
            vm.world.find_callable_verb(object, verb).map_or_else(|| object.clone(), |found| found.definer);
        return (definer, verb.clone(), 1, object.clone());
    }
    let Position { callee, line, this, .. } = task.position();
    (callee.definer.clone(), callee.names.clone(), line, this)
}

fn variables(task: &Task) -> Map {
    let bound =
        |(name, value): (&Str, Value)| (!matches!(value, Value::Unbound)).then(|| (name.clone(), value));
    match &task.body {
        Body::Fork(fork) => fork.variables().filter_map(bound).collect(),
        Body::Call(pending) => Map::from_iter([("args", pending.call.args.clone().into())]),
        Body::Suspended { frames, .. } => {
            frames.stack().take(1).flat_map(|frame| frame.variables()).filter_map(bound).collect()
        }
    }
}

fn start_time(vm: &Vm, host: &Host, task: &Task, due: Option<SystemTime>) -> Value {
    let rounding = vm.dialect().pick(Duration::ZERO, Duration::from_millis(500));
    match due.and_then(|due| due.duration_since(SystemTime::UNIX_EPOCH).ok()) {
        Some(time) => Value::Int((time + rounding).as_secs() as i64),
        None if task.state == State::Reading => Value::Int(-1),
        None => task
            .job()
            .map(|job| host.jobs.status(job))
            .map_or(Value::Int(vm.dialect().pick(i32::MAX.into(), i64::MAX)), Value::from),
    }
}

fn describe_task(vm: &Vm, host: &Host, task: &Task, due: Option<SystemTime>, with_variables: bool) -> Value {
    let (definer, verb, line, this) = whereabouts(vm, task);
    let shown = |object| vm.as_seen_by(vm.programmer(), object);
    let fields = [
        task.id.into(),
        start_time(vm, host, task, due),
        Value::ZERO,
        vm.dialect().background_ticks().into(),
        Value::Obj(task.owner),
        shown(&definer),
        verb.into(),
        Value::Int(line.into()),
        shown(&this),
        task.bytes().into(),
    ];
    Value::list(fields.into_iter().chain(with_variables.then(|| variables(task).into())))
}

fn queue_details(host: &Host, who: ObjId) -> Option<Map> {
    let terminal = host.connections().terminal(who);
    if terminal.is_none() && !host.tasks.owners().any(|owner| owner == who) {
        return None;
    }
    let connection = terminal.and_then(Terminal::connection);
    let reader = terminal.and_then(|terminal| terminal.reader);
    Some(Map::from_iter([
        ("player", Value::Obj(who)),
        ("handler", Value::Obj(terminal.map_or(0, |terminal| terminal.listener))),
        ("connected", Value::Bool(connection.is_some())),
        ("total_input_length", terminal.map_or(0, Terminal::input_bytes).into()),
        ("last_input_task_id", terminal.map_or(0, |terminal| terminal.last_input_task).into()),
        ("input_suspended", Value::Bool(connection.is_some_and(|connection| connection.paused))),
        ("usage", Value::Int(host.tasks.lead_seconds(who) as i64)),
        ("num_bg_tasks", host.tasks.queued_count(who).into()),
        ("hold_input", Value::Bool(terminal.is_some_and(|terminal| terminal.holds_input))),
        ("disable_oob", Value::Bool(terminal.is_some_and(Terminal::ignores_out_of_band))),
        ("reading", Value::Bool(reader.is_some())),
        ("parsing", Value::Bool(terminal.is_some_and(Terminal::reads_http))),
        ("reading_task_id", reader.unwrap_or(0).into()),
    ]))
}

builtins!(
    /// The running task's id.
    fn task_id(_: &Vm, host: &Host) -> i64 {
        host.tasks.running()
    }

    /// Stops the task for that long, or until `resume()` if no time is given. Gives what `resume()` passed,
    /// or 0. The task goes on with fresh background ticks and seconds.
    #[builtin(toaststunt)]
    fn suspend(vm: &mut Vm, host: &mut Host, seconds: Option<Number>) -> Result<Value, Stop> {
        Err(host.sleep(vm, seconds.map(to_float)))
    }

    /// The same, for whole seconds.
    #[builtin(lambdamoo, name = "suspend")]
    fn suspend_whole_seconds(vm: &mut Vm, host: &mut Host, seconds: Option<i64>) -> Result<Value, Stop> {
        Err(host.sleep(vm, seconds.map(|seconds| seconds as f64)))
    }

    /// Suspends for `seconds` (0) if fewer than `min_ticks` (2,000) or `min_seconds` (2) are left.
    fn yin(
        vm: &mut Vm,
        host: &mut Host,
        seconds: Option<Number>,
        min_ticks: Option<i64>,
        min_seconds: Option<i64>,
    ) -> Result<(), Stop> {
        yield_if_needed(vm, host, seconds.map(to_float), min_ticks, min_seconds)
    }

    /// Makes a suspended task ready. Its `suspend()` gives `value`, or raises it if it is an error. For the
    /// task's owner and wizards.
    fn resume(vm: &mut Vm, host: &mut Host, id: i64, value: Option<&Value>) -> Result<(), Error> {
        host.tasks
            .resume(id, value.cloned().unwrap_or_default(), |owner| vm.world.acts_for(vm.programmer(), owner))
    }

    /// Ends a task, which may be the running one. For the task's owner and wizards.
    fn kill_task(vm: &mut Vm, host: &mut Host, id: i64) -> Result<(), Stop> {
        if id == host.tasks.running() {
            return Err(Stop::Abort(Abort::Killed));
        }
        let owner = host.tasks.get(id).ok_or(Error::InvArg)?.owner;
        require_self_or_wizard(vm, Obj(owner))?;
        host.kill(id);
        Ok(())
    }

    /// `{id, start time, 0, ticks, programmer, definer, verb, line, this, bytes}` for each of the caller's
    /// waiting tasks, or for everybody's if the caller is a wizard. `variables` alone adds a map of each
    /// task's variables. `count` gives only their number.
    #[builtin(lambdamoo_arguments = 0)]
    fn queued_tasks(vm: &Vm, host: &Host, variables: Option<Flag>, count: Option<Flag>) -> Value {
        let owner = require_wizard(vm).is_err().then(|| vm.programmer());
        if is_set(count) {
            return owner.map_or(host.tasks.count(), |owner| host.tasks_of(owner).len()).into();
        }
        let due = host.tasks.due_times();
        let with_variables = is_set(variables) && count.is_none();
        let tasks = owner.map_or_else(|| host.tasks.listed(), |owner| host.tasks_of(owner));
        Value::list(tasks.into_iter().map(|task| describe_task(vm, host, task, due(task), with_variables)))
    }

    /// Like `callers()`, for a suspended task and including its innermost verb. `variables` adds a map of
    /// each verb's variables. For the task's owner and wizards.
    #[builtin(lambdamoo_arguments = 2)]
    fn task_stack(
        vm: &Vm,
        host: &Host,
        id: i64,
        lines: Option<bool>,
        variables: Option<bool>,
    ) -> Result<List, Error> {
        let task = host.tasks.get(id).ok_or(Error::InvArg)?;
        let Body::Suspended { frames, .. } = &task.body else { return Err(Error::InvArg) };
        require_self_or_wizard(vm, Obj(task.programmer()))?;
        let (lines, variables) = (lines == Some(true), variables == Some(true));
        Ok(vm.stack_list(
            frames.stack(),
            StackStyle { skip_innermost: false, lines, variables, viewer: vm.programmer() },
        ))
    }

    /// Everyone who has a connection, input or tasks waiting; or the number of `who`'s waiting tasks. In the
    /// ToastStunt dialect a wizard gets a map of details instead of the number.
    fn queue_info(vm: &Vm, host: &Host, who: Option<Obj>) -> Value {
        match who {
            None => Value::list(host.queue_owners().into_iter().map(Value::Obj)),
            Some(who) if vm.dialect().details_queues() && require_wizard(vm).is_ok() => {
                queue_details(host, who.0).map_or(Value::ZERO, Value::Map)
            }
            Some(who) => host.tasks.queued_count(who.0).into(),
        }
    }

    /// Stores `value` under `key`, which may be any value, for as long as the task lasts. Forks do not inherit
    /// it. With one argument, stores the task's one unnamed value, which is for wizards.
    fn set_task_local(vm: &mut Vm, host: &mut Host, key: &Value, value: Option<&Value>) -> Result<(), Error> {
        match value {
            Some(value) => host.tasks.context.set_keyed(key.clone(), value.clone()),
            None => require_wizard(vm).map(|()| host.tasks.context.set_local(key.clone()))?,
        }
        Ok(())
    }

    /// The value stored under `key`, or E_RANGE. With no key, the unnamed value, which is at first an empty map
    /// and is for wizards.
    fn task_local(vm: &Vm, host: &Host, key: Option<&Value>) -> Result<Value, Error> {
        let context = &host.tasks.context;
        match key {
            Some(key) => context.keyed(key).cloned().ok_or(Error::Range),
            None => require_wizard(vm).map(|()| context.local()),
        }
    }

    /// Whether slow built-ins in this verb run on another thread while the task waits; or sets that.
    #[builtin(toaststunt, reach = Reach::Header)]
    fn set_thread_mode(vm: &mut Vm, threaded: Option<Flag>) -> bool {
        threaded.inspect(|threaded| vm.set_thread_mode(threaded.0)).is_none() && vm.thread_mode()
    }

    /// A number for each job in the thread pool. For wizards.
    #[builtin(toaststunt)]
    fn threads(vm: &Vm, host: &Host) -> Result<List, Error> {
        require_wizard(vm)?;
        Ok(host.jobs.handles().map(|handle| Value::Int(handle.into())).collect())
    }

    /// `thread_pool("INIT", "MAIN", size)` replaces the pool with one of that many threads. With none, slow
    /// built-ins run at once. For wizards.
    #[builtin(toaststunt)]
    fn thread_pool(
        vm: &mut Vm,
        host: &mut Host,
        action: &Str,
        pool: &Str,
        size: Option<i64>,
    ) -> Result<bool, Stop> {
        require_wizard(vm)?;
        if pool.as_bytes() != b"MAIN" {
            return Err(raise(Error::InvArg, "Invalid thread pool", pool.clone()));
        }
        if action.as_bytes() != b"INIT" {
            return Err(raise(Error::InvArg, "Invalid function", action.clone()));
        }
        let size = size.unwrap_or(0);
        if !(0..=MAX_POOL_SIZE).contains(&size) {
            return Err(raise(Error::InvArg, "Invalid number of threads", size));
        }
        host.jobs.resize_pool(size as usize);
        Ok(true)
    }
);
