//! The operations. Each one's comment gives its operands in order.
//!
//! An operation that would be unsafe without a check takes the check's result as an operand. So no pass can move it
//! above that check, and none needs to know why.

use stampede_value::ObjId;
use stampede_vm::Reach;
use stampede_vm::abi::SlotRoute;
use stampede_vm::abi::operators::Edit;
use stampede_vm::tier::Constant;

use super::function::Block;
use super::helpers::Helper;
use super::types::TypeSet;

/// A word that differs from run to run, and so is not printed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address(pub usize);

impl std::fmt::Debug for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("@")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Of its block.
    Parameter,

    // These five float: they are in no block, and are made again wherever they are used.
    Constant(Constant),
    Address(Address),
    /// The address at this offset from the outermost frame.
    Frame(u32),
    /// A register of the outermost frame that machine code leaves in place.
    Register(u32),
    /// One of the outermost frame's arguments, whose number was checked on entry.
    Argument(u32),

    /// Moves a register out of the outermost frame, on entry.
    TakeRegister(u32),
    /// (offset) among the outermost frame's arguments.
    ArgumentAt,
    /// (address)
    Load(Field),
    /// (address, and for [`Lender::Container`] the container) The value at `offset` from there.
    LoadValue {
        offset: i32,
        types: TypeSet,
        lender: Lender,
    },

    /// (a, b)
    Int(IntOp),
    /// (a, b) gives 1 or 0, as do the other tests.
    Compare(Condition),
    /// (a) or (a, b)
    Float(FloatOp),
    FloatCompare(Condition),
    ToFloat,
    ToInt,
    /// (condition, if true, if false)
    Select,
    /// (value) Its payload, as a value of this type.
    Retag(TypeSet),
    /// (pair) The other word that a helper gave.
    FirstWord,
    TypeCode,
    HasType(TypeSet),
    Truth,
    /// (a, b) MOO's `==`.
    Equal,
    /// (value) What counts towards the size limits.
    Bytes,

    /// (value) The same value, or exits unless it has one of these types.
    Guard(TypeSet),
    /// (value) The same value, which the way here has shown to be of these types or otherwise fit. It never moves.
    Narrow(TypeSet),
    /// (condition) Exits unless its truth is this.
    Check(bool),
    /// (a, b) Gives `a`, or exits unless the condition holds.
    Checked(Condition),
    /// (floats) Exits unless all are finite.
    CheckFinite,
    /// Exits unless verbs can be called from this many frames below the outermost.
    CheckDepth(u32),

    /// (string or list)
    Length,
    /// (list, offset)
    Item,
    /// (string, offset)
    Byte,
    /// (byte) The string of it.
    ByteText,
    /// (the items' bytes, items)
    NewList,
    /// (the length of the whole, strings)
    Join,
    /// (string, offset, length)
    Substring,
    /// (list, item)
    Append,
    /// (list, offset, item)
    SetItem,
    /// (list, offset, item)
    Insert,
    /// (any target and programmer, a container and a key for each step, the edited value, the editor's other operands)
    Update {
        edit: Edit,
        depth: u8,
        site: Option<Address>,
    },

    /// (number or handle) The object's address, or 0.
    Object {
        is_anonymous: bool,
    },
    /// (number)
    IsWizard,
    /// (object) The property's permissions, or exits unless the object has it in this slot.
    Slot {
        index: u32,
        id: Address,
    },
    /// (object) The address of its own value, or 0.
    OwnPlace {
        index: u32,
        is_wide: bool,
    },
    /// (object) The address of its value, own or inherited along first parents.
    Place {
        index: u32,
    },
    /// (value, target, programmer, object, own place or 0)
    SetSlot {
        site: Address,
    },
    /// (receiver, its object or 0) A [`Found`](stampede_vm::tier::Found).
    FindVerb {
        selector: Address,
    },

    /// See its [signature](Helper::signature).
    Helper(Helper),
    /// (programmer, arguments) Calls a frameless built-in.
    DirectBuiltin {
        name: &'static str,
        entry: Address,
        result: TypeSet,
        arguments: Arguments,
    },
    /// (frame, arguments)
    Builtin {
        name: &'static str,
        id: u32,
        reach: Reach,
        result: TypeSet,
        arguments: Arguments,
    },
    /// (callee, code, programmer, this, player, arguments) Starts the frame at `offset`, `level` calls down.
    WriteHeader {
        offset: u32,
        caller: u32,
        level: u32,
        arguments: Arguments,
    },
    /// (code) Runs the frame at this offset.
    Call(u32),
    /// (word) Writes a field of a header, at this offset from the outermost frame.
    StoreWord(u32),
    /// (value) Puts an uncounted copy in a register, for the VM to read during a call.
    Publish(u32),

    /// Takes ticks off the count.
    Charge(i64),
    /// (condition)
    ChargeEither(i64, i64),
    /// The count, of which the instructions since the last charge have yet to be paid.
    Ticks,
    /// A safepoint. Exits unless there are more ticks than this, and nothing wants attention.
    Poll(i64),
    /// Exits where the ticks left are a multiple of this.
    Stress(u32),
    /// Never exits, but holds a snapshot for the checks that are hoisted out of the loop that follows.
    Anchor {
        takes_guards: bool,
        takes_checks: bool,
    },

    /// (value) Where the interpreter would release it. It lives until here.
    Keep,
    Retain,
    Release,

    /// (the block's parameters)
    Jump(Block),
    /// (condition)
    Branch(Block, Block),
    Return,
    /// Always exits.
    Leave,
}

impl Op {
    pub fn int(number: i64) -> Op {
        Op::scalar(stampede_value::Value::Int(number))
    }

    pub fn object(id: ObjId) -> Op {
        Op::scalar(stampede_value::Value::Obj(id))
    }

    pub fn scalar(value: stampede_value::Value) -> Op {
        Op::Constant(Constant::of(&value))
    }

    pub fn slot(route: SlotRoute) -> Op {
        Op::Slot { index: route.index, id: Address(route.id as usize) }
    }

    pub fn floats(self) -> bool {
        matches!(self, Op::Constant(_) | Op::Address(_) | Op::Frame(_) | Op::Register(_) | Op::Argument(_))
    }
}

/// How a call's arguments are among its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arguments {
    Listed,
    /// One list.
    Spread,
    /// None: they are the outermost frame's.
    Outermost,
}

/// What keeps a loaded value alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lender {
    /// Until a property is written.
    World,
    /// Callers do not change while machine code runs.
    Callers,
    Container,
    /// A waif can be freed at any release. The second operand keeps it alive for the load.
    Nobody,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    ArgumentCount,
    Programmer,
    /// That of a caller, which cannot change.
    CallersProgrammer,
    Caller,
    Callee,
    CalleeCode,
    CalleeOwner,
    VerbClass,
    Layout,
    Flags,
    WaifClass,
    WaifOwner,
    /// That of its class when its values were last brought into line with that.
    WaifLayout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IntOp {
    Add,
    Subtract,
    Multiply,
    /// These three need a positive divisor.
    Divide,
    Remainder,
    FlooredRemainder,
    And,
    Or,
    Xor,
    /// These three shift by less than 64.
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Abs,
    Sqrt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// These two are unsigned.
    Below,
    NotBelow,
}

impl Condition {
    pub fn holds(self, a: i64, b: i64) -> bool {
        match self {
            Condition::Equal => a == b,
            Condition::NotEqual => a != b,
            Condition::Less => a < b,
            Condition::LessOrEqual => a <= b,
            Condition::Greater => a > b,
            Condition::GreaterOrEqual => a >= b,
            Condition::Below => (a as u64) < b as u64,
            Condition::NotBelow => a as u64 >= b as u64,
        }
    }

    pub fn negated(self) -> Condition {
        match self {
            Condition::Equal => Condition::NotEqual,
            Condition::NotEqual => Condition::Equal,
            Condition::Less => Condition::GreaterOrEqual,
            Condition::LessOrEqual => Condition::Greater,
            Condition::Greater => Condition::LessOrEqual,
            Condition::GreaterOrEqual => Condition::Less,
            Condition::Below => Condition::NotBelow,
            Condition::NotBelow => Condition::Below,
        }
    }
}
