//! Blocks, instructions and snapshots.

use std::ops::{Index, IndexMut};
use std::rc::Rc;

use foldhash::HashMap;
use smallvec::SmallVec;
use stampede_vm::tier::{Constant, FrameAtExit, Origin, Resume, Settings};

use super::effects;
use super::op::{Address, Op};
use super::types::{self, TypeSet};

/// An instruction, and the value that it gives.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node(pub u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(pub u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SnapshotId(pub u32);

impl Node {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Block {
    pub const ENTRY: Block = Block(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone)]
pub struct Instruction {
    pub op: Op,
    pub args: SmallVec<[Node; 4]>,
    pub types: TypeSet,
    /// None if it floats, has been removed, or is built only by the exits whose snapshots hold it.
    pub block: Option<Block>,
    pub exit: Option<Box<Exit>>,
    /// An index into [`Function::origins`].
    pub origin: u32,
    /// Whether a variable has held it.
    pub is_named: bool,
    /// These two are set when counts are placed. `gives` has a bit for each operand that is handed over.
    pub holding: Holding,
    pub gives: u64,
}

/// Why a value that may be on the heap stays alive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// It is not on the heap, or is another name for a value that is.
    Uncounted,
    /// It comes with a reference.
    Owned,
    /// It is loaded, and a `Retain` follows.
    Retained,
    /// It outlasts the machine code.
    Stable,
    /// It is last used before any property is written.
    World,
    /// It is part of this value, which is held for as long and is not edited meanwhile.
    Inside(Node),
}

#[derive(Clone, PartialEq)]
pub struct Exit {
    pub snapshot: SnapshotId,
    pub resume: Resume,
    /// The references that are held there. Set when counts are placed.
    pub owned: Vec<Node>,
}

/// Every value that the interpreter needs, in the order of an [`ExitPoint`](stampede_vm::tier::ExitPoint).
#[derive(Clone)]
pub struct Snapshot {
    pub frames: Rc<[FrameAtExit]>,
    pub values: Vec<Node>,
    pub unpaid_ticks: i64,
}

#[derive(Default)]
pub struct BlockData {
    pub parameters: Vec<Node>,
    /// The last is a jump, a branch, a return or an exit. A branch's blocks have no other way in.
    pub nodes: Vec<Node>,
}

pub struct Function {
    pub instructions: Vec<Instruction>,
    pub blocks: Vec<BlockData>,
    pub snapshots: Vec<Snapshot>,
    /// Each with that of the call that it is inlined in.
    pub origins: Vec<(Origin, Option<u32>)>,
    pub settings: Settings,
    pub entry_point: usize,
    /// Whether machine code confirms that each call gives one of the types that were inferred for it.
    pub confirms_types: bool,
    floating: HashMap<Op, Node>,
    /// By node, what has taken its place.
    replacements: Vec<Node>,
    has_replacements: bool,
}

impl Index<Node> for Function {
    type Output = Instruction;

    fn index(&self, node: Node) -> &Instruction {
        &self.instructions[node.index()]
    }
}

impl IndexMut<Node> for Function {
    fn index_mut(&mut self, node: Node) -> &mut Instruction {
        &mut self.instructions[node.index()]
    }
}

impl Index<Block> for Function {
    type Output = BlockData;

    fn index(&self, block: Block) -> &BlockData {
        &self.blocks[block.index()]
    }
}

impl IndexMut<Block> for Function {
    fn index_mut(&mut self, block: Block) -> &mut BlockData {
        &mut self.blocks[block.index()]
    }
}

impl Index<SnapshotId> for Function {
    type Output = Snapshot;

    fn index(&self, id: SnapshotId) -> &Snapshot {
        &self.snapshots[id.0 as usize]
    }
}

impl Function {
    pub fn new(settings: Settings, entry_point: usize) -> Function {
        Function {
            instructions: Vec::new(),
            blocks: vec![BlockData::default()],
            snapshots: Vec::new(),
            origins: Vec::new(),
            settings,
            entry_point,
            confirms_types: false,
            floating: HashMap::default(),
            replacements: Vec::new(),
            has_replacements: false,
        }
    }

    pub fn add_block(&mut self) -> Block {
        self.blocks.push(BlockData::default());
        Block(self.blocks.len() as u32 - 1)
    }

    pub fn add_snapshot(&mut self, snapshot: Snapshot) -> SnapshotId {
        self.snapshots.push(snapshot);
        SnapshotId(self.snapshots.len() as u32 - 1)
    }

    /// An instruction that is in no block yet.
    pub fn create(&mut self, op: Op, args: &[Node], exit: Option<Exit>, origin: u32) -> Node {
        let node = Node(self.instructions.len() as u32);
        self.instructions.push(Instruction {
            op,
            args: SmallVec::from_slice(args),
            types: types::NOTHING,
            block: None,
            exit: exit.map(Box::new),
            origin,
            is_named: false,
            holding: Holding::Uncounted,
            gives: 0,
        });
        self.replacements.push(node);
        self[node].types = effects::result_types(self, node);
        node
    }

    pub fn append(&mut self, block: Block, node: Node) {
        self[node].block = Some(block);
        self[block].nodes.push(node);
    }

    pub fn add_parameter(&mut self, block: Block, types: TypeSet) -> Node {
        let node = self.create(Op::Parameter, &[], None, 0);
        self[node].types = types;
        self[node].block = Some(block);
        self[block].parameters.push(node);
        node
    }

    pub fn floating(&mut self, op: Op) -> Node {
        debug_assert!(op.floats());
        if let Some(&known) = self.floating.get(&op) {
            return known;
        }
        let node = self.create(op, &[], None, 0);
        self.floating.insert(op, node);
        node
    }

    pub fn int(&mut self, number: i64) -> Node {
        self.floating(Op::int(number))
    }

    pub fn address(&mut self, address: usize) -> Node {
        self.floating(Op::Address(Address(address)))
    }

    pub fn types(&self, node: Node) -> TypeSet {
        self[node].types
    }

    /// The value that `node` is another name for, or itself.
    pub fn root(&self, mut node: Node) -> Node {
        while matches!(self[node].op, Op::Guard(_) | Op::Narrow(_)) {
            node = self[node].args[0];
        }
        node
    }

    /// The nearest of the names that `a` was made from that `b` was made from too.
    pub fn common_name(&self, a: Node, b: Node) -> Option<Node> {
        let names = |first| {
            let earlier = |node: &Node| {
                matches!(self[*node].op, Op::Guard(_) | Op::Narrow(_)).then(|| self[*node].args[0])
            };
            std::iter::successors(Some(first), earlier)
        };
        names(a).find(|name| names(b).any(|other| other == *name))
    }

    pub fn constant(&self, node: Node) -> Option<Constant> {
        if let Op::Constant(constant) = self[node].op { Some(constant) } else { None }
    }

    /// The payload of a constant integer, object, error or address.
    pub fn word(&self, node: Node) -> Option<i64> {
        match self[node].op {
            Op::Address(address) => Some(address.0 as i64),
            Op::Constant(constant) if types::within(self[node].types, types::WORD) => {
                Some(constant.payload as i64)
            }
            _ => None,
        }
    }

    /// The items of a list that is built here, or of the constant `{}`.
    pub fn items(&self, list: Node) -> Option<&[Node]> {
        match self[list].op {
            Op::NewList => Some(&self[list].args[1..]),
            Op::Constant(constant) if self[list].types == types::LIST && constant.length == 0 => Some(&[]),
            _ => None,
        }
    }

    pub fn terminator(&self, block: Block) -> Node {
        *self[block].nodes.last().expect("a block has an end")
    }

    pub fn successors(&self, block: Block) -> SmallVec<[Block; 2]> {
        match self[self.terminator(block)].op {
            Op::Jump(to) => SmallVec::from_slice(&[to]),
            Op::Branch(if_true, if_false) => SmallVec::from_buf([if_true, if_false]),
            _ => SmallVec::new(),
        }
    }

    /// The operands from which an exit would build a value that machine code has not, if `node` is one.
    pub fn recipe(&self, node: Node) -> Option<&[Node]> {
        self[node].block.is_none().then(|| effects::recipe(&self[node])).flatten()
    }

    /// Calls `visit` with each value that an exit needs for `node`: itself, or the parts of its recipe.
    pub fn for_each_ingredient(&self, node: Node, visit: &mut impl FnMut(Node)) {
        match self.recipe(node) {
            Some(parts) => parts.iter().for_each(|part| self.for_each_ingredient(*part, visit)),
            None => visit(node),
        }
    }

    /// Takes `old` out of its block's account, and has [`apply_replacements`](Self::apply_replacements) change its uses.
    pub fn replace(&mut self, old: Node, new: Node) {
        self[old].block = None;
        self[new].is_named |= self[old].is_named;
        self.replacements[old.index()] = new;
        self.has_replacements = true;
    }

    pub fn resolved(&self, mut node: Node) -> Node {
        while self.replacements[node.index()] != node {
            node = self.replacements[node.index()];
        }
        node
    }

    pub fn resolve_args(&mut self, node: Node) {
        for index in 0..self[node].args.len() {
            self[node].args[index] = self.resolved(self[node].args[index]);
        }
    }

    pub fn apply_replacements(&mut self) {
        if !std::mem::take(&mut self.has_replacements) {
            return;
        }
        (0..self.instructions.len()).for_each(|index| self.resolve_args(Node(index as u32)));
        let mut snapshots = std::mem::take(&mut self.snapshots);
        for value in snapshots.iter_mut().flat_map(|snapshot| &mut snapshot.values) {
            *value = self.resolved(*value);
        }
        self.snapshots = snapshots;
    }

    /// Drops from a block the instructions that `keep` does not want.
    pub fn retain_nodes(&mut self, block: Block, mut keep: impl FnMut(&mut Function, Node) -> bool) {
        for node in std::mem::take(&mut self[block].nodes) {
            if keep(self, node) {
                self.append(block, node);
            } else {
                self[node].block = None;
            }
        }
    }

    /// Drops the parameters of a block that `keep` does not want, and what its `predecessors` pass for them.
    pub fn retain_parameters(
        &mut self,
        block: Block,
        predecessors: &[Block],
        keep: impl Fn(&Function, Node) -> bool,
    ) {
        let kept: Vec<bool> = self[block].parameters.iter().map(|node| keep(self, *node)).collect();
        if kept.iter().all(|is_kept| *is_kept) {
            return;
        }
        let only_kept = |nodes: &[Node]| -> Vec<Node> {
            nodes.iter().zip(&kept).filter(|(_, is_kept)| **is_kept).map(|(node, _)| *node).collect()
        };
        self[block].parameters = only_kept(&self[block].parameters);
        for &from in predecessors {
            let jump = self.terminator(from);
            self[jump].args = only_kept(&self[jump].args).into();
        }
    }
}
