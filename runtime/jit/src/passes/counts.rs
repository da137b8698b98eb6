//! Places the changes to reference counts, from liveness.
//!
//! Machine code holds at most one reference to each value, from where it is made until its last use, however many
//! registers the interpreter would have it in. A last use that can take the reference is given it, which is what lets
//! an edit be in place. A value that is loaded needs no reference if what it was loaded from is sure to keep it
//! alive, and unchanged, for all of its life. Otherwise it is retained as soon as it is loaded.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use super::aliases::Aliases;
use super::liveness::Liveness;
use crate::hir::cfg::Cfg;
use crate::hir::effects::{self, Memory, Source, Use};
use crate::hir::{Block, Function, Holding, Node, Op, types};

/// A value that is loaded from deeper than this inside another is always retained.
const DEEPEST_LOAN: usize = 4;

pub fn place_counts(function: &mut Function) {
    let cfg = Cfg::of(function);
    let liveness = Liveness::of(function, &cfg);
    let hazards = Hazards::find(function, &cfg, &liveness);
    decide_holdings(function, &cfg, &liveness, &hazards);
    let mut owned = FixedBitSet::with_capacity(liveness.values.len());
    let is_owned = |number: &usize| {
        matches!(function[liveness.values[*number]].holding, Holding::Owned | Holding::Retained)
    };
    owned.extend((0..liveness.values.len()).filter(is_owned));
    let mut placer = Placer { function, cfg: &cfg, liveness: &liveness, owned, aliases: Aliases::default() };
    cfg.order.iter().for_each(|block| placer.place_in(*block));
}

fn container(function: &Function, value: Node) -> Option<Node> {
    let Source::Inside(position) = effects::of(function[value].op).source else { return None };
    Some(function.root(function[value].args[position]))
}

/// What can happen during the life of each loaded value.
struct Hazards {
    /// By number: the numbers of its container, that one's container, and so on.
    containers: Vec<SmallVec<[usize; DEEPEST_LOAN]>>,
    /// By number, a bit for each of those that is released or edited meanwhile.
    outlived: Vec<u8>,
    spans_a_write: FixedBitSet,
}

impl Hazards {
    fn find(function: &Function, cfg: &Cfg, liveness: &Liveness) -> Hazards {
        let containers_of = |value: &Node| {
            let outwards =
                std::iter::successors(container(function, *value), |inner| container(function, *inner));
            outwards.take(DEEPEST_LOAN).map_while(|outer| liveness.own_number(outer)).collect()
        };
        let mut hazards = Hazards {
            containers: liveness.values.iter().map(containers_of).collect(),
            outlived: vec![0; liveness.values.len()],
            spans_a_write: FixedBitSet::with_capacity(liveness.values.len()),
        };
        for &block in &cfg.order {
            let mut live = liveness.at_end(function, block);
            for &node in function[block].nodes.iter().rev() {
                let instruction = &function[node];
                hazards.note_live(&live, |outer| !live.contains(outer));
                let edited = (0..instruction.args.len())
                    .filter(|position| effects::use_of(instruction, *position) == Use::Accepts);
                let edited: SmallVec<[usize; 2]> = edited
                    .filter_map(|position| liveness.number(function, instruction.args[position]))
                    .filter(|number| !live.contains(*number))
                    .collect();
                liveness.step_back(function, node, &mut live);
                if !edited.is_empty() {
                    hazards.note_live(&live, |outer| edited.contains(&outer));
                }
                if effects::of(instruction.op).writes.overlaps(Memory::VALUES) {
                    hazards.spans_a_write.union_with(&live);
                }
            }
            hazards.note_live(&live, |outer| !live.contains(outer));
        }
        hazards
    }

    fn note_live(&mut self, live: &FixedBitSet, is_gone: impl Fn(usize) -> bool) {
        for number in live.ones() {
            for (depth, &outer) in self.containers[number].iter().enumerate() {
                self.outlived[number] |= u8::from(is_gone(outer)) << depth;
            }
        }
    }
}

fn holding_of(function: &Function, value: Node) -> Holding {
    let root = function.root(value);
    if function[root].op.floats() { Holding::Stable } else { function[root].holding }
}

fn loaded_holding(function: &Function, liveness: &Liveness, hazards: &Hazards, number: usize) -> Holding {
    let value = liveness.values[number];
    let loan = match (effects::of(function[value].op).source, container(function, value)) {
        (Source::Stable, _) => Holding::Stable,
        (Source::World, _) => Holding::World,
        (Source::Unlent, _) => Holding::Retained,
        (_, Some(outer)) => match holding_of(function, outer) {
            Holding::Owned | Holding::Retained | Holding::Uncounted => Holding::Inside(outer),
            loan => loan,
        },
        (_, None) => Holding::Owned,
    };
    let is_at_risk = match loan {
        Holding::World => hazards.spans_a_write.contains(number),
        Holding::Inside(owner) => {
            let depth = hazards.containers[number].iter().position(|outer| liveness.values[*outer] == owner);
            depth.is_none_or(|depth| hazards.outlived[number] >> depth & 1 == 1)
        }
        _ => false,
    };
    if is_at_risk { Holding::Retained } else { loan }
}

/// A parameter owns its value unless all that it is given is stable.
fn decide_holdings(function: &mut Function, cfg: &Cfg, liveness: &Liveness, hazards: &Hazards) {
    for &value in &liveness.values {
        function[value].holding = Holding::Stable;
    }
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for (number, &value) in liveness.values.iter().enumerate() {
            let holding = match (function[value].op, function[value].block) {
                (Op::Parameter, Some(block)) => {
                    let position =
                        function[block].parameters.iter().position(|it| *it == value).expect("it is listed");
                    let mut given = cfg
                        .predecessors(block)
                        .iter()
                        .map(|from| function[function.terminator(*from)].args[position]);
                    let is_stable = |it| {
                        function.types(it) & types::HEAP == 0 || holding_of(function, it) == Holding::Stable
                    };
                    if given.all(is_stable) { Holding::Stable } else { Holding::Owned }
                }
                _ => loaded_holding(function, liveness, hazards, number),
            };
            has_changed |= std::mem::replace(&mut function[value].holding, holding) != holding;
        }
    }
}

struct Placer<'a> {
    function: &'a mut Function,
    cfg: &'a Cfg,
    liveness: &'a Liveness,
    /// By number.
    owned: FixedBitSet,
    aliases: Aliases,
}

impl Placer<'_> {
    fn name_at(&self, number: usize, block: Block) -> Node {
        self.aliases.narrowest(self.function, self.cfg, self.liveness.values[number], block)
    }

    fn emit(&mut self, block: Block, op: Op, value: Node, origin: u32) {
        let value = self.aliases.narrowest(self.function, self.cfg, value, block);
        let node = self.function.create(op, &[value], None, origin);
        self.function.append(block, node);
    }

    /// Releases what is `held` but not `live`.
    fn release_dead(&mut self, block: Block, held: &mut FixedBitSet, live: &FixedBitSet, origin: u32) {
        for number in held.difference(live) {
            self.emit(block, Op::Release, self.liveness.values[number], origin);
        }
        held.intersect_with(live);
    }

    fn place_in(&mut self, block: Block) {
        let mut live = self.liveness.at_end(self.function, block);
        let mut held = match *self.cfg.predecessors(block) {
            [only] => self.liveness.at_end(self.function, only),
            _ => self.liveness.at_start(block).clone(),
        };
        held.extend(
            self.function[block].parameters.iter().filter_map(|node| self.liveness.own_number(*node)),
        );
        held.intersect_with(&self.owned);
        let nodes = std::mem::take(&mut self.function[block].nodes);
        let mut live_after = Vec::with_capacity(nodes.len());
        for &node in nodes.iter().rev() {
            live_after.push(live.clone());
            self.liveness.step_back(self.function, node, &mut live);
        }
        self.release_dead(block, &mut held, &live, self.function[nodes[0]].origin);
        // A load that is waiting for the guard after it, so that its type is known when it is retained.
        let mut unretained = None;
        for (index, &node) in nodes.iter().enumerate() {
            let live = live_after.pop().expect("there is one for each");
            let origin = self.function[node].origin;
            self.place_around(block, node, &mut held, &live);
            let own = self.liveness.own_number(node).filter(|number| self.owned.contains(*number));
            if self.function[node].holding == Holding::Retained {
                unretained = own.filter(|number| live.contains(*number));
                if unretained.is_some() && held.is_subset(&live) && self.guards_only(nodes[index + 1], node) {
                    continue;
                }
            } else {
                held.extend(own);
            }
            if let Some(number) = unretained.take().filter(|number| live.contains(*number)) {
                self.emit(block, Op::Retain, self.liveness.values[number], origin);
                held.insert(number);
            }
            if !effects::ends_block(self.function[node].op) {
                self.release_dead(block, &mut held, &live, origin);
            }
        }
    }

    fn guards_only(&self, next: Node, loaded: Node) -> bool {
        matches!(self.function[next].op, Op::Guard(_)) && self.function[next].args[0] == loaded
    }

    /// Appends the instruction, with the references that it needs before it.
    fn place_around(&mut self, block: Block, node: Node, held: &mut FixedBitSet, live: &FixedBitSet) {
        let owned: Vec<Node> = match self.function[node].exit {
            Some(_) => held.ones().map(|number| self.name_at(number, block)).collect(),
            None => Vec::new(),
        };
        if let Some(exit) = &mut self.function[node].exit {
            exit.owned = owned;
        }
        let (op, args, origin) =
            (self.function[node].op, self.function[node].args.clone(), self.function[node].origin);
        for (position, &operand) in args.iter().enumerate() {
            let usage = match op {
                Op::Jump(to)
                    if self.function[self.function[to].parameters[position]].holding == Holding::Owned =>
                {
                    Use::Takes
                }
                _ => effects::use_of(&self.function[node], position),
            };
            let root = self.function.root(operand);
            let last_use = self
                .liveness
                .own_number(root)
                .filter(|number| held.contains(*number) && !live.contains(*number));
            let is_alone = || args.iter().filter(|other| self.function.root(**other) == root).count() == 1;
            match (usage, last_use) {
                (Use::Takes, Some(number))
                    if !args[position + 1..].iter().any(|later| self.function.root(*later) == root) =>
                {
                    held.remove(number)
                }
                (Use::Takes, _) if self.function.types(root) & types::HEAP != 0 => {
                    self.emit(block, Op::Retain, operand, origin)
                }
                (Use::Accepts, Some(number)) if is_alone() => {
                    self.function[node].gives |= 1 << position;
                    held.remove(number);
                }
                _ => {}
            }
        }
        if matches!(op, Op::Jump(_) | Op::Return) {
            self.release_dead(block, held, live, origin);
        }
        match op {
            Op::Keep => self.function[node].block = None,
            _ => self.function.append(block, node),
        }
        self.aliases.note(self.function, node);
    }
}
