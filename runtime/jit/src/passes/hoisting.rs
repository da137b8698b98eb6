//! Moves out of loops what is the same on every turn.
//!
//! A check that moves takes the snapshot of the loop's anchor. It may then fail although the loop would have ended
//! before reaching it. That costs only an exit, after which the loop keeps such checks inside.

use stampede_vm::tier::{ExitReason, Resume};

use super::folding::fold_constants;
use super::inference::infer_types;
use crate::hir::cfg::{Cfg, Loop};
use crate::hir::effects::{self, Freedom};
use crate::hir::{Block, Exit, Function, Node, Op, types};

/// The exit for `op` once it is before the loop, if the loop allows that.
fn exit_at_anchor(function: &Function, around: &Loop, op: Op) -> Option<Exit> {
    let anchor = function[around.preheader]
        .nodes
        .iter()
        .rev()
        .map(|node| &function[*node])
        .find(|it| matches!(it.op, Op::Anchor { .. }))?;
    let reason = match (anchor.op, op) {
        (Op::Anchor { takes_guards, .. }, Op::Guard(_)) => takes_guards.then_some(ExitReason::LoopTypes),
        (Op::Anchor { takes_checks, .. }, _) => takes_checks.then_some(ExitReason::LoopSubscripts),
        _ => None,
    }?;
    Some(Exit { resume: Resume::Before { reason, teaches: true }, ..*anchor.exit.clone()? })
}

fn put_before(function: &mut Function, around: &Loop, node: Node) {
    let nodes = &mut function[around.preheader].nodes;
    nodes.insert(nodes.len() - 1, node);
    function[node].block = Some(around.preheader);
}

fn on_every_turn<'a>(cfg: &'a Cfg, around: &'a Loop) -> impl Iterator<Item = Block> + 'a {
    around.blocks.iter().copied().filter(|block| cfg.dominates(*block, around.latch))
}

/// Guards on the way in the variables that every turn guards, so that a loop that keeps their types need not.
pub fn speculate_on_loop_types(function: &mut Function) {
    let cfg = Cfg::of(function);
    let mut has_speculated = false;
    for around in &cfg.loops {
        let jump = function.terminator(around.preheader);
        let nodes: Vec<Node> =
            on_every_turn(&cfg, around).flat_map(|block| function[block].nodes.clone()).collect();
        for node in nodes {
            let op @ Op::Guard(wanted) = function[node].op else { continue };
            let guarded = function.root(function[node].args[0]);
            let Some(position) = function[around.header].parameters.iter().position(|it| *it == guarded)
            else {
                continue;
            };
            let first = function[jump].args[position];
            let possible = function.types(first);
            if let Some(exit) = exit_at_anchor(function, around, op)
                .filter(|_| !types::within(possible, wanted) && possible & wanted != 0)
            {
                let guard = function.create(op, &[first], Some(exit), function[jump].origin);
                put_before(function, around, guard);
                function[jump].args[position] = guard;
                has_speculated = true;
            }
        }
    }
    if has_speculated {
        infer_types(function);
        fold_constants(function);
    }
}

pub fn hoist_invariants(function: &mut Function) {
    let cfg = Cfg::of(function);
    for around in &cfg.loops {
        let written = around.writes(function);
        for block in on_every_turn(&cfg, around) {
            for node in std::mem::take(&mut function[block].nodes) {
                let (op, has_exit) = (function[node].op, function[node].exit.is_some());
                let effects = effects::of(op);
                let is_outside =
                    |operand: &Node| function[*operand].block.is_none_or(|home| !cfg.is_inside(home, around));
                let is_invariant = effects.freedom <= Freedom::Movable
                    && !effects.reads.overlaps(written)
                    && function[node].args.iter().all(is_outside);
                let exit = (is_invariant && has_exit).then(|| exit_at_anchor(function, around, op)).flatten();
                if is_invariant && has_exit == exit.is_some() {
                    function[node].exit = exit.map(Box::new);
                    put_before(function, around, node);
                } else {
                    function[block].nodes.push(node);
                }
            }
        }
    }
}
