//! Converts a suspended task between the VM's frames and its record.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::Program;
use stampede_value::{NOTHING, ObjId, Str, Value};
use stampede_vm::classic::{self, SavedActivation, SavedFrame};
use stampede_vm::{Continuation, Fork, SuspendedTask, Vm};

use crate::spelling;
use stampede_tasks::records::{ActivationRecord, BuiltinRecord, ForkRecord, FrameRecord, StackRecord};

/// A dump holds a fork's body without its verb, and has a place for its first line only until it starts.
/// After that the line goes among the variables, under a name that no program has and old servers drop.
const FIRST_LINE: &str = "(first line)";

/// Parses the code that many tasks share only once.
#[derive(Default)]
pub(crate) struct RecordThawer {
    /// By source, language version and first line.
    programs: HashMap<(Str, u32, u32), Rc<Program>>,
    stacks: classic::Thawer,
}

impl RecordThawer {
    fn program(
        &mut self,
        vm: &Vm,
        source: &Str,
        version: u32,
        first_line: u32,
    ) -> Result<Rc<Program>, String> {
        let key = (source.clone(), version, first_line);
        if let Some(program) = self.programs.get(&key) {
            return Ok(program.clone());
        }
        let program = spelling::parse(vm, source, version, first_line)?;
        Ok(self.programs.entry(key).or_insert(program).clone())
    }

    pub fn thaw_fork(&mut self, vm: &Vm, fork: &ForkRecord) -> Result<Fork, String> {
        let program = self.program(vm, &fork.source, fork.language_version, fork.first_line)?;
        self.stacks.thaw_fork(vm, &saved_activation(program, &fork.activation, &fork.variables))
    }

    pub fn thaw(&mut self, vm: &Vm, stack: &StackRecord) -> Result<SuspendedTask, String> {
        let mut frames = Vec::new();
        for frame in &stack.frames {
            let first_line =
                frame.variables.last().filter(|(name, _)| name.as_bytes() == FIRST_LINE.as_bytes());
            let first_line = first_line.and_then(|(_, line)| line.as_int()?.try_into().ok()).unwrap_or(1);
            let program = self.program(vm, &frame.source, frame.language_version, first_line)?;
            frames.push(SavedFrame {
                activation: saved_activation(program, &frame.activation, &frame.variables),
                fork: stack.root_fork.filter(|_| frames.is_empty()),
                is_threaded: frame.activation.threaded,
                progress: &frame.progress,
                continuation: frame
                    .builtin
                    .as_ref()
                    .map(|builtin| continuation(vm, builtin, &frame.activation.this))
                    .transpose()?,
            });
        }
        self.stacks.thaw(vm, frames, stack.encoding, stack.max_depth)
    }
}

fn saved_activation<'a>(
    program: Rc<Program>,
    record: &'a ActivationRecord,
    variables: &'a [(Str, Value)],
) -> SavedActivation<'a> {
    SavedActivation {
        program,
        debug: record.debug,
        name: &record.verb,
        names: &record.verb_names,
        definer: &record.definer,
        this: &record.this,
        player: record.player,
        programmer: record.programmer,
        variables,
    }
}

/// `this` is that of the verb which the built-in called.
fn continuation(vm: &Vm, record: &BuiltinRecord, this: &Value) -> Result<Continuation, String> {
    let find = |name: &[u8]| {
        vm.builtins()
            .find(name)
            .ok_or_else(|| format!("it waits in {}(), which is unknown", String::from_utf8_lossy(name)))
    };
    let field = |index: usize| record.state.get(index).copied().unwrap_or(0);
    let state = match record.name.as_bytes() {
        b"move" => vec![Value::Obj(field(0)), Value::Obj(field(1)), Value::Int(field(2))],
        // A record has no room for an anonymous object, and ToastStunt writes no true number either.
        b"create" | b"recreate" => vec![this.clone()],
        b"recycle" if this.as_anon().is_some() => vec![this.clone()],
        b"recycle" => vec![Value::Obj(field(0))],
        _ => Vec::new(),
    };
    let mut builtins = vec![find(b"call_function")?; record.indirections + 1];
    builtins[0] = find(&record.name)?;
    Ok(Continuation {
        step: record.step.try_into().map_err(|_| "a built-in's step is out of range")?,
        state: state.into(),
        builtins: builtins.into(),
    })
}

/// It leaves out the task-local value, which the engine holds.
pub(crate) fn freeze(vm: &Vm, task: &SuspendedTask) -> StackRecord {
    let mut stack = StackRecord {
        encoding: vm.dialect(),
        is_portable: true,
        local: None,
        root_fork: None,
        function_id: 0,
        max_depth: task.max_depth(),
        frames: Vec::new(),
    };
    for frame in task.stack() {
        let (frozen, callee) = (frame.freeze(vm), frame.callee());
        let builtin = frame.continuation().and_then(|continuation| builtin_record(vm, continuation));
        let is_lost = |builtin: &BuiltinRecord| vm.dialect().loses_saved_state_of(&builtin.name);
        stack.is_portable &= frozen.is_portable && !builtin.as_ref().is_some_and(is_lost);
        stack.root_fork = frozen.fork;
        let first_line = callee.code.first_line;
        let first_line = (first_line != 1).then(|| (FIRST_LINE.into(), Value::Int(first_line.into())));
        stack.frames.push(FrameRecord {
            activation: ActivationRecord {
                this: frame.this().clone(),
                receiver: receiver(vm, frame.this()),
                definer: callee.definer.clone(),
                player: frame.player(),
                programmer: frame.programmer(),
                debug: frame.code().debug,
                threaded: frame.is_threaded(),
                verb: callee.name.clone(),
                verb_names: callee.names.clone(),
            },
            language_version: frame.code().program.version,
            source: frozen.source,
            variables: frozen.variables.into_iter().chain(first_line).collect(),
            progress: frozen.progress,
            builtin,
        });
    }
    stack.frames.reverse();
    stack
}

fn builtin_record(vm: &Vm, continuation: &Continuation) -> Option<BuiltinRecord> {
    let (innermost, indirections) = continuation.builtins.split_first()?;
    Some(BuiltinRecord {
        step: continuation.step.into(),
        indirections: indirections.len(),
        name: vm.builtins().get(*innermost).name.into(),
        state: continuation
            .state
            .iter()
            .map(|field| field.as_int().or(field.as_obj()).unwrap_or(NOTHING))
            .collect(),
    })
}

pub(crate) fn receiver(vm: &Vm, this: &Value) -> ObjId {
    match this {
        Value::Obj(id) => *id,
        Value::Waif(waif) => waif.class.get(),
        other => vm.prototype(other).unwrap_or(NOTHING),
    }
}
