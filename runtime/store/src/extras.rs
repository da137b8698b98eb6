//! What Stampede knows about a waiting task and the old servers do not, as the map in `TaskRecord::extras`.
//!
//! The keys are part of the stored format. Unknown ones are ignored, so later releases may add more.

use stampede_engine::Host;
use stampede_tasks::records::{ActivationRecord, ForkRecord, StackRecord};
use stampede_tasks::{Call, CallKind, PendingCall, Position, TaskContext};
use stampede_value::{Dialect, Map, NOTHING, Str, Value};
use stampede_vm::{Callee, Vm};

use crate::frames;

fn get<'a>(extras: Option<&'a Value>, key: &str) -> Option<&'a Value> {
    extras?.as_map()?.get(&key.into())
}

fn gather<const N: usize>(entries: [(&str, Option<Value>); N]) -> Option<Value> {
    let map: Map = entries.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    (!map.is_empty()).then(|| map.into())
}

fn flag(is_set: bool) -> Option<Value> {
    is_set.then_some(Value::Int(1))
}

pub(crate) fn of_context(context: &TaskContext, dialect: Dialect) -> Option<Value> {
    let keyed = Value::list(context.keyed_entries().flat_map(|(key, value)| [key.clone(), value.clone()]));
    let local = Some(context.local()).filter(|local| !dialect.dumps_task_local() && !is_unset(local));
    gather([
        ("keyed", Some(keyed).filter(Value::is_true)),
        ("local", local),
        ("time_sliced", flag(context.is_time_sliced())),
    ])
}

pub(crate) fn context(stack: &StackRecord, extras: Option<&Value>) -> TaskContext {
    let mut context = TaskContext::default();
    if let Some(local) = get(extras, "local").or(stack.local.as_ref()).filter(|local| !is_unset(local)) {
        context.set_local(local.clone());
    }
    let keyed = get(extras, "keyed").and_then(Value::as_list).map_or(&[][..], |keyed| keyed);
    for [key, value] in keyed.as_chunks().0 {
        context.set_keyed(key.clone(), value.clone());
    }
    context.set_time_sliced(get(extras, "time_sliced").is_some());
    context
}

fn is_unset(local: &Value) -> bool {
    local.as_map().is_some_and(Map::is_empty)
}

/// A call as the fork that does the same on an old server, and the extras that make it a call again here.
pub(crate) fn call_as_fork(vm: &Vm, pending: &PendingCall) -> (ForkRecord, Option<Value>) {
    let PendingCall { call, origin } = pending;
    let Position { callee, this, line, player, programmer } = origin;
    let named = [
        ("player", Value::Obj(*player)),
        ("this", this.clone()),
        ("verb", callee.name.clone().into()),
        ("args", call.target().into()),
    ];
    let objects = ["caller", "dobj", "iobj"].map(|name| (name, Value::Obj(NOTHING)));
    let strings = ["argstr", "dobjstr", "prepstr", "iobjstr"].map(|name| (name, Value::str("")));
    let fork = ForkRecord {
        activation: ActivationRecord {
            this: this.clone(),
            receiver: frames::receiver(vm, this),
            definer: callee.definer.clone(),
            player: *player,
            programmer: *programmer,
            debug: true,
            threaded: true,
            verb: callee.name.clone(),
            verb_names: callee.names.clone(),
        },
        variables: named
            .into_iter()
            .chain(objects)
            .chain(strings)
            .map(|(name, value)| (Str::new(name), value))
            .collect(),
        source: Str::new(Call::SOURCE),
        language_version: vm.dialect().format(),
        first_line: *line,
    };
    let extras = gather([
        ("call", Some(call.kind.name().into())),
        ("max_stack_depth", call.max_depth.map(|depth| Value::Int(depth.into()))),
        ("time_sliced", flag(call.time_sliced)),
    ]);
    (fork, extras)
}

/// None for an ordinary fork.
pub(crate) fn fork_as_call(
    vm: &Vm,
    host: &mut Host,
    fork: &ForkRecord,
    extras: Option<&Value>,
) -> Option<PendingCall> {
    let kind = CallKind::named(get(extras, "call")?.as_str()?)?;
    let (_, target) = fork.variables.iter().find(|(name, _)| name.as_bytes() == b"args")?;
    let [object, Value::Str(verb), Value::List(args)] = &target.as_list()?[..] else { return None };
    let call = Call {
        object: object.clone(),
        verb: verb.clone(),
        args: args.clone(),
        kind,
        max_depth: get(extras, "max_stack_depth").and_then(|depth| depth.as_int()?.try_into().ok()),
        time_sliced: get(extras, "time_sliced").is_some(),
    };
    let ActivationRecord { this, definer, player, programmer, verb, verb_names, .. } =
        fork.activation.clone();
    let callee = Callee::new(
        host.caches.first_frames.on_line(vm, fork.first_line),
        verb,
        verb_names,
        definer,
        programmer,
    );
    Some(PendingCall { call, origin: Position { callee, this, line: fork.first_line, player, programmer } })
}
