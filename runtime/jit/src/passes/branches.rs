//! Where both sides of a branch only work out a few integers, computes both and chooses, so nothing is mispredicted.

use crate::hir::cfg::Cfg;
use crate::hir::effects::{self, Freedom};
use crate::hir::fold::Cursor;
use crate::hir::{Block, Function, IntOp, Node, Op, types};

const MOST_OPERATIONS: usize = 4;
const MOST_CHOICES: usize = 2;

struct Side {
    work: Vec<Node>,
    ticks: i64,
    to: Block,
    passed: Vec<Node>,
}

fn is_cheap_and_safe(function: &Function, node: Node) -> bool {
    match function[node].op {
        Op::Int(IntOp::Divide | IntOp::Remainder | IntOp::FlooredRemainder) => {
            function.word(function[node].args[1]).is_some()
        }
        op => effects::of(op).freedom == Freedom::Speculative,
    }
}

fn side(function: &Function, block: Block) -> Option<Side> {
    let (&jump, rest) = function[block].nodes.split_last()?;
    let Op::Jump(to) = function[jump].op else { return None };
    let mut side = Side { work: Vec::new(), ticks: 0, to, passed: function[jump].args.to_vec() };
    for &node in rest {
        match function[node].op {
            Op::Charge(ticks) => side.ticks += ticks,
            _ if is_cheap_and_safe(function, node) && side.work.len() < MOST_OPERATIONS => {
                side.work.push(node)
            }
            _ => return None,
        }
    }
    Some(side)
}

fn can_choose(function: &Function, a: &Side, b: &Side) -> bool {
    let differing = || a.passed.iter().zip(&b.passed).filter(|(x, y)| x != y);
    let is_word =
        |(x, y): (&Node, &Node)| matches!(function.types(*x) | function.types(*y), types::INT | types::OBJ);
    a.to == b.to && differing().all(is_word) && differing().count() <= MOST_CHOICES
}

pub fn select_instead(function: &mut Function) {
    for block in Cfg::of(function).order {
        let branch = function.terminator(block);
        let Op::Branch(if_true, if_false) = function[branch].op else { continue };
        let Some((a, b)) = side(function, if_true).zip(side(function, if_false)) else { continue };
        if !can_choose(function, &a, &b) {
            continue;
        }
        let (condition, origin) = (function[branch].args[0], function[branch].origin);
        function[block].nodes.pop();
        a.work.iter().chain(&b.work).for_each(|node| function.append(block, *node));
        let mut cursor = Cursor { function, block, origin };
        let chosen: Vec<Node> = a
            .passed
            .iter()
            .zip(&b.passed)
            .map(|(x, y)| cursor.emit(Op::Select, &[condition, *x, *y]))
            .collect();
        match a.ticks == b.ticks {
            true => cursor.emit(Op::Charge(a.ticks), &[]),
            false => cursor.emit(Op::ChargeEither(a.ticks, b.ticks), &[condition]),
        };
        cursor.append(Op::Jump(a.to), &chosen, None);
    }
}
