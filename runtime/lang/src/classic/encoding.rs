//! How each old server turns operations into bytes.

use stampede_value::Dialect;

use super::operations::Operation;
use super::{Instruction, Operand};
use crate::ast::{Predefined, VarId};

/// Variables below this number have opcodes of their own.
pub(super) const SHORT_VARIABLES: VarId = 32;
const LOWEST_NUMBER: i64 = -10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Encoding {
    pub dialect: Dialect,
    /// The build option `BYTECODE_REDUCE_REF`. Its opcodes leave room for fewer small integers.
    pub clears_last_uses: bool,
}

impl Encoding {
    /// That of the server as it is shipped.
    pub fn of(dialect: Dialect) -> Self {
        Self { dialect, clears_last_uses: dialect.has_extended_syntax() }
    }

    fn opcode_count(self, operation: Operation) -> u32 {
        use Operation::{AddEntry, EmptyMap, First, Last, Push, PushLastUse, Put};
        match operation {
            PushLastUse if !self.clears_last_uses => 0,
            Put | Push | PushLastUse => SHORT_VARIABLES + 1,
            EmptyMap | AddEntry | First | Last => self.dialect.has_extended_syntax().into(),
            _ => 1,
        }
    }

    fn first_opcode(self, operation: Operation) -> u32 {
        let earlier = Operation::ALL[..operation as usize].iter();
        earlier
            .filter(|other| other.is_extended() == operation.is_extended())
            .map(|&other| self.opcode_count(other))
            .sum()
    }

    /// The integers that have opcodes of their own.
    pub(super) fn small_numbers(self) -> std::ops::Range<i64> {
        LOWEST_NUMBER..LOWEST_NUMBER + i64::from(256 - self.first_opcode(Operation::Number))
    }

    /// The bytes before the instruction's operands.
    pub(super) fn opcodes(self, instruction: &Instruction) -> impl Iterator<Item = u8> {
        let operation = instruction.operation;
        let variant = match instruction.operands[..] {
            [Operand::ShortVariable(variable)] => variable,
            [Operand::Number(number)] => (number - LOWEST_NUMBER) as u32,
            _ => self.opcode_count(operation).saturating_sub(1),
        };
        let prefix = operation.is_extended().then(|| self.first_opcode(Operation::Extended));
        prefix.into_iter().chain([self.first_opcode(operation) + variant]).map(|opcode| opcode as u8)
    }
}

/// How many bytes each kind of operand takes in one vector.
#[derive(Clone, Copy)]
pub(super) struct Widths {
    pub label: u32,
    pub literal: u32,
    pub fork: u32,
    pub variable: u32,
    pub stack: u32,
}

/// How many things of each kind the whole program has had up to the end of a vector.
pub(super) struct Counts {
    pub literals: u32,
    pub forks: u32,
    pub variable_operands: u32,
}

fn width_for(count: u32) -> u32 {
    match count {
        0..=0x100 => 1,
        0x101..=0x1_0000 => 2,
        _ => 4,
    }
}

impl Widths {
    pub fn choose(instructions: &[Instruction], counts: &Counts, max_stack: u32) -> Self {
        let operands = || instructions.iter().flat_map(|instruction| &instruction.operands);
        let variables = operands().filter_map(|operand| match operand {
            Operand::Variable(variable) => Some(*variable),
            _ => None,
        });
        let narrow = Self {
            label: 1,
            literal: width_for(counts.literals),
            fork: width_for(counts.forks),
            variable: width_for(variables.fold(counts.variable_operands, u32::max)),
            stack: 1,
        };
        let size: u32 = instructions.iter().map(|instruction| narrow.of_instruction(instruction)).sum();
        let labels = operands().filter(|operand| operand.is_label()).count() as u32;
        let label = if size <= 0x100 { 1 } else { width_for(size + labels) };
        Self { label, stack: width_for(max_stack), ..narrow }
    }

    pub(crate) fn of_operand(self, operand: Operand) -> u32 {
        match operand {
            Operand::ShortVariable(_) | Operand::Number(_) => 0,
            Operand::Count(_) | Operand::Builtin(_) => 1,
            Operand::Literal(_) => self.literal,
            Operand::Fork(_) => self.fork,
            Operand::Variable(_) => self.variable,
            Operand::Stack(_) => self.stack,
            Operand::Label(_) | Operand::NoDefault(_) => self.label,
        }
    }

    fn of_instruction(self, instruction: &Instruction) -> u32 {
        let operands: u32 = instruction.operands.iter().map(|&operand| self.of_operand(operand)).sum();
        1 + u32::from(instruction.operation.is_extended()) + operands
    }

    /// Where each instruction starts, and then the size of the whole.
    pub fn offsets(self, instructions: &[Instruction]) -> Vec<u32> {
        let ends = instructions.iter().scan(0, |end, instruction| {
            *end += self.of_instruction(instruction);
            Some(*end)
        });
        std::iter::once(0).chain(ends).collect()
    }
}

impl Operand<'_> {
    fn is_label(&self) -> bool {
        matches!(self, Self::Label(_) | Self::NoDefault(_))
    }
}

impl Instruction<'_> {
    fn ends_straight_run(&self) -> bool {
        self.operands.iter().any(|operand| operand.is_label() || matches!(operand, Operand::Fork(_)))
    }
}

/// Those that a called verb copies, as bits.
fn inherited_variables() -> u32 {
    use Predefined::{ArgStr, Dobj, DobjStr, Iobj, IobjStr, Player, PrepStr};
    [Player, ArgStr, Dobj, DobjStr, PrepStr, Iobj, IobjStr].map(|variable| 1 << variable as u32).iter().sum()
}

/// Marks each read of a variable that is sure to be overwritten or finished with before the next branch.
pub(super) fn mark_last_uses(instructions: &mut [Instruction]) {
    let mut dead = 0_u32;
    for instruction in instructions.iter_mut().rev() {
        match (instruction.operation, &instruction.operands[..]) {
            _ if instruction.ends_straight_run() => dead = 0,
            (Operation::Push, &[Operand::ShortVariable(variable)]) if dead >> variable & 1 == 1 => {
                dead &= !(1 << variable);
                instruction.operation = Operation::PushLastUse;
            }
            _ if instruction.is_guarded => {}
            (Operation::Put, &[Operand::ShortVariable(variable)]) => dead |= 1 << variable,
            (Operation::Return | Operation::ReturnZero | Operation::Done, _) => dead = u32::MAX,
            (Operation::CallVerb, _) => dead &= !inherited_variables(),
            _ => {}
        }
    }
}

/// For each instruction, the variables whose last use is behind it, as bits. Inherited ones are left
/// out, since a built-in may yet call a verb.
///
/// So are those last read in a `finally` block's closing run, if a `break` or `continue` may have entered it.
/// ToastStunt takes that block to fall through to what overwrites them, but it would go elsewhere.
pub(super) fn cleared_variables(instructions: &[Instruction]) -> Vec<u32> {
    let leaves_a_try = |instruction: &Instruction| {
        instruction.is_guarded && matches!(instruction.operation, Operation::Exit | Operation::ExitNamed)
    };
    let may_go_elsewhere = instructions.iter().any(leaves_a_try);
    let mut closes_a_finally = vec![false; instructions.len() + 1];
    for (index, instruction) in instructions.iter().enumerate().rev() {
        closes_a_finally[index] = instruction.operation == Operation::Continue
            || closes_a_finally[index + 1] && !instruction.ends_straight_run();
    }
    let step = |cleared: &mut u32, (instruction, closes_a_finally): (&Instruction, bool)| {
        let before = *cleared & !inherited_variables();
        match (instruction.operation, &instruction.operands[..]) {
            (Operation::PushLastUse, _) if closes_a_finally && may_go_elsewhere => {}
            (Operation::PushLastUse, &[Operand::ShortVariable(variable)]) => *cleared |= 1 << variable,
            (Operation::Put, &[Operand::ShortVariable(variable)]) => *cleared &= !(1 << variable),
            (Operation::Return | Operation::ReturnZero, _) => *cleared = 0,
            _ if instruction.ends_straight_run() => *cleared = 0,
            _ => {}
        }
        Some(before)
    };
    instructions.iter().zip(closes_a_finally).scan(0, step).collect()
}
