//! Value numbering: an operation that repeats one on every way to it is removed, guards and loads included.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::aliases::Aliases;
use super::folding::fold_constants;
use super::inference::infer_types;
use crate::hir::cfg::Cfg;
use crate::hir::effects::{self, Freedom, Memory};
use crate::hir::fold::{Cursor, Folded, fold};
use crate::hir::{Block, Function, Node, Op};

/// For each kind of memory, a number that changes with every write.
type Versions = [u32; Memory::KINDS];

#[derive(PartialEq, Eq, Hash)]
struct Key {
    op: Op,
    operands: SmallVec<[Node; 4]>,
    versions: Versions,
}

#[derive(Default)]
struct Clock(u32);

impl Clock {
    fn advance(&mut self, versions: &mut Versions, written: Memory) {
        for (kind, version) in versions.iter_mut().enumerate() {
            if written.0 >> kind & 1 == 1 {
                self.0 += 1;
                *version = self.0;
            }
        }
    }

    fn on_entering(&mut self, function: &Function, cfg: &Cfg, block: Block, at_end: &[Versions]) -> Versions {
        let mut earlier = cfg
            .predecessors(block)
            .iter()
            .filter(|from| !cfg.is_back_edge(**from, block))
            .map(|from| at_end[from.index()]);
        let mut versions = earlier.next().unwrap_or_default();
        let differences = |other: Versions| {
            (0..Memory::KINDS).map(|kind| u8::from(other[kind] != versions[kind]) << kind).sum()
        };
        let written = earlier.fold(Memory::NONE, |all, other| all | Memory(differences(other)));
        let in_loop = cfg.loop_headed_by(block).map_or(Memory::NONE, |found| found.writes(function));
        self.advance(&mut versions, written | in_loop);
        versions
    }
}

pub fn remove_repeats(function: &mut Function) {
    let cfg = Cfg::of(function);
    let mut known: HashMap<Key, SmallVec<[Node; 1]>> = HashMap::default();
    let mut aliases = Aliases::default();
    let mut clock = Clock::default();
    let mut at_end = vec![Versions::default(); function.blocks.len()];
    for &block in &cfg.order {
        let mut versions = clock.on_entering(function, &cfg, block, &at_end);
        for node in std::mem::take(&mut function[block].nodes) {
            if simplify(function, &cfg, &aliases, block, node) {
                continue;
            }
            let effects = effects::of(function[node].op);
            clock.advance(&mut versions, effects.writes);
            if effects.freedom <= Freedom::Repeatable && !matches!(function[node].op, Op::Guard(_)) {
                let key = Key {
                    op: function[node].op,
                    operands: function[node].args.iter().map(|operand| function.root(*operand)).collect(),
                    versions: std::array::from_fn(|kind| {
                        if effects.reads.0 >> kind & 1 == 1 { versions[kind] } else { 0 }
                    }),
                };
                let earlier = known.entry(key).or_default();
                let stands_in = |other: &&Node| {
                    function[**other].block.is_some_and(|home| cfg.dominates(home, block))
                        && function.types(**other) & !function.types(node) == 0
                };
                if let Some(&same) = earlier.iter().rev().find(stands_in) {
                    function.replace(node, same);
                    continue;
                }
                earlier.push(node);
            }
            function.append(block, node);
            aliases.note(function, node);
        }
        at_end[block.index()] = versions;
    }
    function.apply_replacements();
    // Narrower operands give narrower results, and may settle a branch.
    infer_types(function);
    fold_constants(function);
}

/// Gives an instruction the narrowest names for its operands, and says whether that has folded it away.
fn simplify(function: &mut Function, cfg: &Cfg, aliases: &Aliases, block: Block, node: Node) -> bool {
    let before = function[node].args.clone();
    let narrowest = |operand: &Node| aliases.narrowest(function, cfg, function.resolved(*operand), block);
    let args: SmallVec<[Node; 4]> = before.iter().map(narrowest).collect();
    if args == before {
        return false;
    }
    function[node].args = args.clone();
    let (op, origin) = (function[node].op, function[node].origin);
    let Folded::To(simpler) = fold(&mut Cursor { function, block, origin }, op, &args) else { return false };
    function.replace(node, simpler);
    true
}
