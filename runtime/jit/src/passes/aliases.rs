//! The names that guards have given each value, for finding the narrowest that holds at a point.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::hir::cfg::Cfg;
use crate::hir::{Block, Function, Node, Op};

/// Instructions must be noted in the order of the blocks, and asked about no earlier.
#[derive(Default)]
pub struct Aliases(HashMap<Node, SmallVec<[Node; 2]>>);

impl Aliases {
    pub fn note(&mut self, function: &Function, node: Node) {
        if matches!(function[node].op, Op::Guard(_) | Op::Narrow(_)) {
            self.0.entry(function.root(node)).or_default().push(node);
        }
    }

    pub fn narrowest(&self, function: &Function, cfg: &Cfg, value: Node, block: Block) -> Node {
        if function.types(value).is_power_of_two() {
            return value;
        }
        let names = self.0.get(&function.root(value)).into_iter().flatten();
        names.fold(value, |best, &name| {
            let (known, narrower) = (function.types(best), function.types(name));
            let is_better = narrower != known && narrower & !known == 0;
            if is_better && function[name].block.is_some_and(|home| cfg.dominates(home, block)) {
                name
            } else {
                best
            }
        })
    }
}
