//! What the interpreter's frames would hold at a point in the machine code.

use std::ops::Range;
use std::rc::Rc;

use stampede_value::layout;
use stampede_vm::bytecode::{PLAYER, THIS, VARIABLES_START};
use stampede_vm::tier::{ArgumentsAtExit, CalleeFacts, FrameAtExit, VerbCopy};

use crate::hir::{Arguments, Block, Function, Node, Op, Snapshot, types};

/// The header takes the room of the first registers. The state keeps the programmer in one of them.
pub const PROGRAMMER: usize = 2;
pub const FIRST_VARIABLE: usize = register_at(VARIABLES_START);

pub const fn register_at(offset: u32) -> usize {
    (offset / layout::VALUE_SIZE as u32) as usize
}

pub fn offset_of(register: usize) -> u32 {
    register as u32 * layout::VALUE_SIZE as u32
}

pub fn variables(verb: &VerbCopy) -> Range<usize> {
    FIRST_VARIABLE..register_at(verb.variables_end)
}

#[derive(Clone, PartialEq)]
pub enum CallArguments {
    Listed(Rc<[Node]>),
    /// The items of this list.
    Spread(Node),
    /// Those of the outermost frame, however many they are.
    Outermost,
}

impl CallArguments {
    pub fn items_of(function: &Function, list: Node) -> CallArguments {
        function.items(list).map_or(CallArguments::Spread(list), |items| CallArguments::Listed(items.into()))
    }

    pub fn operands(&self) -> (Arguments, &[Node]) {
        match self {
            CallArguments::Listed(values) => (Arguments::Listed, values),
            CallArguments::Spread(list) => (Arguments::Spread, std::slice::from_ref(list)),
            CallArguments::Outermost => (Arguments::Outermost, &[]),
        }
    }

    /// The room that they take between the caller's frame and the callee's.
    pub fn bytes(&self) -> u32 {
        if let CallArguments::Listed(values) = self { offset_of(values.len()) } else { 0 }
    }
}

#[derive(Clone)]
pub struct FrameState {
    /// An index into the request's verbs.
    pub verb: usize,
    /// From the outermost frame.
    pub offset: u32,
    pub at: usize,
    /// The live ones.
    pub registers: Vec<Node>,
    pub arguments: CallArguments,
    /// Known only for an inlined verb.
    pub callee: Option<CalleeFacts>,
    /// Whether its header is in memory, and its caller's position with it.
    pub has_header: bool,
    /// The origin of the call that it is inlined in.
    pub call_origin: Option<u32>,
}

impl FrameState {
    pub fn outermost(at: usize, registers: Vec<Node>) -> FrameState {
        let arguments = CallArguments::Outermost;
        FrameState {
            verb: 0,
            offset: 0,
            at,
            registers,
            arguments,
            callee: None,
            has_header: true,
            call_origin: None,
        }
    }

    pub fn this(&self) -> Node {
        self.registers[THIS.index()]
    }

    pub fn player(&self) -> Node {
        self.registers[PLAYER.index()]
    }

    pub fn programmer(&self) -> Node {
        self.registers[PROGRAMMER]
    }
}

#[derive(Clone, Default)]
pub struct State {
    /// Outermost first.
    pub frames: Vec<FrameState>,
    /// The ticks of the finished instructions since the last charge.
    pub unpaid_ticks: i64,
    /// Those of the current instruction that are not among them yet.
    pub owed_ticks: i64,
    /// A call has been made, so a safepoint must come before the next instruction.
    pub needs_poll: bool,
    /// Since the last safepoint.
    pub slow_operations: usize,
}

impl State {
    pub fn holds(&self, function: &Function, value: Node) -> bool {
        let root = function.root(value);
        self.frames.iter().flat_map(|frame| &frame.registers).any(|held| function.root(*held) == root)
    }

    /// Has every register that holds a value hold it by a name that says more.
    pub fn rename(&mut self, old: Node, new: Node) {
        let registers = self.frames.iter_mut().flat_map(|frame| &mut frame.registers);
        registers.filter(|held| **held == old).for_each(|held| *held = new);
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut values = Vec::new();
        let shape = |frame: &FrameState| {
            let live = &frame.registers[FIRST_VARIABLE..];
            let (arguments, listed) = match frame.arguments.operands() {
                (Arguments::Listed, listed) if frame.callee.is_some() => {
                    (ArgumentsAtExit::Listed(listed.len() as u32), listed)
                }
                (Arguments::Spread, list) => (ArgumentsAtExit::Spread, list),
                _ => (ArgumentsAtExit::Outermost, &[][..]),
            };
            values
                .extend([frame.this(), frame.player(), frame.programmer()].iter().chain(live).chain(listed));
            FrameAtExit {
                offset: frame.offset,
                callee_address: frame.callee.map_or(0, |callee| callee.address),
                instruction: frame.at as u32,
                registers: live.len() as u32,
                arguments,
            }
        };
        Snapshot { frames: self.frames.iter().map(shape).collect(), values, unpaid_ticks: self.unpaid_ticks }
    }
}

/// A way through the code that has been put aside. Its block has no end yet.
pub struct Way {
    pub block: Block,
    pub state: State,
    /// What it has worked out for the instruction that it is in.
    pub result: Option<Node>,
    pub origin: u32,
}

/// Joins ways that are at the same instruction.
pub fn merge(function: &mut Function, mut ways: Vec<Way>) -> Option<Way> {
    if ways.len() <= 1 {
        return ways.pop();
    }
    let block = function.add_block();
    let mut passed: Vec<Vec<Node>> = vec![Vec::new(); ways.len()];
    let mut unite = |function: &mut Function, value_of: &dyn Fn(&Way) -> Node| {
        let values = || ways.iter().map(value_of);
        values()
            .try_fold(value_of(&ways[0]), |common, other| function.common_name(common, other))
            .unwrap_or_else(|| {
                passed.iter_mut().zip(values()).for_each(|(passed, value)| passed.push(value));
                function.add_parameter(
                    block,
                    values().fold(types::NOTHING, |all, value| all | function.types(value)),
                )
            })
    };
    let mut state = ways[0].state.clone();
    for (depth, frame) in state.frames.iter_mut().enumerate() {
        for (index, register) in frame.registers.iter_mut().enumerate() {
            *register = unite(function, &|way| way.state.frames[depth].registers[index]);
        }
        frame.has_header = ways.iter().all(|way| way.state.frames[depth].has_header);
        // They differ only where a frame has given them up, and then it will not read them again.
        if ways.iter().any(|way| way.state.frames[depth].arguments != frame.arguments) {
            frame.arguments = CallArguments::Listed(Rc::default());
        }
    }
    let result = ways[0].result.map(|_| unite(function, &|way| way.result.expect("each way has a result")));
    state.unpaid_ticks = ways.iter().map(|way| way.state.unpaid_ticks).min().unwrap_or(0);
    state.slow_operations = ways.iter().map(|way| way.state.slow_operations).max().unwrap_or(0);
    state.needs_poll = ways.iter().any(|way| way.state.needs_poll);
    for (way, passed) in ways.iter().zip(passed) {
        let extra_ticks = way.state.unpaid_ticks - state.unpaid_ticks;
        let charge =
            (extra_ticks > 0).then(|| function.create(Op::Charge(extra_ticks), &[], None, way.origin));
        let jump = function.create(Op::Jump(block), &passed, None, way.origin);
        charge.into_iter().chain([jump]).for_each(|node| function.append(way.block, node));
    }
    Some(Way { block, state, result, origin: ways[0].origin })
}
