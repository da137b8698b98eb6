//! From finished SSA to Cranelift IR.

mod assembler;
mod calls;
mod collections;
mod context;
mod counts;
mod exits;
mod objects;
mod prune;
mod scalars;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, SourceLoc};
use cranelift_frontend::FunctionBuilderContext;
use stampede_vm::abi::offsets;
use stampede_vm::tier::{ExitTable, Status};

use crate::hir::cfg::Cfg;
use crate::hir::{Block, Function, Node, Op};
pub use assembler::{Target, build_preserving_thunk};
use context::{Lowered, Lowering};

/// The source location of code that no instruction is to blame for.
pub const NO_ORIGIN: u32 = u32::MAX - 1;

/// Fills `out`, and gives the table that its exits refer to. None if they would save too much.
pub fn lower(
    function: &Function,
    target: Target,
    out: &mut ir::Function,
    context: &mut FunctionBuilderContext,
) -> Option<Box<ExitTable>> {
    let cfg = Cfg::of(function);
    let plan = exits::Plan::of(function, &cfg)?;
    let mut l = Lowering::new(function, &cfg, plan, target, out, context);
    for &block in &cfg.order {
        l.enter(block);
        let mut nodes = &function[block].nodes[..];
        while let [node, later @ ..] = nodes {
            l.asm.builder.set_srcloc(SourceLoc::new(function[*node].origin));
            if function[*node].op == Op::Release {
                nodes = counts::release_run(&mut l, nodes);
                continue;
            }
            if let [check, rest @ ..] = later
                && let Some(result) = objects::look_up_or_exit(&mut l, *node, *check)
            {
                [*node, *check].into_iter().for_each(|same| l.define(same, result));
                nodes = rest;
                continue;
            }
            if let Some(result) = lower_instruction(&mut l, *node) {
                l.define(*node, result);
            }
            nodes = later;
        }
    }
    let table = exits::emit_all(l);
    prune::remove_unused_loads(out);
    Some(table)
}

fn lower_instruction(l: &mut Lowering, node: Node) -> Option<Lowered> {
    use Op::*;
    let args = &l.function[node].args[..];
    match l.function[node].op {
        Parameter
        | Constant(_)
        | Address(_)
        | Frame(_)
        | Register(_)
        | Argument(_)
        | Anchor { .. }
        | Keep
        | Release => {
            unreachable!("it is in no block by now")
        }
        TakeRegister(_) | ArgumentAt | Load(_) | LoadValue { .. } => return Some(objects::load(l, node)),
        Int(op) => return Some(scalars::integer(l, op, args[0], args[1])),
        Compare(_) | FloatCompare(_) | HasType(_) | Truth | Equal => return Some(scalars::test(l, node)),
        Float(_) | ToFloat | ToInt | Select | Retag(_) | FirstWord | TypeCode | Narrow(_) => {
            return Some(scalars::convert(l, node));
        }
        Guard(_) | Check(_) | Checked(_) | CheckFinite => return scalars::check(l, node),
        Bytes | Length | Item | Byte | ByteText => return Some(collections::read(l, node)),
        NewList => return Some(collections::new_list(l, args)),
        Join => return Some(collections::join(l, node)),
        Substring => return Some(collections::substring(l, node)),
        Append => return Some(collections::append(l, node)),
        Insert => return Some(collections::insert(l, node)),
        SetItem => return Some(collections::set_item(l, node)),
        Update { edit, depth, site } => return Some(collections::update(l, node, edit, depth, site)),
        Object { .. } | IsWizard | Slot { .. } | OwnPlace { .. } | Place { .. } | FindVerb { .. } => {
            return Some(objects::look_up(l, node));
        }
        SetSlot { site } => objects::set_slot(l, node, site),
        Helper(helper) => return Some(calls::helper(l, node, helper)),
        DirectBuiltin { .. } | Builtin { .. } => return Some(calls::builtin(l, node)),
        Call(offset) => return Some(calls::verb(l, node, offset)),
        WriteHeader { offset, caller, level, arguments } => {
            calls::write_header(l, args, [offset, caller], level, arguments)
        }
        StoreWord(offset) => {
            let word = l.word(args[0]);
            l.asm.store(word, l.frame, offset as i32);
        }
        Publish(offset) => l.store_value(args[0], l.frame, offset as i32),
        Ticks => return Some(Lowered::word(l.ticks)),
        Charge(_) | ChargeEither(..) | Poll(_) | Stress(_) | CheckDepth(_) => count_ticks(l, node),
        Retain => counts::retain(l, args[0]),
        Jump(to) => jump(l, to, args),
        Branch(if_true, if_false) => {
            let condition = l.condition(args[0]);
            let [if_true, if_false] = [if_true, if_false].map(|side| l.side(side));
            l.asm.ins().brif(condition, if_true, &[], if_false, &[]);
        }
        Return => {
            l.store_value(args[0], l.frame, offsets::FRAME_THIS);
            let results = [l.asm.word(Status::Returned as i64), l.ticks];
            l.asm.ins().return_(&results);
        }
        Leave => {
            let exit = l.exit(node);
            l.asm.jump(exit, &[]);
        }
    }
    None
}

fn jump(l: &mut Lowering, to: Block, args: &[Node]) {
    let mut words = Vec::new();
    for (&value, &parameter) in args.iter().zip(&l.function[to].parameters) {
        match l.function.types(parameter) {
            crate::hir::types::FLOAT if !l.passes_floats_as_bits(to) => words.push(l.float(value)),
            kinds if kinds.is_power_of_two() => words.push(l.word(value)),
            _ => words.extend(l.parts(value)),
        }
    }
    let block = l.joining(to, &mut words);
    l.asm.jump(block, &words);
}

fn count_ticks(l: &mut Lowering, node: Node) {
    let passes = match l.function[node].op {
        Op::Charge(ticks) => return l.ticks = l.asm.add(l.ticks, -ticks),
        Op::ChargeEither(if_true, if_false) => {
            let condition = l.condition(l.function[node].args[0]);
            let [if_true, if_false] = [if_true, if_false].map(|ticks| l.asm.word(ticks));
            let ticks = l.asm.ins().select(condition, if_true, if_false);
            return l.ticks = l.asm.ins().isub(l.ticks, ticks);
        }
        Op::Poll(needed) => {
            let address = l.asm.address(l.function.settings.tick_floor_address);
            let floor = l.asm.ins().atomic_load(I64, MemFlagsData::trusted(), address);
            let left = l.asm.add(l.ticks, -needed);
            l.asm.ins().icmp(IntCC::SignedGreaterThan, left, floor)
        }
        Op::Stress(period) => {
            let unpaid =
                l.function[node].exit.as_ref().map_or(0, |exit| l.function[exit.snapshot].unpaid_ticks);
            let (left, period) = (l.asm.add(l.ticks, -unpaid), l.asm.word(period.max(1).into()));
            l.asm.ins().urem(left, period)
        }
        Op::CheckDepth(levels) => {
            let depth = l.asm.load_narrow(ir::types::I16, l.frame, offsets::FRAME_DEPTH);
            let deepest = l.asm.add(depth, levels.into());
            let limit = l.asm.load_narrow(ir::types::I32, l.vm, offsets::VM_UNCHECKED_DEPTH);
            l.asm.ins().icmp(IntCC::UnsignedLessThan, deepest, limit)
        }
        other => unreachable!("{other:?} counts nothing"),
    };
    l.exit_unless(passes, node);
}
