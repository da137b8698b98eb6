//! The message and value of a failed operation.
//!
//! Operations return a bare error code. The details are worked out here from their operands, and only
//! when a handler or a player will see them.

use Type::{Anon, Bool, Float, Int, List, Map, Obj, Waif};
use stampede_value::{Error, NOTHING, Str, Type, Value, layout};

use super::builtin::Stop;
use super::frame::Frame;
use super::machine::Vm;
use crate::bytecode::{Opcode, Operand, THIS};
use crate::tier::ProfiledInstruction;

const NUMBERS: &[Type] = &[Int, Float];
const KEYS: &[Type] = &[Type::Str, Int, Obj, Type::Err, Float, Anon, Waif, Bool];
const SEQUENCES: &[Type] = &[Type::Str, List, Map];
const SLICEABLE: &[Type] = &[List, Map, Type::Str];

/// The type that was found, and those that would have done.
type Mismatch = (Type, Vec<Type>);

impl Vm {
    pub(crate) fn describe(
        &self,
        frame: Frame,
        instruction: &ProfiledInstruction,
        error: Error,
    ) -> (Str, Value) {
        let (code, a) = (frame.code(), || frame.get(instruction.a));
        let detailed = match (error, instruction.op) {
            _ if !self.dialect().details_errors() => None,
            (Error::Type, _) => mismatch(frame, instruction).map(describe_mismatch),
            (Error::VarNf, Opcode::Load) => Some(not_found(
                error,
                &Value::Obj(NOTHING),
                &code.program.variables[instruction.aux as usize],
            )),
            (Error::PropNf, Opcode::GetProperty | Opcode::SetProperty) => {
                Some(not_found(error, a(), code.property_sites[instruction.aux as usize].name()))
            }
            (Error::PropNf | Error::VerbNf, Opcode::GetNamed | Opcode::SetNamed | Opcode::CallVerb) => {
                let name = frame.get(instruction.b).to_str();
                let is_waif_verb = error == Error::VerbNf && a().as_waif().is_some();
                Some(not_found(error, a(), &if is_waif_verb { Str::concat(b":", &name) } else { name }))
            }
            _ => None,
        };
        detailed.unwrap_or_else(|| (error.message().into(), Value::ZERO))
    }

    pub(crate) fn pass_failure(&self, frame: Frame, error: Error) -> Stop {
        if error != Error::VerbNf || !self.dialect().details_errors() {
            return error.into();
        }
        let receiver = match frame.get(THIS) {
            Value::Obj(id) => *id,
            Value::Waif(waif) => waif.class.get(),
            other => self.prototype(other).unwrap_or(NOTHING),
        };
        let name = &frame.callee().name;
        Stop::raise(
            error,
            format!("{error}: #{receiver}:{name}()"),
            Value::list([Value::Obj(receiver), name.clone().into()]),
        )
    }
}

fn not_found(error: Error, holder: &Value, name: &Str) -> (Str, Value) {
    let mut message = format!("{error}: ").into_bytes();
    let has_holder = holder.as_obj() != Some(NOTHING);
    if has_holder {
        holder.write_literal(&mut message);
        message.push(if error == Error::VerbNf { b':' } else { b'.' });
    }
    message.extend_from_slice(name);
    if has_holder && error == Error::VerbNf {
        message.extend_from_slice(b"()");
    }
    (message.into(), Value::list([holder.clone(), name.clone().into()]))
}

fn describe_mismatch((got, expected): Mismatch) -> (Str, Value) {
    let names: Vec<&str> = expected.iter().map(|expected| expected.name()).collect();
    let choices = match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    };
    // ToastStunt leaks the bit that marks its counted types into this list.
    let code = |expected: &Type| {
        let counted = [layout::STR, layout::LIST, layout::MAP, layout::ANON, layout::WAIF];
        Value::Int(
            expected.code() | if counted.contains(&(*expected as u64 | layout::HEAP_BIT)) { 0x80 } else { 0 },
        )
    };
    let value = Value::list([Value::list(expected.iter().map(code)), Value::Int(got.code())]);
    (format!("{} (expected {choices}; got {})", Error::Type, got.name()).into(), value)
}

fn mismatch(frame: Frame, instruction: &ProfiledInstruction) -> Option<Mismatch> {
    let type_of = |operand: Operand| {
        if operand.is_special() { List } else { frame.get(operand).type_of() }
    };
    let [a, b, c] = [instruction.a, instruction.b, instruction.c].map(type_of);
    let listed = || frame.code().operand_list(instruction).iter().copied();
    let first_outside = |allowed: &[Type]| if allowed.contains(&a) { b } else { a };
    let (got, expected): (Type, &[Type]) = match instruction.op {
        Opcode::Add => return Some(sum_mismatch(a, b)),
        Opcode::Subtract | Opcode::Multiply | Opcode::Divide | Opcode::Modulo => {
            (first_outside(NUMBERS), NUMBERS)
        }
        Opcode::Negate | Opcode::Fork => (a, NUMBERS),
        Opcode::BitAnd
        | Opcode::BitOr
        | Opcode::BitXor
        | Opcode::ShiftLeft
        | Opcode::ShiftRight
        | Opcode::Complement => (first_outside(&[Int]), &[Int]),
        Opcode::Order | Opcode::JumpIfOrder if NUMBERS.contains(&a) && NUMBERS.contains(&b) => return None,
        Opcode::Order | Opcode::JumpIfOrder => (b, &[a]),
        Opcode::In => (b, &[List, Map]),
        Opcode::Index if instruction.when => match a {
            Map => (b, KEYS),
            List => (b, &[Int]),
            _ => (a, &[List, Map, Waif]),
        },
        Opcode::Slice => return Some(range_mismatch(a, b, c)),
        Opcode::SetRange => match listed().map(type_of).collect::<Vec<_>>()[..] {
            [base, from, to, value] if base == value => return Some(range_mismatch(base, from, to)),
            [base, .., value] => (value, &[base]),
            _ => return None,
        },
        Opcode::First | Opcode::Last | Opcode::ForList => (a, SEQUENCES),
        Opcode::CheckList | Opcode::Scatter => (a, &[List]),
        Opcode::MakeList => {
            (listed().filter(|item| item.is_splice()).map(type_of).find(|got| *got != List)?, &[List])
        }
        Opcode::MapInsert => (b, KEYS),
        Opcode::ForRange => (if [Int, Obj].contains(&b) { a } else { b }, &[Int, Obj]),
        Opcode::GetNamed | Opcode::SetNamed if b != Type::Str => (b, &[Type::Str]),
        Opcode::GetProperty | Opcode::SetProperty | Opcode::GetNamed | Opcode::SetNamed => match a {
            Obj | Anon | Waif => return None,
            Type::Str => (a, &[Obj]),
            _ => (a, &[Type::Str]),
        },
        _ => return None,
    };
    Some((got, expected.to_vec()))
}

/// The left operand is taken to be the intended type.
fn sum_mismatch(left: Type, right: Type) -> Mismatch {
    match (left, right) {
        (Type::Str | Int | Float, _) => (right, vec![left]),
        (_, Type::Str | Int | Float) => (left, vec![right]),
        _ => (left, vec![Int, Float, Type::Str]),
    }
}

fn range_mismatch(base: Type, from: Type, to: Type) -> Mismatch {
    match base {
        Map => (if [List, Map, Anon].contains(&to) { to } else { from }, KEYS.to_vec()),
        List | Type::Str => (if to == Int { from } else { to }, vec![Int]),
        _ => (base, SLICEABLE.to_vec()),
    }
}
