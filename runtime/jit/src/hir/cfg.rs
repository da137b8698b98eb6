//! The shape of a function: an order for its blocks, their dominators, and its loops.

use super::effects::{self, Memory};
use super::function::{Block, Function};

pub struct Loop {
    pub header: Block,
    /// The one block outside the loop that leads to it, and the one inside that goes round again.
    pub preheader: Block,
    pub latch: Block,
    /// In the order of [`Cfg::order`], inner loops' too.
    pub blocks: Vec<Block>,
}

impl Loop {
    pub fn writes(&self, function: &Function) -> Memory {
        let nodes = self.blocks.iter().flat_map(|block| &function[*block].nodes);
        nodes.fold(Memory::NONE, |all, node| all | effects::of(function[*node].op).writes)
    }

    fn is_tight(&self, function: &Function) -> bool {
        let mut nodes = self.blocks.iter().flat_map(|block| &function[*block].nodes);
        !nodes.any(|node| effects::of(function[*node].op).calls)
    }
}

pub struct Cfg {
    /// The blocks that can be reached, each after all that lead to it but for back edges.
    pub order: Vec<Block>,
    /// Inner loops first.
    pub loops: Vec<Loop>,
    predecessors: Vec<Vec<Block>>,
    rank: Vec<u32>,
    dominator: Vec<Block>,
    innermost_loop: Vec<Option<usize>>,
}

fn reverse_postorder(function: &Function) -> Vec<Block> {
    let mut is_seen = vec![false; function.blocks.len()];
    let mut finished = Vec::new();
    let mut path = vec![(Block::ENTRY, function.successors(Block::ENTRY))];
    while let Some((block, remaining)) = path.last_mut() {
        match remaining.pop() {
            Some(next) if std::mem::replace(&mut is_seen[next.index()], true) => {}
            Some(next) => path.push((next, function.successors(next))),
            None => {
                finished.push(*block);
                path.pop();
            }
        }
    }
    finished.reverse();
    finished
}

impl Cfg {
    pub fn of(function: &Function) -> Cfg {
        let count = function.blocks.len();
        let mut cfg = Cfg {
            order: reverse_postorder(function),
            loops: Vec::new(),
            predecessors: vec![Vec::new(); count],
            rank: vec![u32::MAX; count],
            dominator: vec![Block::ENTRY; count],
            innermost_loop: vec![None; count],
        };
        for (rank, &block) in cfg.order.iter().enumerate() {
            cfg.rank[block.index()] = rank as u32;
            function.successors(block).iter().for_each(|next| cfg.predecessors[next.index()].push(block));
        }
        // MOO has only structured loops, so a back edge never changes a dominator and one pass is enough.
        for rank in 1..cfg.order.len() {
            let block = cfg.order[rank];
            let forward =
                cfg.predecessors(block).iter().copied().filter(|from| !cfg.is_back_edge(*from, block));
            cfg.dominator[block.index()] =
                forward.reduce(|a, b| cfg.common_dominator(a, b)).unwrap_or(Block::ENTRY);
        }
        cfg.find_loops();
        cfg
    }

    fn common_dominator(&self, mut a: Block, mut b: Block) -> Block {
        while a != b {
            let later = if self.rank[a.index()] > self.rank[b.index()] { &mut a } else { &mut b };
            *later = self.dominator[later.index()];
        }
        a
    }

    fn find_loops(&mut self) {
        let mut last_visitor = vec![usize::MAX; self.rank.len()];
        for rank in (0..self.order.len()).rev() {
            let header = self.order[rank];
            let &[preheader, latch] = self.predecessors(header) else { continue };
            if !self.is_back_edge(latch, header) {
                continue;
            }
            let (mut blocks, mut pending) = (vec![header], vec![latch]);
            last_visitor[header.index()] = rank;
            while let Some(block) = pending.pop() {
                if std::mem::replace(&mut last_visitor[block.index()], rank) != rank {
                    blocks.push(block);
                    pending.extend(self.predecessors(block));
                }
            }
            blocks.sort_unstable_by_key(|block| self.rank[block.index()]);
            for block in &blocks {
                self.innermost_loop[block.index()].get_or_insert(self.loops.len());
            }
            self.loops.push(Loop { header, preheader, latch, blocks });
        }
    }

    /// In the order of [`order`](Self::order).
    pub fn predecessors(&self, block: Block) -> &[Block] {
        &self.predecessors[block.index()]
    }

    pub fn is_back_edge(&self, from: Block, to: Block) -> bool {
        self.rank[from.index()] >= self.rank[to.index()]
    }

    pub fn dominates(&self, earlier: Block, mut later: Block) -> bool {
        while self.rank[later.index()] > self.rank[earlier.index()] {
            later = self.dominator[later.index()];
        }
        earlier == later
    }

    /// An index into [`loops`](Self::loops).
    pub fn innermost_loop(&self, block: Block) -> Option<usize> {
        self.innermost_loop[block.index()]
    }

    /// For each loop, whether a turn makes no native call on its usual way.
    pub fn tight_loops(&self, function: &Function) -> Vec<bool> {
        self.loops.iter().map(|around| around.is_tight(function)).collect()
    }

    pub fn loop_headed_by(&self, block: Block) -> Option<&Loop> {
        self.innermost_loop(block).map(|index| &self.loops[index]).filter(|found| found.header == block)
    }

    pub fn is_inside(&self, block: Block, outer: &Loop) -> bool {
        outer.blocks.binary_search_by_key(&self.rank[block.index()], |it| self.rank[it.index()]).is_ok()
    }
}
