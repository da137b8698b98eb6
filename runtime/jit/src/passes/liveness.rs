//! Where each value that may be on the heap is still needed, by an operation or by a snapshot.

use fixedbitset::FixedBitSet;

use crate::hir::cfg::Cfg;
use crate::hir::{Block, Function, Node, types};

/// Values are numbered by root, so all the names of one count as one.
pub struct Liveness {
    /// By number.
    pub values: Vec<Node>,
    numbers: Vec<Option<u32>>,
    in_snapshots: Vec<Vec<u32>>,
    /// Not counting the block's parameters.
    at_start: Vec<FixedBitSet>,
}

impl Liveness {
    pub fn of(function: &Function, cfg: &Cfg) -> Liveness {
        let all = cfg
            .order
            .iter()
            .flat_map(|block| function[*block].parameters.iter().chain(&function[*block].nodes));
        let is_counted =
            |node: &Node| function.types(*node) & types::HEAP != 0 && function.root(*node) == *node;
        let values: Vec<Node> = all.copied().filter(is_counted).collect();
        let mut numbers = vec![None; function.instructions.len()];
        values.iter().zip(0..).for_each(|(value, number)| numbers[value.index()] = Some(number));
        let in_snapshots = function.snapshots.iter().map(|snapshot| {
            let mut used = Vec::new();
            for &value in &snapshot.values {
                function.for_each_ingredient(value, &mut |part| {
                    used.extend(numbers[function.root(part).index()])
                });
            }
            used
        });
        let mut liveness = Liveness {
            in_snapshots: in_snapshots.collect(),
            at_start: vec![FixedBitSet::with_capacity(values.len()); function.blocks.len()],
            values,
            numbers,
        };
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in cfg.order.iter().rev() {
                let mut live = liveness.at_end(function, block);
                function[block]
                    .nodes
                    .iter()
                    .rev()
                    .for_each(|node| liveness.step_back(function, *node, &mut live));
                function[block]
                    .parameters
                    .iter()
                    .filter_map(|node| liveness.own_number(*node))
                    .for_each(|it| live.remove(it));
                has_changed |=
                    cfg.loop_headed_by(block).is_some() && live != liveness.at_start[block.index()];
                liveness.at_start[block.index()] = live;
            }
        }
        liveness
    }

    /// That of the value that an instruction defines, if it is not just another name for one.
    pub fn own_number(&self, node: Node) -> Option<usize> {
        self.numbers.get(node.index()).copied().flatten().map(|number| number as usize)
    }

    pub fn number(&self, function: &Function, value: Node) -> Option<usize> {
        self.own_number(function.root(value))
    }

    pub fn at_start(&self, block: Block) -> &FixedBitSet {
        &self.at_start[block.index()]
    }

    pub fn at_end(&self, function: &Function, block: Block) -> FixedBitSet {
        let mut live = FixedBitSet::with_capacity(self.values.len());
        function.successors(block).iter().for_each(|next| live.union_with(self.at_start(*next)));
        live
    }

    /// Turns what is live after an instruction into what is live before it.
    pub fn step_back(&self, function: &Function, node: Node, live: &mut FixedBitSet) {
        if let Some(own) = self.own_number(node) {
            live.remove(own);
        }
        live.extend(function[node].args.iter().filter_map(|operand| self.number(function, *operand)));
        if let Some(exit) = &function[node].exit {
            live.extend(self.in_snapshots[exit.snapshot.0 as usize].iter().map(|number| *number as usize));
        }
    }
}
