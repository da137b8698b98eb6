//! From the classic form to a task that can be resumed. A dump may lie, so everything is checked.

use std::rc::Rc;

use foldhash::HashMap;
use stampede_lang::ast::VarId;
use stampede_lang::classic::{Encoding, Site};
use stampede_value::{Dialect, List, ObjId, Str, Value};

use super::{Progress, StackEntry, Translation, Vector, vectors_of};
use crate::code::Code;
use crate::frame::{Extra, Frame, VARIABLES_START};
use crate::instruction::Operand;
use crate::lower::{Form, Slot, reason, type_constant};
use crate::machine::fits_on_stack;
use crate::{Budget, Callee, Continuation, Preempted, SuspendedTask, Vm};

const REGISTER: usize = size_of::<Value>();

pub struct SavedFrame<'a> {
    /// Its code is the whole verb, in [`Form::Restored`].
    pub callee: Rc<Callee>,
    pub fork: Option<u32>,
    pub this: Value,
    pub player: ObjId,
    pub programmer: ObjId,
    pub is_threaded: bool,
    pub variables: &'a [(Str, Value)],
    pub progress: &'a Progress,
    pub continuation: Option<Continuation>,
}

/// Translates each verb once, however many tasks wait in it.
#[derive(Default)]
pub struct Thawer {
    translations: HashMap<(*const Code, Encoding), (Rc<Code>, Translation)>,
}

/// A frame that has been checked, and is ready to be laid out.
struct Placed {
    code: Rc<Code>,
    instruction: usize,
    registers: Vec<Value>,
    /// It paused between instructions.
    is_preempted: bool,
}

impl Thawer {
    /// `frames` are the outermost first, with offsets as `dialect`'s server counts them.
    pub fn thaw(
        &mut self,
        vm: &Vm,
        frames: Vec<SavedFrame>,
        dialect: Dialect,
        max_depth: u32,
    ) -> Result<SuspendedTask, String> {
        let usual = Encoding::of(dialect);
        let other_build = Encoding { clears_last_uses: !usual.clears_last_uses, ..usual };
        let mut place_all = |encoding| {
            frames.iter().map(|frame| self.place(vm, frame, encoding)).collect::<Result<Vec<_>, _>>()
        };
        let placed = place_all(usual).or_else(|cause| place_all(other_build).map_err(|_| cause))?;
        let (innermost, callers) = placed.split_last().ok_or("it has no frames")?;
        if callers.iter().any(|caller| caller.is_preempted) {
            return Err("one of its frames is not in a call".into());
        }
        let (bytes, is_preempted) =
            (placed.iter().map(|frame| frame.code.frame_size as usize).sum(), innermost.is_preempted);
        if placed.len() > Budget::MAX_DEPTH as usize || !fits_on_stack(bytes) {
            return Err("its stack is too deep".into());
        }
        let mut block = Box::<[u128]>::new_uninit_slice(bytes / REGISTER);
        let start = block.as_mut_ptr().cast();
        let top = frames.into_iter().zip(placed).fold(None, |caller: Option<Frame>, (saved, placed)| {
            Some(lay_out(vm, caller.map_or(start, Frame::end), caller, saved, placed))
        });
        let request: &dyn std::any::Any = if is_preempted { &Preempted } else { &() };
        Ok(SuspendedTask::capture(start, top.expect("there is a frame"), max_depth, request))
    }

    fn place(&mut self, vm: &Vm, saved: &SavedFrame, encoding: Encoding) -> Result<Placed, String> {
        let verb = &saved.callee.code;
        assert_eq!(verb.form, Form::Restored);
        let (_, translation) = self
            .translations
            .entry((Rc::as_ptr(verb), encoding))
            .or_insert_with(|| (verb.clone(), Translation::new(vm, verb, encoding)));
        let main = translation.vectors.len() - 1;
        let number = saved.fork.map_or(Some(main), |fork| Some(fork as usize).filter(|&fork| fork < main));
        let number = number.ok_or("it is in a fork that its verb does not have")?;
        let (vector, code) = (&translation.vectors[number], vectors_of(verb)[number].clone());
        let Progress { operands, temp, pc, .. } = saved.progress;
        let mut registers = variables(&code, saved.variables);
        if *pc == 0 && operands.is_empty() {
            return Ok(Placed { code, instruction: 0, registers, is_preempted: true });
        }
        let name = &saved.callee.names;
        let point =
            vector.by_pc.get(pc).ok_or_else(|| format!("verb \"{name}\" has no call that ends at {pc}"))?;
        let live_end = code.instructions[point.instruction].live_end();
        registers.resize((live_end - VARIABLES_START as usize) / REGISTER, Value::ZERO);
        fill_temporaries(&mut registers, vector, &code, &vector.waits.stack(point), operands)
            .ok_or_else(|| format!("the stack of verb \"{name}\" does not fit its code"))?;
        if let Some(kept) = point.kept {
            store(&mut registers, kept, temp);
        }
        Ok(Placed {
            code,
            instruction: point.instruction,
            registers,
            is_preempted: matches!(point.site, Site::Loop(_)),
        })
    }
}

/// The saved variables are matched by name, since formats differ in which are predefined.
fn variables(code: &Code, saved: &[(Str, Value)]) -> Vec<Value> {
    let by_name: std::cell::LazyCell<HashMap<_, _>, _> = std::cell::LazyCell::new(|| {
        saved.iter().map(|(name, value)| (name.to_ascii_lowercase(), value)).collect()
    });
    let variable = |(number, name): (usize, &Str)| match saved.get(number) {
        Some((saved_name, value)) if saved_name.eq_ignore_case(name) => value.clone(),
        _ if let Some(value) = by_name.get(&name.to_ascii_lowercase()) => (*value).clone(),
        _ => code
            .program
            .predefined_variable(number as VarId)
            .and_then(type_constant)
            .unwrap_or(Value::Unbound),
    };
    code.program.variables.iter().enumerate().map(variable).collect()
}

/// A constant is in the code already.
fn store(registers: &mut [Value], operand: Operand, value: &Value) {
    if operand.is_register() {
        registers[(operand.offset() - VARIABLES_START as usize) / REGISTER] = value.clone();
    }
}

/// None if `entries` is not what the classic code would have had.
fn fill_temporaries(
    registers: &mut [Value],
    vector: &Vector,
    code: &Code,
    stack: &[&Slot],
    entries: &[StackEntry],
) -> Option<()> {
    let mut is_exit = false;
    for (slot, entry) in stack.iter().zip(entries) {
        match (slot, entry) {
            (Slot::Catch(handlers), StackEntry::Catch(count)) if *handlers as i64 == *count => {}
            (Slot::Finally(id), StackEntry::Finally(offset)) if vector.handler(*id) == *offset => {}
            (Slot::Handler(id), StackEntry::Value(Value::Int(offset))) if vector.handler(*id) == *offset => {}
            (Slot::Cursor(cursor), StackEntry::Clear) => store(registers, *cursor, &Value::Unbound),
            (Slot::List(items), StackEntry::Value(list)) => store(registers, items[0], list),
            (Slot::Reason(why), StackEntry::Value(value)) => {
                is_exit = value.as_int() == Some(reason::EXIT);
                store(registers, *why, value);
            }
            (Slot::Value(exit), StackEntry::Value(value)) if std::mem::take(&mut is_exit) => {
                store(registers, *exit, &vector.exits(code).find(|(_, classic)| classic == value)?.0);
            }
            (Slot::Value(operand) | Slot::Cursor(operand), StackEntry::Value(value)) => {
                store(registers, *operand, value)
            }
            _ => return None,
        }
    }
    (stack.len() == entries.len()).then_some(())
}

fn lay_out(vm: &Vm, place: *mut Value, caller: Option<Frame>, saved: SavedFrame, placed: Placed) -> Frame {
    // `args` and the command's variables have registers, so the frame needs neither.
    let mut extra = Extra::new(saved.callee, saved.this, List::new());
    (extra.command, extra.continuation) = (Some(vm.no_command.clone()), saved.continuation);
    let frame = Frame::push_owning(place, caller, saved.player, extra);
    let header = frame.header();
    (header.code, header.programmer, header.unthreaded) =
        (Rc::as_ptr(&placed.code), saved.programmer, !saved.is_threaded);
    frame.go_to(placed.instruction);
    for (index, value) in placed.registers.into_iter().enumerate() {
        frame.initialize(VARIABLES_START as usize + index * REGISTER, value);
    }
    frame
}
