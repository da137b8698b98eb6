//! Checks a chain of float arithmetic once, at its end.
//!
//! MOO raises an error wherever a result is not finite. An infinity or a NaN survives every operation but being a
//! divisor, so a later check can answer for an earlier one. It takes the earlier one's snapshot, and if it fails the
//! interpreter repeats the chain and finds the culprit. So nothing between the two may have an effect or an exit.

use crate::hir::cfg::Cfg;
use crate::hir::effects::{self, Freedom};
use crate::hir::{FloatOp, Function, Node, Op};

fn passes_on(function: &Function, result: Node, operand: Node) -> bool {
    match function[result].op {
        Op::Float(FloatOp::Divide) => function[result].args[0] == operand,
        Op::Float(_) => function[result].args.contains(&operand),
        _ => false,
    }
}

pub fn merge_checks(function: &mut Function) {
    for block in Cfg::of(function).order {
        let mut open: Option<Node> = None;
        for node in function[block].nodes.clone() {
            if function[node].op != Op::CheckFinite {
                let is_harmless = function[node].exit.is_none()
                    && effects::of(function[node].op).freedom <= Freedom::Movable;
                open = open.filter(|_| is_harmless);
                continue;
            }
            if let Some(earlier) = open.replace(node) {
                let result = function[node].args[0];
                let mut unchecked = function[earlier].args.clone();
                unchecked.retain(|number| !passes_on(function, result, *number));
                function[node].args.extend(unchecked);
                function[node].exit = function[earlier].exit.take();
            }
        }
        function.retain_nodes(block, |function, node| {
            function[node].op != Op::CheckFinite || function[node].exit.is_some()
        });
    }
}
