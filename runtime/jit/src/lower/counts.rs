//! Raising and lowering reference counts, by the rules in `stampede_value`: a count with its top bit set never changes.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{InstBuilder, Value};
use stampede_value::layout;
use stampede_vm::abi::values;

use super::context::Lowering;
use crate::hir::types::{self, TypeSet};
use crate::hir::{Node, Op};

fn if_on_heap(
    l: &mut Lowering,
    tag: Value,
    possible: TypeSet,
    body: impl FnOnce(&mut Lowering, cranelift_codegen::ir::Block),
) {
    let (done, was_cold) = (l.asm.block(), l.asm.is_cold());
    if !types::within(possible, types::HEAP) {
        let is_on_heap = l.asm.tag_within(tag, possible, types::HEAP);
        l.asm.continue_if(is_on_heap, done);
    }
    body(l, done);
    l.asm.jump(done, &[]);
    l.asm.enter(done, was_cold);
}

fn raise(l: &mut Lowering, block: Value) {
    let count = l.asm.load(I32, block, 0);
    let shift = l.asm.word(layout::PINNED_COUNT_BIT.into());
    let is_pinned = l.asm.ins().ushr(count, shift);
    let raised = l.asm.add(count, 1);
    let raised = l.asm.ins().isub(raised, is_pinned);
    l.asm.store(raised, block, 0);
}

pub fn retain(l: &mut Lowering, value: Node) {
    let possible = l.function.types(value);
    if possible & types::HEAP == 0 {
        return;
    }
    let [tag, payload] = l.parts(value);
    match types::within(possible, types::HEAP) {
        true => raise(l, payload),
        false => if_on_heap(l, tag, possible, |l, _| raise(l, payload)),
    }
}

pub fn release_parts(l: &mut Lowering, [tag, payload]: [Value; 2], possible: TypeSet) {
    if possible & types::HEAP == 0 {
        return;
    }
    if_on_heap(l, tag, possible, |l, done| {
        let (count, last) = (l.asm.load(I32, payload, 0), l.asm.block());
        let is_shared = l.asm.compare(IntCC::SignedGreaterThan, count, 1);
        l.asm.continue_if(is_shared, last);
        let lowered = l.asm.add(count, -1);
        l.asm.store(lowered, payload, 0);
        l.asm.jump(done, &[]);
        l.asm.enter(last, true);
        match possible & types::HEAP {
            types::STR => {
                l.call_rarely(stampede_value::Value::drop_text as *const () as usize, &[payload], 0)
            }
            types::LIST => {
                l.call_rarely(stampede_value::Value::drop_list as *const () as usize, &[payload], 0)
            }
            _ => l.call_rarely(stampede_value::Value::drop_parts as *const () as usize, &[tag, payload], 0),
        };
    });
}

/// Lowers the releases that `nodes` start with, and gives the rest. Outside a loop several share a call, for size.
pub fn release_run<'a>(l: &mut Lowering, nodes: &'a [Node]) -> &'a [Node] {
    let function = l.function;
    let (run, rest) =
        nodes.split_at(nodes.iter().take_while(|node| function[**node].op == Op::Release).count());
    let released: Vec<Node> = run
        .iter()
        .map(|node| function[*node].args[0])
        .filter(|it| function.types(*it) & types::HEAP != 0)
        .collect();
    for group in released.chunks(if l.is_in_loop { 1 } else { 3 }) {
        let words: Vec<Value> = group.iter().flat_map(|value| l.parts(*value)).collect();
        match group {
            [only] => release_parts(l, [words[0], words[1]], function.types(*only)),
            [_, _] => drop(l.asm.call(values::release_two as *const () as usize, &words, 0)),
            _ => drop(l.asm.call(values::release_three as *const () as usize, &words, 0)),
        }
    }
    rest
}
