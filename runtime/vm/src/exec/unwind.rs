//! What happens when an instruction cannot simply finish: errors, handlers, `finally` and aborts.

use stampede_value::{Error, List, NOTHING, ObjId, Str, Value};

use super::builtin::{BuiltinResult, CallToken, Raised, Stop};
use super::frame::{Extra, Frame};
use super::machine::{Halt, Vm};
use super::metering::Moment;
use super::outcome::{Abort, Failure};
use super::traceback::StackStyle;
use crate::bytecode::{Arm, Handlers, Opcode, Receives, Scope, ScopeId, reason};
use crate::tier::{ProfiledInstruction, Status, history};

/// An exception on its way up the stack.
pub(crate) enum Unwinding {
    /// `tuple` is left out when the handler will not look at it.
    Raise { code: Value, tuple: Option<List> },
    /// Only `finally` blocks stop it. The report waits in `Vm::failure`.
    Uncaught,
}

/// The scopes around a frame's current instruction, innermost first.
fn scopes<'a>(frame: Frame) -> impl Iterator<Item = (ScopeId, &'a Scope)> {
    let code = frame.code();
    let scope = |id: Option<ScopeId>| id.map(|id| (id, &code.scopes[id as usize]));
    std::iter::successors(scope(code.places[frame.position()].scope), move |(_, inner)| scope(inner.parent))
}

fn matching_arm<'a>(frame: Frame, arms: &'a [Arm], code: &Value) -> Option<&'a Arm> {
    arms.iter()
        .find(|arm| frame.get(arm.codes).as_list().is_none_or(|codes| codes.position(code, false).is_some()))
}

/// Releases the scope's temporaries, and gives its handler `values`.
fn enter_handler(
    frame: Frame,
    scope: &Scope,
    target: u32,
    values: impl IntoIterator<Item = Value>,
) -> Status {
    frame.release(scope.base as usize, frame.instruction().live_end());
    for (index, value) in values.into_iter().enumerate() {
        frame.initialize(scope.base as usize + index * size_of::<Value>(), value);
    }
    frame.go_to(target as usize);
    Status::Jump
}

/// Enters the innermost `finally` block inside `outer`, or gives `value` back if there is none.
pub(crate) fn enter_finally(
    frame: Frame,
    outer: Option<ScopeId>,
    why: i64,
    value: Value,
) -> Result<Status, Value> {
    for (_, scope) in scopes(frame).take_while(|(id, _)| Some(*id) != outer) {
        if let Handlers::Finally(target) = scope.handlers {
            return Ok(enter_handler(frame, scope, target, [Value::Int(why), value]));
        }
    }
    Err(value)
}

impl Vm {
    /// An operation failed, leaving its operands as they were.
    #[cold]
    #[inline(never)]
    pub(crate) fn fail(&mut self, frame: Frame, instruction: &ProfiledInstruction, error: Error) -> Status {
        frame.set_instruction(instruction);
        self.top = Some(frame);
        instruction.note(history::FAILED);
        self.ticks += i64::from(instruction.late_ticks);
        let stop = match instruction.op {
            Opcode::Index | Opcode::SetIndex if frame.get(instruction.a).as_waif().is_some() => {
                self.index_waif(frame, instruction)
            }
            _ if error == Error::Quota && instruction.op != Opcode::Fork => self.too_big(),
            _ => return self.raise(frame, error.into(), |vm| vm.describe(frame, instruction, error)),
        };
        self.conclude(frame, Err(stop))
    }

    /// Ends the frame's current instruction with a built-in's result, making any calls that it asks for.
    /// The instruction's late ticks have not been charged.
    pub(crate) fn conclude(&mut self, frame: Frame, mut result: BuiltinResult) -> Status {
        loop {
            self.top = Some(frame);
            return match result {
                Ok(value) => self.deliver(frame, value),
                Err(Stop::Error(error)) => {
                    self.raise(frame, error.into(), |_| (error.message().into(), Value::ZERO))
                }
                Err(Stop::Raise(raised)) => {
                    let Raised { code, message, value } = *raised;
                    self.raise(frame, code, |_| (message, value))
                }
                Err(Stop::Suspend) => self.halt(frame, Halt::Suspend),
                Err(Stop::Abort(why)) => self.abort(frame, why),
                Err(Stop::Call(CallToken(extra))) => {
                    let callee = self.push_requested(frame, extra);
                    match self.enter_deep(callee) {
                        Status::Returned => {
                            result = self.result_of(frame, callee);
                            continue;
                        }
                        status => self.after_call(frame, callee, status),
                    }
                }
            };
        }
    }

    /// Starts the frame of a verb that a built-in has asked for.
    #[inline]
    pub(crate) fn push_requested(&self, frame: Frame, extra: Box<Extra>) -> Frame {
        let player = if extra.command.is_some() { frame.player() } else { self.callee_player(frame) };
        Frame::push_owning(frame.end(), Some(frame), player, extra)
    }

    /// What the instruction that called `callee` comes to, now that it has ended with `status`.
    pub(crate) fn after_call(&mut self, frame: Frame, callee: Frame, status: Status) -> Status {
        match status {
            Status::Returned => {
                let result = self.result_of(frame, callee);
                self.conclude(frame, result)
            }
            Status::Unwinding => {
                frame.instruction().note(history::FAILED);
                self.abandon(frame, callee.programmer(), callee.header().extra.take());
                self.unwind(frame)
            }
            halted => halted,
        }
    }

    pub(crate) fn result_of(&mut self, frame: Frame, callee: Frame) -> BuiltinResult {
        self.top = Some(frame);
        let value = callee.take_result();
        match callee.header().extra.take().and_then(|extra| extra.continuation) {
            Some(continuation) => self.resume_builtin(continuation, value),
            None => Ok(value),
        }
    }

    /// Lets a built-in finish although the verb that it called will not return. As in the old servers,
    /// it does so with that verb's permissions.
    fn abandon(&mut self, frame: Frame, programmer: ObjId, mut extra: Option<Box<Extra>>) {
        self.top = Some(frame);
        let own_programmer = std::mem::replace(&mut frame.header().programmer, programmer);
        while let Some(continuation) = extra.take().and_then(|extra| extra.continuation) {
            if let Err(Stop::Call(CallToken(next))) = self.resume_builtin(continuation, Value::ZERO) {
                extra = Some(next);
            }
        }
        frame.header().programmer = own_programmer;
    }

    pub(crate) fn abandon_frames(&mut self, top: Frame) {
        for frame in top.chain() {
            frame.release_all(frame.instruction());
            let extra = frame.header().extra.take();
            if let Some(caller) = frame.caller() {
                self.abandon(caller, frame.programmer(), extra);
            }
        }
    }

    /// Completes the current instruction off its usual path.
    fn deliver(&mut self, frame: Frame, value: Value) -> Status {
        let instruction = frame.instruction();
        let is_error = !instruction.is_call() && instruction.jumps_on_error();
        let next = if is_error { instruction.target as usize } else { frame.position() + 1 };
        match instruction.op {
            Opcode::ForRange | Opcode::ForList | Opcode::Fork => frame.consume(instruction),
            _ => frame.complete(instruction, value),
        }
        if instruction.is_call() {
            return Status::Next;
        }
        self.ticks -= i64::from(instruction.late_ticks);
        let status =
            if self.late_ticks_ran_out(instruction) { self.abort(frame, Abort::Ticks) } else { Status::Jump };
        frame.go_to(next);
        status
    }

    /// Raises `code` at the current instruction, or makes it the result if the verb has no `d` bit.
    /// `describe` gives the message and value, and is called only if something will see them.
    fn raise(&mut self, frame: Frame, code: Value, describe: impl FnOnce(&Vm) -> (Str, Value)) -> Status {
        frame.instruction().note(history::FAILED);
        if !frame.code().debug {
            return self.deliver(frame, code);
        }
        let mut inspected = false;
        let handler_depth = frame.chain().position(|frame| {
            scopes(frame).any(|(_, scope)| {
                let Handlers::Except(arms) = &scope.handlers else { return false };
                let arm = matching_arm(frame, arms, &code);
                inspected |= arm.is_some_and(|arm| arm.receives == Receives::Everything);
                arm.is_some()
            })
        });
        self.unwinding = Some(if handler_depth.is_some() && !inspected {
            Unwinding::Raise { code, tuple: None }
        } else {
            let (message, value) = describe(self);
            let stack = self.error_stack(handler_depth.map_or(usize::MAX, |depth| depth + 1));
            let tuple = List::from([code.clone(), message.clone().into(), value, stack]);
            if handler_depth.is_some() {
                Unwinding::Raise { code, tuple: Some(tuple) }
            } else {
                self.record_failure("handle_uncaught_error", tuple, &message);
                Unwinding::Uncaught
            }
        });
        self.unwind(frame)
    }

    fn error_stack(&self, frames: usize) -> Value {
        let variables = self.limits.include_variables;
        let style = StackStyle { skip_innermost: false, lines: true, variables, viewer: NOTHING };
        self.stack_list(self.stack().take(frames), style).into()
    }

    fn record_failure(&mut self, handler: &'static str, mut handler_args: List, message: &[u8]) {
        let traceback = self.traceback(message);
        handler_args.push(Value::list(traceback.iter().cloned().map(Value::Str)));
        let player = self.stack().last().map_or(NOTHING, |first| first.player());
        self.failure = Some(Box::new(Failure { handler, handler_args, traceback, player }));
    }

    /// Takes the exception in flight to its next handler in this frame, or ends the frame.
    pub(crate) fn unwind(&mut self, frame: Frame) -> Status {
        let unwinding = self.unwinding.as_ref().unwrap_or(&Unwinding::Uncaught);
        let handled = scopes(frame).find_map(|(_, scope)| match (&scope.handlers, unwinding) {
            (Handlers::Finally(target), Unwinding::Raise { code, tuple }) => {
                let tuple = tuple.clone().unwrap_or_else(|| [code.clone()].into()).into();
                Some(enter_handler(frame, scope, *target, [Value::Int(reason::RAISE), tuple]))
            }
            (Handlers::Finally(target), Unwinding::Uncaught) => {
                Some(enter_handler(frame, scope, *target, [Value::Int(reason::UNCAUGHT), Value::ZERO]))
            }
            (Handlers::Except(arms), Unwinding::Raise { code, tuple }) => {
                let arm = matching_arm(frame, arms, code)?;
                let received = match arm.receives {
                    Receives::Nothing => None,
                    Receives::Code => Some(code.clone()),
                    Receives::Everything => Some(tuple.clone().unwrap_or_default().into()),
                };
                Some(enter_handler(frame, scope, arm.target, received))
            }
            (Handlers::Except(_), Unwinding::Uncaught) => None,
        });
        if let Some(status) = handled {
            self.unwinding = None;
            return status;
        }
        frame.release_all(frame.instruction());
        Status::Unwinding
    }

    pub(crate) fn abort(&mut self, frame: Frame, why: Abort) -> Status {
        self.top = Some(frame);
        if self.signals().wants_sample() {
            self.sample_in(frame, Moment::Interpreted(frame.position()));
        }
        if self.limits.take_postponed_report() {
            self.report_limit();
        }
        let resource = match why {
            Abort::Ticks => "ticks",
            Abort::Seconds if self.signals().out_of_memory() => "memory",
            Abort::Seconds if !self.signals().killed() => "seconds",
            Abort::Resource(resource) => resource,
            Abort::Killed | Abort::Seconds => return self.halt(frame, Halt::Abort),
        };
        let args = List::from([resource.into(), self.error_stack(usize::MAX)]);
        self.record_failure("handle_task_timeout", args, format!("Task ran out of {resource}").as_bytes());
        self.halt(frame, Halt::Abort)
    }

    pub(crate) fn halt(&mut self, frame: Frame, why: Halt) -> Status {
        (self.top, self.halt) = (Some(frame), Some(why));
        Status::Halted
    }
}
