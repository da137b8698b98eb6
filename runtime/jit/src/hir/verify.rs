//! Checks a function's form, types and snapshots, and once they are placed its ticks and counts.

use std::collections::{BTreeMap, BTreeSet};

use stampede_vm::tier::{FrameAtExit, Resume};

use super::cfg::Cfg;
use super::effects::{self, Memory, Use};
use super::function::{Block, Exit, Function, Holding, Node};
use super::op::Op;
use super::print::type_names;
use super::types::{self, within};

type Verdict = Result<(), String>;

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(complaint()) }
}

/// `is_finished` once every pass has run.
pub fn verify(function: &Function, is_finished: bool) -> Verdict {
    let cfg = Cfg::of(function);
    let mut form = Form { function, cfg: &cfg, is_defined: vec![false; function.instructions.len()] };
    let at = |node: Node| move |fault: String| format!("{fault}, at `{}`", function.show_instruction(node));
    for &block in &cfg.order {
        function[block].parameters.iter().for_each(|node| form.is_defined[node.index()] = true);
        for &node in &function[block].nodes {
            form.check(block, node).map_err(at(node))?;
            form.is_defined[node.index()] = true;
        }
    }
    if !is_finished {
        return Ok(());
    }
    let mut at_entry: Vec<Option<Ledger>> = vec![None; function.blocks.len()];
    for &block in &cfg.order {
        let mut ledger = at_entry[block.index()].clone().unwrap_or_default();
        if cfg.loop_headed_by(block).is_some_and(|found| found.writes(function).overlaps(Memory::VALUES)) {
            ledger.borrowed_from_world.clear();
        }
        function[block].parameters.iter().for_each(|node| ledger.define(function, *node));
        for &node in &function[block].nodes {
            ledger
                .check_ticks(function, node)
                .and_then(|()| ledger.check_counts(function, node))
                .map_err(at(node))?;
        }
        for next in function.successors(block) {
            let known = at_entry[next.index()].get_or_insert_with(|| ledger.clone());
            require(known.held == ledger.held, || {
                format!("the ways into {next:?} hold different references")
            })?;
            known.borrowed_from_world.retain(|node| ledger.borrowed_from_world.contains(node));
            known.ticks = known.ticks.min(ledger.ticks);
        }
    }
    Ok(())
}

struct Form<'a> {
    function: &'a Function,
    cfg: &'a Cfg,
    is_defined: Vec<bool>,
}

impl Form<'_> {
    fn check_available(&self, block: Block, value: Node) -> Verdict {
        let instruction = &self.function[value];
        let is_available = instruction.op.floats()
            || self.is_defined[value.index()]
                && instruction.block.is_some_and(|home| self.cfg.dominates(home, block));
        require(is_available, || format!("{value:?} is not defined on every way here"))
    }

    fn check(&self, block: Block, node: Node) -> Verdict {
        let Form { function, .. } = *self;
        let instruction = &function[node];
        require(instruction.block == Some(block), || "it is listed in another block than its own".into())?;
        let is_last = node == function.terminator(block);
        require(effects::ends_block(instruction.op) == is_last, || {
            "the block ends in the wrong place".into()
        })?;
        for (position, &operand) in instruction.args.iter().enumerate() {
            self.check_available(block, operand)?;
            let allowed = match instruction.op {
                Op::Jump(to) => {
                    function[to].parameters.get(position).map_or(types::NOTHING, |it| function.types(*it))
                }
                op => effects::operand_types(op, position),
            };
            require(within(function.types(operand), allowed), || {
                format!("{operand:?} may not be {}", type_names(allowed))
            })?;
        }
        require(within(effects::result_types(function, node), instruction.types), || {
            "its type is too narrow".into()
        })?;
        match instruction.op {
            Op::Jump(to) => require(function[to].parameters.len() == instruction.args.len(), || {
                "it passes too few values".into()
            })?,
            Op::Branch(a, b) => {
                let is_private =
                    |side| self.cfg.predecessors(side).len() == 1 && function[side].parameters.is_empty();
                require(is_private(a) && is_private(b), || "a side has another way in".into())?;
            }
            _ => {}
        }
        instruction.exit.as_deref().map_or(Ok(()), |exit| self.check_exit(block, exit))
    }

    fn check_exit(&self, block: Block, exit: &Exit) -> Verdict {
        let Form { function, .. } = *self;
        let snapshot = &function[exit.snapshot];
        let expected: usize = snapshot.frames.iter().map(FrameAtExit::value_count).sum();
        require(snapshot.values.len() == expected, || "its snapshot does not fill its frames".into())?;
        let mut verdict = Ok(());
        for &value in &snapshot.values {
            require(within(function.types(value), types::ANY), || format!("{value:?} may be no value"))?;
            function.for_each_ingredient(value, &mut |part| {
                if verdict.is_ok() {
                    verdict = self.check_available(block, part);
                }
            });
        }
        verdict
    }
}

/// What is known to be held at one point.
#[derive(Clone, Default)]
struct Ledger {
    held: BTreeMap<Node, u32>,
    borrowed_from_world: BTreeSet<Node>,
    /// It has been loaded, and nothing has happened since that could free it.
    just_loaded: Option<Node>,
    /// The count is sure to be above this. None until a safepoint.
    ticks: Option<i64>,
}

impl Ledger {
    fn check_ticks(&mut self, function: &Function, node: Node) -> Verdict {
        let instruction = &function[node];
        let unpaid = instruction.exit.as_ref().map_or(0, |exit| function[exit.snapshot].unpaid_ticks);
        let spent = match instruction.op {
            Op::Charge(ticks) => ticks,
            Op::ChargeEither(a, b) => a.max(b),
            _ => 0,
        };
        let needed = unpaid + spent;
        require(needed == 0 || self.ticks.is_some_and(|left| left >= needed), || {
            "no safepoint covers its ticks".into()
        })?;
        self.ticks = match instruction.op {
            Op::Poll(ticks) => Some(ticks),
            op if effects::spends_ticks(op) => None,
            _ => self.ticks.map(|left| left - spent),
        };
        Ok(())
    }

    fn define(&mut self, function: &Function, node: Node) {
        match function[node].holding {
            Holding::Owned => drop(self.held.insert(node, 1)),
            Holding::Retained => self.just_loaded = Some(node),
            Holding::World => drop(self.borrowed_from_world.insert(node)),
            _ => {}
        }
    }

    fn check_alive(&self, function: &Function, value: Node) -> Verdict {
        let root = function.root(value);
        let is_alive = self.held.contains_key(&root)
            || function.types(value) & types::HEAP == 0
            || match function[root].holding {
                Holding::Stable => true,
                Holding::Uncounted => function[root].op.floats(),
                Holding::Owned => false,
                Holding::Retained => self.just_loaded == Some(root),
                Holding::World => self.borrowed_from_world.contains(&root),
                Holding::Inside(owner) => self.held.contains_key(&owner),
            };
        require(is_alive, || format!("nothing keeps {value:?} alive"))
    }

    fn give_up(&mut self, function: &Function, value: Node) -> Verdict {
        let root = function.root(value);
        if function.types(root) & types::HEAP == 0 {
            return Ok(());
        }
        let count = self.held.remove(&root).ok_or_else(|| format!("{value:?} is not held"))?;
        if count > 1 {
            self.held.insert(root, count - 1);
        }
        Ok(())
    }

    fn check_counts(&mut self, function: &Function, node: Node) -> Verdict {
        let instruction = &function[node];
        if effects::of(instruction.op).writes.overlaps(Memory::VALUES) {
            self.borrowed_from_world.clear();
        }
        instruction.args.iter().try_for_each(|operand| self.check_alive(function, *operand))?;
        if let Some(exit) = &instruction.exit {
            let mut needed = Vec::new();
            function[exit.snapshot]
                .values
                .iter()
                .for_each(|value| function.for_each_ingredient(*value, &mut |it| needed.push(it)));
            needed.into_iter().try_for_each(|value| self.check_alive(function, value))?;
            let listed: BTreeMap<Node, u32> =
                exit.owned.iter().map(|value| (function.root(*value), 1)).collect();
            require(listed == self.held && listed.len() == exit.owned.len(), || {
                "its exit releases the wrong references".into()
            })?;
            let is_call = effects::spends_ticks(instruction.op);
            require(!is_call || matches!(exit.resume, Resume::Unfinished { .. }), || {
                "a call cannot be made again".into()
            })?;
        }
        for (position, &operand) in instruction.args.iter().enumerate() {
            let is_handed_over = match (instruction.op, effects::use_of(instruction, position)) {
                (Op::Jump(to), _) => function[function[to].parameters[position]].holding == Holding::Owned,
                (Op::Release, _) | (_, Use::Takes) => true,
                (_, Use::Accepts) => instruction.gives >> position & 1 == 1,
                (_, Use::Borrows) => false,
            };
            if is_handed_over {
                self.give_up(function, operand)?;
            }
        }
        match instruction.op {
            Op::Retain => *self.held.entry(function.root(instruction.args[0])).or_default() += 1,
            Op::Return => require(self.held.is_empty(), || "references are leaked".into())?,
            _ => {}
        }
        if !matches!(instruction.op, Op::Guard(_)) {
            self.just_loaded = None;
        }
        self.define(function, node);
        Ok(())
    }
}
