//! The one table of what each operation gives, reads, writes and takes over. Every pass goes by it.
//!
//! Lists, strings and maps are values here. An edit gives a new one, and only the placing of counts decides that the
//! old one's memory can be used for it. So reading one has no effects, and nothing but the world and the frames do.

use std::ops::BitOr;

use stampede_vm::Reach;
use stampede_vm::abi::operators::Edit;
use stampede_vm::bytecode::{Intrinsic, PLAYER};

use super::function::{Function, Instruction, Node};
use super::helpers::{Helper, Returns};
use super::op::{Field, Lender, Op};
use super::types::{self, TypeSet};

/// Kinds of state, as bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Memory(pub u8);

impl Memory {
    pub const NONE: Memory = Memory(0);
    /// The values of properties.
    pub const VALUES: Memory = Memory(1);
    /// Which objects have values of their own, and at what addresses.
    pub const PLACES: Memory = Memory(2);
    /// Which objects there are, with their slots, flags and verbs.
    pub const OBJECTS: Memory = Memory(4);
    /// The outermost frame's programmer.
    pub const HEADER: Memory = Memory(8);
    pub const KINDS: usize = 4;

    const PROPERTIES: Memory = Memory(Self::VALUES.0 | Self::PLACES.0);
    const WORLD: Memory = Memory(Self::PROPERTIES.0 | Self::OBJECTS.0);

    pub fn overlaps(self, other: Memory) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for Memory {
    type Output = Memory;

    fn bitor(self, other: Memory) -> Memory {
        Memory(self.0 | other.0)
    }
}

/// How freely an operation can be removed and moved. Each allows what those after it do. One with an exit is
/// never dead.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Freedom {
    /// It is cheap, and can be computed even where it would not have been.
    Speculative,
    /// It can be hoisted out of a loop that changes nothing that it reads.
    Movable,
    /// An earlier one with the same operands can stand in for it.
    Repeatable,
    /// It can be removed if its result is not used.
    Removable,
    Fixed,
}

/// Where a result that is on the heap comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Owned,
    /// It outlasts the machine code.
    Stable,
    /// A property.
    World,
    /// It is loaded from something that makes no promise to keep it.
    Unlent,
    /// It is part of this operand.
    Inside(usize),
    /// It is the first operand.
    Alias,
}

#[derive(Clone, Copy)]
pub struct Effects {
    pub reads: Memory,
    pub writes: Memory,
    pub freedom: Freedom,
    pub source: Source,
    /// It usually makes a native call.
    pub calls: bool,
    /// Its time can grow with the size of its operands.
    pub may_be_slow: bool,
}

const fn effects(freedom: Freedom) -> Effects {
    Effects {
        reads: Memory::NONE,
        writes: Memory::NONE,
        freedom,
        source: Source::Owned,
        calls: false,
        may_be_slow: false,
    }
}

impl Effects {
    const fn reading(self, reads: Memory) -> Effects {
        Effects { reads, ..self }
    }

    const fn writing(self, writes: Memory) -> Effects {
        Effects { writes, ..self }
    }

    const fn from(self, source: Source) -> Effects {
        Effects { source, ..self }
    }

    const fn calling(self) -> Effects {
        Effects { calls: true, ..self }
    }

    const fn slow(self) -> Effects {
        Effects { may_be_slow: true, ..self.calling() }
    }
}

const SPECULATIVE: Effects = effects(Freedom::Speculative);
const MOVABLE: Effects = effects(Freedom::Movable);
const REPEATABLE: Effects = effects(Freedom::Repeatable);
const REMOVABLE: Effects = effects(Freedom::Removable);
const FIXED: Effects = effects(Freedom::Fixed);

pub fn of(op: Op) -> Effects {
    use Source::{Alias, Inside, Stable, World};
    match op {
        Op::Parameter => REMOVABLE,
        Op::Constant(_) | Op::Address(_) | Op::Frame(_) | Op::Register(_) | Op::Argument(_) => {
            SPECULATIVE.from(Stable)
        }
        Op::TakeRegister(_) => FIXED,
        Op::ArgumentAt => MOVABLE.from(Stable),
        Op::Load(Field::Programmer) => MOVABLE.reading(Memory::HEADER),
        Op::Load(Field::VerbClass | Field::Layout | Field::Flags) => MOVABLE.reading(Memory::OBJECTS),
        Op::Load(Field::WaifClass | Field::WaifOwner | Field::WaifLayout) => MOVABLE.reading(Memory::OBJECTS),
        Op::Load(_) => MOVABLE,
        Op::LoadValue { lender: Lender::World, .. } => MOVABLE.reading(Memory::VALUES).from(World),
        Op::LoadValue { lender: Lender::Nobody, .. } => MOVABLE.reading(Memory::VALUES).from(Source::Unlent),
        Op::LoadValue { lender: Lender::Callers, .. } => MOVABLE.from(Stable),
        Op::LoadValue { lender: Lender::Container, .. } => MOVABLE.from(Inside(1)),

        Op::Int(_) | Op::Compare(_) | Op::FloatCompare(_) | Op::Select | Op::Retag(_) => SPECULATIVE,
        Op::Float(_) | Op::ToFloat | Op::ToInt | Op::FirstWord | Op::TypeCode | Op::HasType(_) => MOVABLE,
        Op::Truth | Op::Bytes => MOVABLE,
        Op::Equal => Effects { may_be_slow: true, ..REPEATABLE },

        Op::Guard(_) => MOVABLE.from(Alias),
        Op::Narrow(_) => REMOVABLE.from(Alias),
        Op::Check(_) | Op::Checked(_) | Op::CheckFinite => MOVABLE,
        Op::CheckDepth(_) => FIXED,

        Op::Length | Op::Byte => MOVABLE,
        Op::Item => MOVABLE.from(Inside(0)),
        Op::ByteText => MOVABLE.from(Stable),
        Op::NewList => REMOVABLE.calling(),
        Op::Join | Op::Substring => REMOVABLE.slow(),
        Op::Append | Op::Insert => FIXED.slow(),
        Op::SetItem => Effects { may_be_slow: true, ..FIXED },
        Op::Update { site: None, .. } => FIXED.slow(),
        Op::Update { site: Some(_), .. } => FIXED.slow().writing(Memory::PROPERTIES),

        Op::Object { .. } | Op::IsWizard | Op::Slot { .. } => MOVABLE.reading(Memory::OBJECTS),
        Op::FindVerb { .. } => MOVABLE.reading(Memory::OBJECTS),
        Op::OwnPlace { .. } | Op::Place { .. } => {
            MOVABLE.reading(Memory(Memory::PLACES.0 | Memory::OBJECTS.0))
        }
        Op::SetSlot { .. } => FIXED.writing(Memory::PROPERTIES),

        Op::Helper(helper) => of_helper(helper),
        Op::DirectBuiltin { .. } | Op::Builtin { reach: Reach::Frameless | Reach::Frames, .. } => {
            FIXED.slow()
        }
        Op::Builtin { reach: Reach::World, .. } | Op::Call(_) => FIXED.calling().writing(Memory::WORLD),
        Op::Builtin { reach: Reach::Header, .. } => FIXED.calling().writing(Memory::WORLD | Memory::HEADER),
        Op::StoreWord(_) => FIXED.writing(Memory::HEADER),
        Op::WriteHeader { .. } | Op::Publish(_) => FIXED,

        Op::Ticks => REMOVABLE,
        Op::Charge(_) | Op::ChargeEither(..) | Op::Poll(_) | Op::Stress(_) | Op::Anchor { .. } => FIXED,
        Op::Keep | Op::Retain | Op::Release => FIXED,
        Op::Jump(_) | Op::Branch(..) | Op::Return | Op::Leave => FIXED,
    }
}

fn of_helper(helper: Helper) -> Effects {
    use Helper::*;
    match helper {
        // A search that was hoisted would be made even where its loop has no turns.
        CompareTexts | FindText | FindByte | StartsWith | Position | IsPartEqual => REPEATABLE.slow(),
        MapItem | MapItemForText => MOVABLE.slow(),
        MapLength | Inherited | FirstCaller => MOVABLE.calling(),
        StepThroughMap | IsWorthReclaiming => REMOVABLE.calling(),
        Sublist | DeferredSublist | WithoutItem | ArgumentList | SomeArguments | Operator(_) | Edit(_) => {
            REMOVABLE.slow()
        }
        GetProperty | GetNamed => REMOVABLE.calling().reading(Memory::WORLD),
        SetProperty { is_ordinary: true } => FIXED.calling().writing(Memory::PROPERTIES),
        SetProperty { is_ordinary: false } | SetNamed => FIXED.calling().writing(Memory::WORLD),
        FindVerb | FindNamedVerb => REMOVABLE.calling().reading(Memory::WORLD),
        FindPass | CalleePlayer => MOVABLE.calling().reading(Memory::OBJECTS),
        Fork => FIXED.slow(),
        WaifValue => MOVABLE.calling().reading(Memory::PROPERTIES),
        SetWaifValue => FIXED.calling().writing(Memory::PROPERTIES),
        Meter | Catch | CatchWhole => FIXED.calling(),
    }
}

/// What an operation does with a reference to one of its operands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Borrows,
    /// It must be given one. So must a block's parameter that owns its value.
    Takes,
    /// It can be given one, which it keeps unless it exits.
    Accepts,
}

pub fn use_of(instruction: &Instruction, position: usize) -> Use {
    let accepts_if = |condition| if condition { Use::Accepts } else { Use::Borrows };
    match instruction.op {
        Op::NewList | Op::Return => Use::Takes,
        Op::Join => accepts_if(position == 1),
        Op::Substring | Op::Append | Op::Insert | Op::SetItem | Op::SetSlot { .. } => {
            accepts_if(position == 0)
        }
        Op::Helper(Helper::Sublist | Helper::DeferredSublist | Helper::WithoutItem) => {
            accepts_if(position == 0)
        }
        Op::Helper(Helper::Edit(_)) => accepts_if(position == 0 && instruction.exit.is_some()),
        Op::Update { depth, site, .. } => {
            let among_steps = position.checked_sub(if site.is_some() { 2 } else { 0 });
            accepts_if(among_steps.is_some_and(|at| at % 2 == 0 && at <= 2 * usize::from(depth)))
        }
        _ => Use::Borrows,
    }
}

/// The operands from which an exit could build its result, so that machine code need not.
pub fn recipe(instruction: &Instruction) -> Option<&[Node]> {
    match instruction.op {
        Op::NewList | Op::Join => Some(&instruction.args[1..]),
        Op::Substring | Op::Helper(Helper::DeferredSublist) => Some(&instruction.args),
        _ => None,
    }
}

/// Whether it may run verbs, so that a safepoint must follow.
pub fn spends_ticks(op: Op) -> bool {
    matches!(op, Op::Call(_) | Op::Builtin { reach: Reach::World | Reach::Header, .. })
}

/// The types that an operand must have.
pub fn operand_types(op: Op, position: usize) -> TypeSet {
    match (op, position) {
        (Op::Join, 0) => types::INT,
        (Op::Load(Field::WaifClass | Field::WaifOwner | Field::WaifLayout), _) => types::WAIF,
        (Op::Helper(Helper::WaifValue | Helper::SetWaifValue), 0) => types::WAIF,
        (Op::Int(_) | Op::Compare(_) | Op::Checked(_) | Op::Check(_) | Op::Branch(..) | Op::ToFloat, _) => {
            types::WORD
        }
        (Op::Float(_) | Op::FloatCompare(_) | Op::CheckFinite | Op::ToInt, _) => types::FLOAT,
        (Op::Length, _) => types::SEQUENCE,
        (Op::Item | Op::Append | Op::Insert | Op::SetItem, 0) => types::LIST,
        (Op::Insert | Op::Helper(Helper::WithoutItem), 1) => types::INT,
        (
            Op::Helper(Helper::Sublist | Helper::DeferredSublist | Helper::WithoutItem | Helper::Position),
            0,
        ) => types::LIST,
        (Op::Byte | Op::Substring | Op::Helper(Helper::FindByte | Helper::IsPartEqual), 0) => types::STR,
        (Op::Join | Op::Helper(Helper::CompareTexts), _)
        | (Op::Helper(Helper::FindText | Helper::StartsWith), 0 | 1) => types::STR,
        (
            Op::Helper(Helper::MapLength | Helper::MapItem | Helper::MapItemForText | Helper::StepThroughMap),
            0,
        ) => types::MAP,
        (Op::Helper(Helper::MapItemForText), 1) | (Op::Helper(Helper::IsPartEqual), 3) => types::STR,
        (Op::Item | Op::Byte | Op::SetItem, 1) | (Op::Substring, 1 | 2) | (Op::Select | Op::NewList, 0) => {
            types::INT
        }
        (
            Op::Load(_) | Op::LoadValue { .. } | Op::Slot { .. } | Op::OwnPlace { .. } | Op::Place { .. },
            0,
        ) => types::INT,
        (Op::ArgumentAt | Op::ByteText | Op::Call(_), _) => types::INT,
        (Op::Object { is_anonymous: true }, _) => types::ANON,
        (Op::Object { is_anonymous: false } | Op::IsWizard, _) | (Op::FindVerb { .. }, 0) => types::OBJ,
        (Op::WriteHeader { .. }, 2 | 4) | (Op::DirectBuiltin { .. }, 0) | (Op::SetSlot { .. }, 2) => {
            types::OBJ
        }
        (Op::Guard(_) | Op::Narrow(_) | Op::HasType(_) | Op::Retag(_) | Op::Retain | Op::Release, _) => {
            types::ANY | types::FAILED
        }
        _ => types::ANY,
    }
}

pub fn has_result(op: Op) -> bool {
    use Op::*;
    let is_check = matches!(op, Check(_) | CheckFinite | CheckDepth(_) | Poll(_) | Stress(_) | Anchor { .. });
    let is_store = matches!(
        op,
        SetSlot { .. } | WriteHeader { .. } | StoreWord(_) | Publish(_) | Charge(_) | ChargeEither(..)
    );
    !(is_check || is_store || matches!(op, Keep | Retain | Release) || ends_block(op))
}

pub fn ends_block(op: Op) -> bool {
    matches!(op, Op::Jump(_) | Op::Branch(..) | Op::Return | Op::Leave)
}

/// What the instruction can give, going by its operands' types. A parameter keeps those that it has.
pub fn result_types(function: &Function, node: Node) -> TypeSet {
    let instruction = &function[node];
    let operand = |position: usize| function.types(instruction.args[position]);
    // Without an exit, failing is a result like any other.
    let or_failure =
        |types: TypeSet| types & types::ANY | if instruction.exit.is_some() { 0 } else { types::FAILED };
    match instruction.op {
        Op::Parameter => instruction.types,
        Op::Constant(constant) => types::of_tag(constant.tag),
        Op::Register(offset) if offset as usize == PLAYER.offset() => types::OBJ,
        Op::Register(_) | Op::Argument(_) | Op::TakeRegister(_) | Op::ArgumentAt | Op::Item => types::ANY,
        Op::Load(
            Field::Programmer
            | Field::CallersProgrammer
            | Field::CalleeOwner
            | Field::WaifClass
            | Field::WaifOwner,
        ) => types::OBJ,
        Op::LoadValue { types, .. } | Op::Retag(types) => types,
        Op::Float(_) | Op::ToFloat => types::FLOAT,
        Op::Select => operand(1) | operand(2),
        Op::Guard(types) | Op::Narrow(types) => operand(0) & types,
        Op::ByteText | Op::Join | Op::Substring => types::STR,
        Op::NewList | Op::Append | Op::Insert | Op::SetItem => types::LIST,
        Op::Update { site: None, .. } => operand(0) & (types::SEQUENCE | types::MAP),
        Op::DirectBuiltin { result, .. } | Op::Builtin { result, .. } => or_failure(result),
        Op::Call(_) => or_failure(types::ANY),
        Op::Helper(helper) => match (helper, helper.signature().returns) {
            (Helper::Edit(edit), Returns::Parts(types)) => or_failure(types & edited_types(edit, operand(0))),
            (_, Returns::Parts(types)) => or_failure(types),
            (_, Returns::Word(types)) => types,
            (_, Returns::Pair | Returns::Nothing) => types::INT,
        },
        _ => types::INT,
    }
}

fn edited_types(edit: Edit, subject: TypeSet) -> TypeSet {
    match edit {
        Edit::Splice(_) | Edit::AppendToPart => types::LIST,
        Edit::Intrinsic(Intrinsic::MapDelete) => subject & types::MAP,
        Edit::Intrinsic(_) => subject & types::LIST,
        // An integer may be promoted.
        Edit::Add if subject & types::INT != 0 => subject | types::FLOAT,
        _ => subject,
    }
}
