//! Exits. Each is a number in a table that says where its snapshot's values are, and one call reads that table.
//!
//! A value that an exit needs has a word or two of its own on the native stack. Most are saved there once, as they are
//! made, so that an exit costs no code for them. One that few exits need, in a loop that makes no calls, is saved by
//! those exits instead, so that the loop need not store it on every turn.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder, SourceLoc, StackSlot, Value};
use foldhash::HashMap;
use stampede_value::layout;
use stampede_vm::abi::deoptimize;
use stampede_vm::tier::{ExitPoint, ExitTable, Location, LocationId};

use super::NO_ORIGIN;
use super::assembler::{Assembler, WORD};
use super::context::Lowering;
use crate::hir::cfg::Cfg;
use crate::hir::{Exit, Function, Node, Op, types};

/// The VM leaves so much native stack for each call.
const MOST_SAVED_WORDS: u32 = 4096;
const MOST_LATE_SAVES_IN_A_LOOP: usize = 8;

#[derive(Clone, Copy, Default)]
struct Home {
    first_word: u32,
    needs_tag: bool,
    /// The snapshots that hold it.
    uses: usize,
    is_used_in_loop: bool,
    is_saved_at_once: bool,
}

/// Where each value that exits need will be saved, by root.
pub struct Plan {
    homes: HashMap<Node, Home>,
    words: u32,
}

/// Each value that machine code must save for an exit. It may come more than once.
fn for_each_saved(function: &Function, exit: &Exit, mut visit: impl FnMut(Node)) {
    let mut visit_part = |part: Node| {
        if !function[function.root(part)].op.floats() && function.types(part) != types::UNBOUND {
            visit(part);
        }
    };
    function[exit.snapshot]
        .values
        .iter()
        .for_each(|value| function.for_each_ingredient(*value, &mut visit_part));
    on_heap(function, exit).for_each(visit_part);
}

fn on_heap<'a>(function: &'a Function, exit: &'a Exit) -> impl Iterator<Item = Node> + 'a {
    exit.owned.iter().copied().filter(|value| function.types(*value) & types::HEAP != 0)
}

impl Plan {
    pub fn of(function: &Function, cfg: &Cfg) -> Option<Plan> {
        let mut homes: HashMap<Node, Home> = HashMap::default();
        let mut last_snapshots = vec![None; function.instructions.len()];
        for &block in &cfg.order {
            for exit in function[block].nodes.iter().filter_map(|node| function[*node].exit.as_deref()) {
                for_each_saved(function, exit, |value| {
                    let root = function.root(value);
                    let home = homes.entry(root).or_default();
                    home.needs_tag |= !function.types(value).is_power_of_two();
                    home.is_used_in_loop |= cfg.innermost_loop(block).is_some();
                    home.uses += usize::from(
                        last_snapshots[root.index()].replace(exit.snapshot) != Some(exit.snapshot),
                    );
                });
            }
        }
        let is_tight = cfg.tight_loops(function);
        let mut roots: Vec<Node> = homes.keys().copied().collect();
        roots.sort_unstable();
        // Only the call that reads them all needs the address of the first, which is then not kept in a register.
        let mut words = 1;
        for root in roots {
            let home = homes.get_mut(&root).expect("it is a key");
            home.first_word = words;
            words += 1 + u32::from(home.needs_tag);
            let defined_in = function[root].block.and_then(|block| cfg.innermost_loop(block));
            home.is_saved_at_once = match defined_in {
                Some(index) if is_tight[index] => home.uses > MOST_LATE_SAVES_IN_A_LOOP,
                _ => home.uses > 1 || home.is_used_in_loop,
            };
        }
        (words <= MOST_SAVED_WORDS).then_some(Plan { homes, words })
    }
}

struct Pending {
    block: ir::Block,
    node: Node,
    ticks: Value,
}

pub struct Exits {
    plan: Plan,
    saved: StackSlot,
    pending: Vec<Pending>,
}

impl Exits {
    pub fn new(plan: Plan, asm: &mut Assembler) -> Exits {
        Exits { saved: asm.stack_slot(plan.words * WORD as u32), plan, pending: Vec::new() }
    }
}

fn save(l: &mut Lowering, root: Node, home: Home) {
    let base = l.asm.ins().stack_addr(I64, l.exits.saved, home.first_word as i32 * WORD);
    if home.needs_tag {
        return l.store_value(root, base, 0);
    }
    let payload = l.storable(root);
    l.asm.store(payload, base, 0);
}

pub fn save_if_planned(l: &mut Lowering, node: Node) {
    if let Some(&home) = l.exits.plan.homes.get(&node).filter(|home| home.is_saved_at_once) {
        save(l, node, home);
    }
}

/// The checks of one instruction share a block.
pub fn block_for(l: &mut Lowering, node: Node) -> ir::Block {
    let is_same =
        |other: &&Pending| other.ticks == l.ticks && l.function[other.node].exit == l.function[node].exit;
    if let Some(known) = l.exits.pending.iter().rev().take(3).find(is_same) {
        return known.block;
    }
    let block = l.asm.block();
    l.exits.pending.push(Pending { block, node, ticks: l.ticks });
    block
}

struct Locations<'a> {
    function: &'a Function,
    plan: &'a Plan,
    all: Vec<Location>,
    by_node: Vec<Option<LocationId>>,
}

impl Locations<'_> {
    fn of_all(&mut self, values: impl IntoIterator<Item = Node>) -> Box<[LocationId]> {
        values.into_iter().map(|value| self.of(value)).collect()
    }

    fn of(&mut self, value: Node) -> LocationId {
        if let Some(known) = self.by_node[value.index()] {
            return known;
        }
        let function = self.function;
        let root = function.root(value);
        let location =
            match (function[root].op, function.recipe(value).map(|parts| self.of_all(parts.iter().copied())))
            {
                (Op::NewList, Some(items)) => Location::List(items),
                (Op::Join, Some(pieces)) => Location::Joined(pieces),
                (_, Some(parts)) => Location::Part([parts[0], parts[1], parts[2]]),
                (Op::Constant(constant), _) => {
                    Location::Constant { tag: constant.tag, payload: constant.payload }
                }
                (Op::Register(offset), _) => Location::Register(offset),
                (Op::Argument(index), _) => Location::Argument(index),
                _ if function.types(value) == types::UNBOUND => {
                    Location::Constant { tag: layout::UNBOUND, payload: 0 }
                }
                _ => match (self.plan.homes[&root], types::single_tag(function.types(value))) {
                    (Home { first_word, needs_tag: false, .. }, Some(tag)) => {
                        Location::Payload { tag, word: first_word }
                    }
                    (Home { first_word, .. }, _) => Location::Words(first_word),
                },
            };
        self.all.push(location);
        *self.by_node[value.index()].insert(self.all.len() as LocationId - 1)
    }
}

/// Ends the function.
pub fn emit_all(mut l: Lowering) -> Box<ExitTable> {
    let function = l.function;
    let mut table = Box::new(ExitTable { entry_point: function.entry_point, ..ExitTable::default() });
    let pending = std::mem::take(&mut l.exits.pending);
    let (tail, number) = l.asm.block_with_word();
    let ticks = l.asm.builder.append_block_param(tail, I64);
    let exit_of = |pending: &Pending| function[pending.node].exit.as_deref().expect("it has an exit");
    l.asm.builder.set_srcloc(SourceLoc::new(NO_ORIGIN));
    for (index, exit) in pending.iter().enumerate() {
        l.asm.enter(exit.block, true);
        let mut late = Vec::new();
        for_each_saved(function, exit_of(exit), |value| late.push(function.root(value)));
        late.retain(|root| !l.exits.plan.homes[root].is_saved_at_once);
        late.sort_unstable();
        late.dedup();
        for root in late {
            let home = l.exits.plan.homes[&root];
            save(&mut l, root, home);
        }
        let index = l.asm.word(index as i64);
        l.asm.jump(tail, &[index, exit.ticks]);
    }
    if !pending.is_empty() {
        l.asm.enter(tail, true);
        let table_address = l.asm.address(std::ptr::from_ref::<ExitTable>(&table).expose_provenance());
        let saved = l.asm.ins().stack_addr(I64, l.exits.saved, 0);
        let [vm, frame] = l.reload_roots();
        let outcome = l.asm.call(
            deoptimize as *const () as usize,
            &[vm, frame, ticks, table_address, number, saved],
            2,
        );
        l.asm.ins().return_(&outcome);
    }
    let mut locations = Locations {
        function,
        plan: &l.exits.plan,
        all: Vec::new(),
        by_node: vec![None; function.instructions.len()],
    };
    let point = |exit: &Exit| {
        let snapshot = &function[exit.snapshot];
        ExitPoint {
            resume: exit.resume,
            unpaid_ticks: snapshot.unpaid_ticks,
            frames: Box::from(&*snapshot.frames),
            values: locations.of_all(snapshot.values.iter().copied()),
            owned: locations.of_all(on_heap(function, exit)),
        }
    };
    table.exits = pending.iter().map(exit_of).map(point).collect();
    table.locations = locations.all;
    l.asm.finish();
    table
}
