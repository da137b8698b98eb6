//! The contract between the VM and built-in functions.

use std::rc::Rc;

use foldhash::HashMap;
use smallvec::SmallVec;
use stampede_value::{Error, List, NOTHING, SYSTEM, Str, Value};

use super::convention::DirectFn;
use super::frame::Extra;
use super::machine::Vm;
use super::outcome::Abort;
use crate::bytecode::THIS;
use crate::signature::{ArgType, Reach};
use crate::tier::{Callee, Code, TypeSet};

/// An index into the [`BuiltinTable`].
pub type BuiltinId = u32;

pub type BuiltinResult = Result<Value, Stop>;

/// The VM trusts a built-in as it does its own instructions. The function must not replace the [`Vm`] that it is
/// given, and `reach` and `result` must be true to their word, since machine code relies on both.
#[derive(Clone, Copy)]
pub struct Builtin {
    pub name: &'static str,
    pub min_args: usize,
    pub max_args: Option<usize>,
    /// Arguments past the end of this are not checked.
    pub types: &'static [ArgType],
    pub function: fn(&mut Vm, &[Value]) -> BuiltinResult,
    /// The same function for machine code, if it is frameless.
    pub direct: Option<DirectFn>,
    pub reach: Reach,
    /// The types that it can give.
    pub result: TypeSet,
    /// The dialect's old server has it too.
    pub is_classic: bool,
    /// Receives the result of the verb that the built-in called. If that verb raised or the task was
    /// aborted, it receives 0 so that it can finish its job, and so does each further call it asks for.
    pub resume: Option<fn(&mut Vm, Continuation, Value) -> BuiltinResult>,
}

pub struct BuiltinTable {
    entries: Vec<Builtin>,
    by_name: HashMap<&'static [u8], BuiltinId>,
}

impl BuiltinTable {
    pub fn new(entries: Vec<Builtin>) -> BuiltinTable {
        let by_name = entries.iter().zip(0..).map(|(builtin, id)| (builtin.name.as_bytes(), id)).collect();
        BuiltinTable { entries, by_name }
    }

    /// Ignores case.
    pub fn find(&self, name: impl AsRef<[u8]>) -> Option<BuiltinId> {
        let name = name.as_ref();
        self.by_name.get(name).or_else(|| self.by_name.get(&*name.to_ascii_lowercase())).copied()
    }

    #[inline]
    pub fn get(&self, id: BuiltinId) -> &Builtin {
        &self.entries[id as usize]
    }

    pub fn entries(&self) -> &[Builtin] {
        &self.entries
    }
}

/// Why a built-in has no value to give yet.
pub enum Stop {
    Error(Error),
    Raise(Box<Raised>),
    /// The built-in has told the host what the task waits for.
    Suspend,
    Abort(Abort),
    /// Made only by [`Vm::call_verb`] and its kin.
    Call(CallToken),
}

pub struct CallToken(pub(crate) Box<Extra>);

pub struct Raised {
    pub code: Value,
    pub message: Str,
    pub value: Value,
}

impl Stop {
    pub fn raise(code: impl Into<Value>, message: impl AsRef<[u8]>, value: Value) -> Stop {
        Stop::Raise(Box::new(Raised { code: code.into(), message: Str::new(message), value }))
    }
}

impl From<Error> for Stop {
    #[inline]
    fn from(error: Error) -> Stop {
        Stop::Error(error)
    }
}

/// Where a built-in left off to call a verb. It is plain data, so that the task can be saved.
#[derive(Clone, Debug)]
pub struct Continuation {
    /// The old servers' number for this point, which tracebacks show as a line. At least 2.
    pub step: u8,
    pub state: SmallVec<[Value; 3]>,
    /// The built-in to resume, then each `call_function` that it was reached through. The VM fills it in.
    pub builtins: SmallVec<[BuiltinId; 2]>,
}

impl Continuation {
    #[inline]
    pub fn new(step: u8, state: &[Value]) -> Continuation {
        Continuation { step, state: state.iter().cloned().collect(), builtins: SmallVec::new() }
    }
}

/// What built-ins may ask of the VM.
impl Vm {
    /// Prepares a call of `this:name(@args)`, to be returned as `Err`. With no continuation, the verb's
    /// result is the built-in's. Fails with E_INVIND, E_VERBNF or E_MAXREC.
    pub fn call_verb(
        &mut self,
        this: &Value,
        name: &Str,
        args: List,
        continuation: Option<Continuation>,
    ) -> Result<Stop, Error> {
        let callee = self.resolve(this, name)?;
        self.call_resolved(callee, this, args, continuation)
    }

    /// The same, for what [`Vm::resolve`] has found.
    #[inline]
    pub fn call_resolved(
        &self,
        callee: Rc<Callee>,
        this: &Value,
        args: List,
        continuation: Option<Continuation>,
    ) -> Result<Stop, Error> {
        self.require_callable(&callee.code);
        self.prepare_call(Extra::new(callee, this.clone(), args), continuation)
    }

    /// Prepares `pass(@args)`. Only `call_function` needs it; a plain `pass()` is an instruction.
    pub fn call_pass(&mut self, args: List) -> Result<Stop, Stop> {
        let frame = self.top();
        let callee = self.resolve_pass(frame).map_err(|error| self.pass_failure(frame, error))?;
        Ok(self.prepare_call(Extra::new(callee, frame.get(THIS).clone(), args), None)?)
    }

    /// Prepares a run of `code` as "Input to EVAL", with the caller's permissions.
    pub fn call_eval(&mut self, code: Rc<Code>, continuation: Continuation) -> Result<Stop, Error> {
        self.require_callable(&code);
        let callee =
            Callee::new(code, Str::empty(), "Input to EVAL".into(), Value::Obj(NOTHING), self.programmer());
        let mut extra = Extra::new(callee, Value::Obj(NOTHING), List::new());
        extra.command = Some(self.no_command.clone());
        self.prepare_call(extra, Some(continuation))
    }

    #[inline]
    pub(crate) fn prepare_call(
        &self,
        mut extra: Box<Extra>,
        continuation: Option<Continuation>,
    ) -> Result<Stop, Error> {
        self.check_depth(self.top())?;
        extra.continuation = continuation;
        Ok(Stop::Call(CallToken(extra)))
    }

    /// Calls a built-in as MOO code would: protection first, then its arguments' count and types.
    #[inline(always)]
    pub fn call_builtin(&mut self, id: BuiltinId, args: &[Value]) -> BuiltinResult {
        if self.protected[id as usize]
            && let Some(stop) = self.divert_protected(id, args)
        {
            return Err(stop);
        }
        let builtin = self.builtins.get(id);
        if args.len() < builtin.min_args
            || builtin.max_args.is_some_and(|max| args.len() > max)
            || !builtin.types.iter().zip(args).all(|(expected, value)| expected.accepts(value))
        {
            return Err(self.bad_arguments(builtin, args));
        }
        match (builtin.function)(self, args) {
            Ok(value) => Ok(value.by_words()),
            Err(mut stop) => {
                stop.add_builtins(&[id]);
                Err(stop)
            }
        }
    }

    pub(crate) fn resume_builtin(&mut self, continuation: Continuation, value: Value) -> BuiltinResult {
        let builtins = SmallVec::<[BuiltinId; 2]>::from_slice(&continuation.builtins);
        let Some(resume) = builtins.first().and_then(|id| self.builtins.get(*id).resume) else {
            return Ok(value);
        };
        let mut result = resume(self, continuation, value);
        self.refresh();
        if let Err(stop) = &mut result {
            stop.add_builtins(&builtins);
        }
        result
    }

    #[cold]
    fn divert_protected(&mut self, id: BuiltinId, args: &[Value]) -> Option<Stop> {
        if self.top().get(THIS).as_obj() == Some(SYSTEM) {
            return None;
        }
        let wrapper = Str::from(format!("bf_{}", self.builtins.get(id).name));
        match self.call_verb(&Value::Obj(SYSTEM), &wrapper, List::from_slice(args), None) {
            Ok(call) => Some(call),
            Err(Error::MaxRec) => Some(Error::MaxRec.into()),
            Err(_) => (!self.world.is_wizard(self.programmer())).then_some(Error::Perm.into()),
        }
    }

    #[cold]
    fn bad_arguments(&self, builtin: &Builtin, args: &[Value]) -> Stop {
        let Builtin { name, min_args, max_args, types, .. } = *builtin;
        let count_fits = args.len() >= min_args && max_args.is_none_or(|max| args.len() <= max);
        let wrong_type = types.iter().zip(args).position(|(expected, value)| !expected.accepts(value));
        let (error, detail) = match wrong_type.filter(|_| count_fits) {
            Some(at) => {
                let (expected, got) = (types[at].name(), args[at].type_of().name());
                (Error::Type, format!("args[{}] of {name}() expected {expected}; got {got}", at + 1))
            }
            None if max_args == Some(min_args) => {
                (Error::Args, format!("expected {min_args}; got {}", args.len()))
            }
            None => {
                let max = max_args.map_or(-1, |max| max as i64);
                (Error::Args, format!("expected {min_args}-{max}; got {}", args.len()))
            }
        };
        if self.dialect().details_errors() {
            Stop::raise(error, format!("{error} ({detail})"), Value::ZERO)
        } else {
            error.into()
        }
    }

    /// What passing one of the [`crate::Limits`] does.
    #[cold]
    pub fn too_big(&self) -> Stop {
        if self.limits.catchable {
            return Error::Quota.into();
        }
        // The traceback must say what the old servers' does, so the log names the true cause.
        match self.frameless_programmer {
            None if self.top.is_some() => self.report_limit(),
            _ => self.limits.postpone_report(),
        }
        Stop::Abort(Abort::Seconds)
    }

    pub(crate) fn report_limit(&self) {
        if let Some((frame, (option, limit))) = self.stack().next().zip(self.limits.take_report()) {
            tracing::warn!(
                "LIMIT: A value in {:?}:{}, line {}, passed $server_options.{option} ({limit}), so its task is out of seconds",
                frame.callee().definer,
                frame.callee().names.to_text().escape_debug(),
                frame.line()
            );
        }
    }

    /// For slow loops: fails once the seconds limit has passed.
    #[inline]
    pub fn check_time(&self) -> Result<(), Stop> {
        if self.signals().out_of_time() { Err(Stop::Abort(Abort::Seconds)) } else { Ok(()) }
    }

    pub fn builtins(&self) -> &Rc<BuiltinTable> {
        &self.builtins
    }

    pub fn is_protected(&self, id: BuiltinId) -> bool {
        self.protected[id as usize]
    }
}

impl Stop {
    fn add_builtins(&mut self, builtins: &[BuiltinId]) {
        if let Stop::Call(CallToken(extra)) = self
            && let Some(continuation) = &mut extra.continuation
        {
            continuation.builtins.extend_from_slice(builtins);
        }
    }
}
