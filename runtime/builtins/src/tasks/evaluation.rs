//! Evaluation, errors, permissions and the running task's stack.

use std::rc::Rc;

use stampede_engine::compile;
use stampede_vm::bytecode::Form;
use stampede_vm::{BuiltinResult, Continuation, Raised, StackStyle};

use crate::prelude::*;

/// The old servers' number for `eval()`'s only continuation.
const EVALUATING: u8 = 2;

fn finish_eval(_: &mut Vm, _: &mut Host, _: Continuation, result: Value) -> BuiltinResult {
    Ok(List::from([Value::Int(1), result]).into())
}

fn evaluate(vm: &mut Vm, host: &mut Host, first: &Str, more: &[Value]) -> BuiltinResult {
    if !vm.world.is_programmer(vm.programmer()) {
        return Err(Error::Perm.into());
    }
    let mut source = first.clone();
    for line in more {
        source.push(b"\n");
        source.push(line.as_str().ok_or(Error::Type)?);
    }
    let lower = || {
        let program = Rc::new(compile(vm, &Str::concat(&source, b"\n"))?);
        vm.lower(&program, true, Form::Fast).map_err(|cause| vec![Str::from(cause.to_string())])
    };
    match host.caches.evaluated.get_or_make(&source, lower) {
        Ok(code) => Err(vm.call_eval(code, Continuation::new(EVALUATING, &[]))?),
        Err(messages) => Ok(Value::list([Value::ZERO, Value::list(messages.into_iter().map(Value::Str))])),
    }
}

builtins!(
    /// Runs the lines as a program, with the caller's permissions. Gives `{1, result}`, or `{0, messages}`
    /// if they do not compile. For programmers.
    #[builtin(resume = finish_eval, lambdamoo_arguments = 1)]
    fn eval(vm: &mut Vm, host: &mut Host, line: &Str, more: &[Value]) -> Result<Value, Stop> {
        evaluate(vm, host, line, more)
    }

    /// Calls the built-in of that name.
    #[builtin(reach = Reach::Header)]
    fn call_function(vm: &mut Vm, name: &Str, arguments: &[Value]) -> Result<Value, Stop> {
        let (mut name, mut arguments) = (name, arguments);
        loop {
            let unknown = || raise(Error::InvArg, "Unknown built-in function", name.clone());
            let id = vm.builtins().find(name).ok_or_else(unknown)?;
            // Naming itself a million times over must not recurse.
            match arguments {
                [Value::Str(next), rest @ ..]
                    if name.eq_ignore_ascii_case(b"call_function") && !vm.is_protected(id) =>
                {
                    (name, arguments) = (next, rest);
                }
                _ => return stampede_value::with_stack(|| vm.call_builtin(id, arguments)),
            }
        }
    }

    /// Raises `code` as an error. The message defaults to `tostr(code)`, and the value to 0.
    #[builtin(name = "raise")]
    fn raise_error(_: &Vm, code: &Value, message: Option<&Str>, value: Option<&Value>) -> Result<(), Stop> {
        let message = message.cloned().unwrap_or_else(|| code.to_str());
        Err(Stop::Raise(Box::new(Raised {
            code: code.clone(),
            message,
            value: value.cloned().unwrap_or_default(),
        })))
    }

    /// Calls the verb of the same name on the parent of the object that defines the running verb.
    fn pass(vm: &mut Vm, arguments: &[Value]) -> Result<Value, Stop> {
        Err(vm.call_pass(List::from_slice(arguments))?)
    }

    /// Runs the rest of this verb with `who`'s permissions. Only wizards may name somebody else.
    #[builtin(reach = Reach::Header)]
    fn set_task_perms(vm: &mut Vm, who: Obj) -> Result<(), Error> {
        require_self_or_wizard(vm, who)?;
        vm.set_programmer(who.0);
        Ok(())
    }

    /// Whose permissions this verb runs with.
    #[builtin(toaststunt)]
    fn task_perms(vm: &Vm) -> Obj {
        Obj(vm.programmer())
    }

    /// Whose permissions the calling verb runs with, or `#-1` if there is none.
    #[builtin(reach = Reach::Frames)]
    fn caller_perms(vm: &Vm) -> Obj {
        Obj(vm.caller_perms())
    }

    /// `{this, verb, programmer, definer, player}` for each verb that is waiting for this one, innermost
    /// first. With `lines`, each also has its line number.
    #[builtin(reach = Reach::Frames)]
    fn callers(vm: &Vm, lines: Option<bool>) -> List {
        let style = StackStyle {
            skip_innermost: true,
            lines: lines == Some(true),
            variables: false,
            viewer: vm.programmer(),
        };
        vm.stack_list(vm.stack(), style)
    }

    /// The ticks that the task may still use before it must suspend.
    #[builtin(reach = Reach::Frames)]
    fn ticks_left(vm: &Vm) -> i64 {
        vm.ticks_left()
    }

    /// The whole seconds that the task may still use before it must suspend.
    fn seconds_left(vm: &Vm) -> i64 {
        vm.seconds_left()
    }
);
