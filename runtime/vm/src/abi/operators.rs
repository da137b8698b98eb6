//! Operators on values of any type.

use std::mem::ManuallyDrop;

use stampede_value::{Error, Value};

use super::values::values;
use crate::bytecode::{Intrinsic, Opcode};
use crate::exec::convention::Parts;
use crate::exec::edits::{self, Held, Piece, Subject};
use crate::exec::interpreter as meanings;
use crate::exec::machine::Vm;

pub extern "C" fn are_equal(vm: &Vm, a: Parts, b: Parts) -> u64 {
    meanings::are_alike(vm, &a.value(), &b.value()).into()
}

pub type Operator = extern "C" fn(&Vm, Parts, Parts, u64) -> Parts;

/// The function for an operation that only computes a result. It takes operands `a` and `b`, and then the
/// instruction's `detail`, or for an `Index` its `when`.
pub fn operator(op: Opcode) -> Option<Operator> {
    macro_rules! operators {
        (|$vm:ident, $a:ident, $b:ident, $detail:ident| $($op:ident => $meaning:expr;)*) => {
            match op {
                $(Opcode::$op => {
                    #[allow(unused_variables, reason = "few need all four")]
                    extern "C" fn run($vm: &Vm, a: Parts, b: Parts, $detail: u64) -> Parts {
                        let ($a, $b): (&Value, &Value) = (&a.value(), &b.value());
                        // Indexing a waif calls a verb.
                        if Opcode::$op == Opcode::Index && $a.as_waif().is_some() {
                            return Parts::UNKNOWN;
                        }
                        Parts::of_attempt(|| $meaning)
                    }
                    Some(run as Operator)
                })*
                _ => None,
            }
        };
    }
    operators! { |vm, a, b, detail|
        Subtract => meanings::subtract(vm, a, b);
        Multiply => meanings::multiply(vm, a, b);
        Divide => meanings::divide(vm, a, b);
        Modulo => meanings::modulo(vm, a, b);
        Power => meanings::raised(vm, a, b);
        BitAnd => meanings::bits(Opcode::BitAnd, a, b);
        BitOr => meanings::bits(Opcode::BitOr, a, b);
        BitXor => meanings::bits(Opcode::BitXor, a, b);
        ShiftLeft => meanings::bits(Opcode::ShiftLeft, a, b);
        ShiftRight => meanings::bits(Opcode::ShiftRight, a, b);
        Complement => meanings::bits(Opcode::BitXor, a, &Value::Int(-1));
        Negate => meanings::negated(a);
        Order => meanings::is_ordered(vm, detail as u8, a, b).map(Value::flag);
        In => meanings::position_in(vm, a, b);
        Index => meanings::item_of(a, b, detail != 0);
        First => meanings::first_of(a);
        Last => meanings::last_of(a);
        ForStart => Ok(meanings::cursor_at_start(a));
    }
}

/// An operation that gives a changed copy of its first operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Edit {
    Add,
    Slice,
    SetIndex,
    SetRange,
    /// A list literal, with a bit for each operand that is spliced.
    Splice(u32),
    /// `{@list[offset + 1..][..length], item}`, for a range inside the list.
    AppendToPart,
    Intrinsic(Intrinsic),
}

/// Repeats `$body` for each kind of edit, where `$edit` is a function from a detail back to an edit of that kind.
/// Gives the body's value for `$which`, and its detail. So each kind gets functions with the others left out.
macro_rules! for_each_edit {
    ($which:expr, |$edit:ident| $body:block) => {{
        macro_rules! kind {
            (|$detail:pat_param| $value:expr) => {{
                #[inline(always)]
                fn $edit($detail: u64) -> Edit {
                    $value
                }
                $body
            }};
        }
        use crate::bytecode::Intrinsic::{
            ListAppend, ListDelete, ListInsert, ListSet, MapDelete, SetAdd, SetRemove,
        };
        match $which {
            Edit::Add => (kind!(|_| Edit::Add), 0),
            Edit::Slice => (kind!(|_| Edit::Slice), 0),
            Edit::SetIndex => (kind!(|_| Edit::SetIndex), 0),
            Edit::SetRange => (kind!(|_| Edit::SetRange), 0),
            Edit::AppendToPart => (kind!(|_| Edit::AppendToPart), 0),
            Edit::Splice(spliced) => (kind!(|spliced| Edit::Splice(spliced as u32)), spliced.into()),
            Edit::Intrinsic(ListAppend) => (kind!(|_| Edit::Intrinsic(ListAppend)), 0),
            Edit::Intrinsic(ListInsert) => (kind!(|_| Edit::Intrinsic(ListInsert)), 0),
            Edit::Intrinsic(ListDelete) => (kind!(|_| Edit::Intrinsic(ListDelete)), 0),
            Edit::Intrinsic(ListSet) => (kind!(|_| Edit::Intrinsic(ListSet)), 0),
            Edit::Intrinsic(SetAdd) => (kind!(|_| Edit::Intrinsic(SetAdd)), 0),
            Edit::Intrinsic(SetRemove) => (kind!(|_| Edit::Intrinsic(SetRemove)), 0),
            Edit::Intrinsic(MapDelete) => (kind!(|_| Edit::Intrinsic(MapDelete)), 0),
            Edit::Intrinsic(other) => unreachable!("{other:?} edits nothing"),
        }
    }};
}
pub(super) use for_each_edit;

impl Edit {
    /// It is an error only if the instruction would raise that one.
    #[inline(always)]
    pub(super) fn apply(self, vm: &Vm, subject: Held, others: &[Value]) -> Option<Result<Value, Error>> {
        let limits = &vm.limits;
        Some(match self {
            Edit::Add if subject.get().is_heap() => edits::concatenate(vm, subject, &others[0], || 0),
            Edit::Add => meanings::add_numbers(vm, subject.get(), &others[0]),
            Edit::Slice => edits::slice(subject, &others[0], &others[1]),
            Edit::SetIndex => edits::set_index(limits, subject, &others[0], &others[1]),
            Edit::SetRange => edits::set_range(limits, subject, &others[0], &others[1], &others[2]),
            Edit::Splice(spliced) => {
                let piece = |at: usize| {
                    let value = at.checked_sub(1).map_or(subject.get(), |at| &others[at]);
                    if spliced >> at & 1 == 1 { Piece::Splice(value) } else { Piece::Item(value) }
                };
                let extends = spliced & 1 == 1 && subject.is_given;
                edits::splice(limits, extends.then_some(subject), (0..others.len() + 1).map(piece))
            }
            Edit::AppendToPart => {
                let (offset, length) = (others[0].as_int()? as usize, others[1].as_int()? as usize);
                edits::append_to_part(limits, subject, offset..offset + length, &others[2])
            }
            Edit::Intrinsic(which) => {
                Ok(edits::intrinsic(limits, which, subject, &others[0], others.get(1))?)
            }
        })
    }

    /// The function that makes it, and what to pass as that one's `detail`.
    pub fn function(self) -> (EditFn, u64) {
        for_each_edit!(self, |edit| {
            unsafe extern "C" fn run(
                vm: &Vm,
                first: *mut Value,
                count: usize,
                is_given: u64,
                detail: u64,
            ) -> Parts {
                // SAFETY: passed on to the caller.
                unsafe { make(edit(detail), vm, first, count, is_given != 0) }
            }
            run as EditFn
        })
    }
}

/// Takes the operands, their number, whether the first is given, and a detail. It may overwrite the first.
pub type EditFn = unsafe extern "C" fn(&Vm, *mut Value, usize, u64, u64) -> Parts;

#[inline(always)]
unsafe fn make(edit: Edit, vm: &Vm, first: *mut Value, count: usize, is_given: bool) -> Parts {
    // SAFETY: machine code has put `count` values there, and at least one.
    let others = unsafe { values(first.add(1), count - 1) };
    match edit.apply(vm, Held { place: first, is_given }, others) {
        Some(Ok(result)) => {
            if is_given {
                // SAFETY: it is what is left of the subject: 0, or all of it if the edit made a copy.
                ManuallyDrop::into_inner(crate::exec::frame::borrow(unsafe { &*first })).release();
            }
            Parts::of(result)
        }
        Some(Err(error)) => Parts::failure(error),
        None => Parts::UNKNOWN,
    }
}
