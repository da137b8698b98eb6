//! Simplifies each operation with what inference has found, and drops the ways that cannot be taken.

use super::inference::infer_types;
use crate::hir::cfg::Cfg;
use crate::hir::fold::{Cursor, Folded, fold};
use crate::hir::{Block, Function, Op, effects};

/// Each round that drops a way may narrow the types for another.
const MOST_ROUNDS: usize = 3;

pub fn fold_constants(function: &mut Function) {
    for _ in 0..MOST_ROUNDS {
        let mut has_dropped_a_way = false;
        for block in Cfg::of(function).order {
            has_dropped_a_way |= fold_block(function, block);
        }
        function.apply_replacements();
        if !has_dropped_a_way {
            return;
        }
        infer_types(function);
    }
}

fn fold_block(function: &mut Function, block: Block) -> bool {
    for node in std::mem::take(&mut function[block].nodes) {
        function.resolve_args(node);
        function[node].types = effects::result_types(function, node);
        let (op, args, origin) = (function[node].op, function[node].args.clone(), function[node].origin);
        let mut cursor = Cursor { function, block, origin };
        if let Op::Branch(if_true, if_false) = op
            && let Some(known) = cursor.function.word(args[0])
        {
            cursor.append(Op::Jump(if known != 0 { if_true } else { if_false }), &[], None);
            return true;
        }
        match fold(&mut cursor, op, &args) {
            Folded::No => function.append(block, node),
            Folded::To(simpler) => function.replace(node, simpler),
            Folded::Exits => {
                let exit = cursor.function[node].exit.take().map(|exit| *exit);
                cursor.append(Op::Leave, &[], exit);
                return true;
            }
        }
    }
    false
}
