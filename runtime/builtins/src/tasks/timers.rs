//! Calling a verb later, when the server is idle, or at once as a task of its own.

use stampede_engine::Ground;
use stampede_tasks::{Call, CallKind, Task};
use stampede_vm::Budget;

use crate::prelude::*;
use crate::tasks::queues::to_float;

fn call(kind: CallKind, object: &Value, verb: &Str, args: Option<&List>) -> Call {
    let (object, verb, args) = (object.clone(), verb.clone(), args.cloned().unwrap_or_default());
    Call { object, verb, args, kind, max_depth: None, time_sliced: false }
}

/// The verb need not exist until the call is made, but the object must.
fn defer(vm: &mut Vm, host: &mut Host, call: Call, seconds: f64) -> Result<i64, Error> {
    match vm.resolve(&call.object, &call.verb) {
        Ok(_) | Err(Error::VerbNf) => host.defer(vm, call, seconds),
        Err(error) => Err(error),
    }
}

fn own_call<'a>(vm: &Vm, host: &'a Host, id: i64) -> Option<&'a Call> {
    host.tasks.get(id).filter(|task| task.owner == vm.programmer())?.cancellable_call()
}

fn named_options(options: &Value) -> Result<Vec<(&Value, &Value)>, Error> {
    fn pair(option: &Value) -> Result<(&Value, &Value), Error> {
        if let [name, value] = &option.as_list().ok_or(Error::Type)?[..] {
            Ok((name, value))
        } else {
            Err(Error::InvArg)
        }
    }
    match options {
        Value::Map(map) => Ok(map.iter().collect()),
        Value::List(pairs) => pairs.iter().map(pair).collect(),
        _ => Err(Error::Type),
    }
}

fn apply_option(
    vm: &mut Vm,
    host: &mut Host,
    call: &mut Call,
    name: &Value,
    value: &Value,
) -> Result<(), Stop> {
    let is_named =
        |wanted: &str| name.as_str().is_some_and(|name| name.eq_ignore_ascii_case(wanted.as_bytes()));
    let needs_wizard = if is_named("time_sliced") {
        call.time_sliced = value.is_true();
        call.time_sliced
    } else if is_named("max_stack_depth") {
        let depth = value.as_int().ok_or(Error::Type)?;
        if depth < 1 {
            return Err(raise(Error::InvArg, "max_stack_depth must be at least 1", depth));
        }
        call.max_depth = Some(depth.min(Budget::MAX_DEPTH.into()) as u32);
        depth > host.allowance(&vm.world, Ground::Background).budget().max_depth.into()
    } else {
        return Err(raise(Error::InvArg, "Unknown option", name.clone()));
    };
    Ok(if needs_wizard { require_wizard(vm) } else { Ok(()) }?)
}

builtins!(
    /// Calls `object:verb(@args)` once, that many milliseconds from now, as a background task with the
    /// caller's permissions. Gives the task's id.
    fn after(
        vm: &mut Vm,
        host: &mut Host,
        milliseconds: Number,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
    ) -> Result<i64, Error> {
        defer(vm, host, call(CallKind::Timer, object, verb, args), to_float(milliseconds) / 1000.0)
    }

    /// Like `after()`, but makes the call when no other task is ready.
    fn after_idle(
        vm: &mut Vm,
        host: &mut Host,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
    ) -> Result<i64, Error> {
        defer(vm, host, call(CallKind::Idle, object, verb, args), 0.0)
    }

    /// Cancels one of the caller's pending calls: the one with that id, or the first due of those to
    /// `object:verb`, with those `args` if they are given. Gives 1, or 0 if there is none.
    fn after_cancel(
        vm: &mut Vm,
        host: &mut Host,
        id_or_object: &Value,
        verb: Option<&Str>,
        args: Option<&List>,
    ) -> Result<bool, Error> {
        let found = match verb {
            None => {
                Some(id_or_object.as_int().ok_or(Error::Type)?).filter(|&id| own_call(vm, host, id).is_some())
            }
            Some(verb) => host.tasks.find_call(vm.programmer(), id_or_object, verb, args),
        };
        Ok(found.is_some_and(|id| host.kill(id)))
    }

    /// The ids of the caller's pending calls, or `{{object, verb, args}, "timer" or "idle"}` for one of them.
    fn after_info(vm: &Vm, host: &Host, id: Option<i64>) -> Result<List, Error> {
        let Some(id) = id else {
            let pending = |task: &&Task| task.cancellable_call().is_some();
            let tasks = host.tasks_of(vm.programmer());
            return Ok(tasks.into_iter().filter(pending).map(|task| task.id.into()).collect());
        };
        let call = own_call(vm, host, id).ok_or(Error::InvArg)?;
        Ok(List::from([call.target().into(), call.kind.name().into()]))
    }

    /// Starts `object:verb(@args)` as a new task once this one stops, and gives its id. Raises at once if it
    /// cannot start. The options, as a map or `{name, value}` pairs, are `"max_stack_depth"`, which only
    /// wizards may raise, and `"time_sliced"`, for wizards: the task pauses when its ticks or seconds run out.
    fn spawn(
        vm: &mut Vm,
        host: &mut Host,
        object: &Value,
        verb: &Str,
        args: Option<&List>,
        options: Option<&Value>,
    ) -> Result<i64, Stop> {
        let mut call = call(CallKind::Spawn, object, verb, args);
        for (name, value) in options.map(named_options).transpose()?.unwrap_or_default() {
            apply_option(vm, host, &mut call, name, value)?;
        }
        vm.resolve(object, verb)?;
        Ok(host.defer(vm, call, 0.0)?)
    }
);
