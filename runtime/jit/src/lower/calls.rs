//! Calls of helpers, built-ins and verbs.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::abi::{Parts, calls, offsets, values};
use stampede_vm::tier::Status;

use super::collections::is_given_word;
use super::context::{Lowered, Lowering};
use crate::hir::helpers::{Helper, Parameter, Returns};
use crate::hir::{Arguments, Node, Op, effects};

/// The result of a call that can fail. It exits then, if the instruction has an exit.
pub fn unless_failed(l: &mut Lowering, node: Node, tag: Value, payload: Value) -> Lowered {
    if l.function[node].exit.is_some() {
        let has_value = l.asm.compare(IntCC::NotEqual, tag, Parts::FAILED as i64);
        l.exit_unless(has_value, node);
    }
    if l.function.confirms_types {
        let inferred = l.asm.word(l.function.types(node).into());
        l.asm.call(values::confirm_type as *const () as usize, &[tag, inferred], 0);
    }
    Lowered::parts(tag, payload)
}

pub fn helper(l: &mut Lowering, node: Node, helper: Helper) -> Lowered {
    let signature = helper.signature();
    let mut operands = &l.function[node].args[..];
    let mut take = |count| operands.split_off(..count).expect("the helper has its operands");
    let mut words = Vec::new();
    for parameter in signature.parameters {
        match parameter {
            Parameter::Vm => words.push(l.vm),
            Parameter::Word => words.push(l.word(take(1)[0])),
            Parameter::Parts => words.extend(l.parts(take(1)[0])),
            Parameter::Two => words.push(l.lay_out(take(2))),
            Parameter::All => {
                let all = &l.function[node].args;
                words.extend([l.lay_out(all), l.asm.word(all.len() as i64)]);
            }
            Parameter::IsGiven => words.push(is_given_word(l, node)),
            Parameter::Detail => words.push(l.asm.word(signature.detail as i64)),
        }
    }
    let result_count = match signature.returns {
        Returns::Nothing => 0,
        Returns::Word(_) => 1,
        Returns::Pair | Returns::Parts(_) => 2,
    };
    match l.asm.call(signature.address, &words, result_count)[..] {
        [first, second] if matches!(signature.returns, Returns::Pair) => Lowered::parts(first, second),
        [tag, payload] => unless_failed(l, node, tag, payload),
        [word] => Lowered::word(word),
        _ => Lowered::word(l.vm),
    }
}

/// The address and the number of arguments that are in memory already.
fn arguments_in_memory(l: &mut Lowering, shape: Arguments, operands: &[Node]) -> Option<[Value; 2]> {
    match shape {
        Arguments::Listed => None,
        Arguments::Spread => {
            let list = l.word(operands[0]);
            Some([l.asm.add(list, layout::ITEMS.into()), l.asm.length_of(list)])
        }
        Arguments::Outermost => Some([
            l.asm.load(I64, l.frame, offsets::FRAME_ARGS),
            l.asm.load_narrow(I32, l.frame, offsets::FRAME_ARG_COUNT),
        ]),
    }
}

pub fn builtin(l: &mut Lowering, node: Node) -> Lowered {
    let (op, args) = (l.function[node].op, &l.function[node].args);
    let (Op::DirectBuiltin { arguments, .. } | Op::Builtin { arguments, .. }) = op else {
        unreachable!("it is a built-in")
    };
    let [first, count] = arguments_in_memory(l, arguments, &args[1..])
        .unwrap_or_else(|| [l.lay_out(&args[1..]), l.asm.word(args.len() as i64 - 1)]);
    let frame_or_programmer = l.word(args[0]);
    let result = match op {
        Op::Builtin { id, .. } => {
            l.asm.store(l.ticks, l.vm, offsets::VM_TICKS);
            let id = l.asm.word(id.into());
            l.asm.call(
                calls::call_builtin as *const () as usize,
                &[l.vm, frame_or_programmer, id, first, count],
                2,
            )
        }
        Op::DirectBuiltin { entry, .. } => l.asm.call(entry.0, &[l.vm, first, count, frame_or_programmer], 2),
        _ => unreachable!("it is a built-in"),
    };
    if effects::spends_ticks(op) {
        l.ticks = l.asm.load(I64, l.vm, offsets::VM_TICKS);
    }
    unless_failed(l, node, result[0], result[1])
}

pub fn write_header(
    l: &mut Lowering,
    args: &[Node],
    [offset, caller]: [u32; 2],
    level: u32,
    shape: Arguments,
) {
    let (&[callee, code, programmer, this, player], operands) =
        args.split_first_chunk().expect("it has a header's values");
    let offset = offset as i32;
    let [first, count] = arguments_in_memory(l, shape, operands).unwrap_or_else(|| {
        let start = offset - operands.len() as i32 * layout::VALUE_SIZE;
        operands
            .iter()
            .zip(0..)
            .for_each(|(value, index)| l.store_value(*value, l.frame, start + index * layout::VALUE_SIZE));
        [l.asm.add(l.frame, start.into()), l.asm.word(operands.len() as i64)]
    });
    l.store_value(this, l.frame, offset + offsets::FRAME_THIS);
    l.store_value(player, l.frame, offset + offsets::FRAME_PLAYER);
    let outermost_depth = l.asm.load_narrow(I16, l.frame, offsets::FRAME_DEPTH);
    let depth = l.asm.shift_left(outermost_depth, offsets::DEPTH_SHIFT.into());
    let rest = l.asm.add(count, i64::from(level) << offsets::DEPTH_SHIFT | offsets::HAS_COMPILED_CALLER);
    for (word, field) in [
        (l.word(callee), offsets::FRAME_CALLEE),
        (l.word(code), offsets::FRAME_CODE),
        (first, offsets::FRAME_ARGS),
        (l.word(programmer), offsets::FRAME_PROGRAMMER),
        (l.asm.add(l.frame, caller.into()), offsets::FRAME_CALLER),
        (l.asm.word(0), offsets::FRAME_EXTRA),
        (l.asm.ins().iadd(depth, rest), offsets::FRAME_ARG_COUNT),
    ] {
        l.asm.store(word, l.frame, offset + field);
    }
}

pub fn verb(l: &mut Lowering, node: Node, offset: u32) -> Lowered {
    let code = l.word(l.function[node].args[0]);
    let (entry, frame) = (l.asm.load(I64, code, offsets::CODE_ENTRY), l.asm.add(l.frame, offset.into()));
    let outcome = l.asm.call_address(entry, &[l.vm, frame, l.ticks], 2);
    l.ticks = outcome[1];
    let has_returned = l.asm.compare(IntCC::Equal, outcome[0], Status::Returned as i64);
    let has_exit = l.function[node].exit.is_some();
    if has_exit {
        l.exit_unless(has_returned, node);
    }
    let [tag, payload] =
        [0, layout::PAYLOAD].map(|part| l.asm.load(I64, l.frame, offset as i32 + offsets::FRAME_THIS + part));
    if has_exit {
        return Lowered::parts(tag, payload);
    }
    let failed = l.asm.word(Parts::FAILED as i64);
    Lowered::parts(l.asm.ins().select(has_returned, tag, failed), payload)
}
