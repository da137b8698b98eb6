//! The instruction set: one line per operation, and the fields they share.
//!
//! Registers are a frame's variables followed by its temporaries. Temporaries form a stack: before an
//! instruction runs, exactly those below [`Instruction::live_end`] hold values. An instruction that
//! succeeds releases the top `consumed` of them and then writes `dst`. One that fails changes nothing.

use stampede_value::Value;

/// Calls `$make!` with `Name "what it does" kind(function)` for every operation.
///
/// Ticks are not listed: each instruction carries those of the classic operations it stands for.
macro_rules! for_each_operation {
    ($make:ident) => {
        $make! {
            Enter "unbind every variable" control(transfers::enter)
            Nop "only charge ticks and release temporaries" control(transfers::nop)
            Move "dst = a" value(variables::copy)
            Load "dst = a, or E_VARNF for variable aux" value(variables::load)
            Predefined "dst = the predefined variable numbered aux" value(variables::predefined)
            ArgAt "dst = args[b]" value(variables::argument)
            ArgCount "dst = length(args)" value(variables::argument_count)
            Scatter "assign the items of a as scatter aux says; on error go to target" control(variables::scatter)

            Add "dst = a + b" binary(arithmetic::add)
            Subtract "dst = a - b" numeric(arithmetic::subtract)
            Multiply "dst = a * b" numeric(arithmetic::multiply)
            Divide "dst = a / b" numeric(arithmetic::divide)
            Modulo "dst = a % b" numeric(arithmetic::modulo)
            Power "dst = a ^ b" value(arithmetic::power)
            BitAnd "dst = a &. b" value(arithmetic::bitwise)
            BitOr "dst = a |. b" value(arithmetic::bitwise)
            BitXor "dst = a ^. b" value(arithmetic::bitwise)
            ShiftLeft "dst = a << b" value(arithmetic::bitwise)
            ShiftRight "dst = a >> b" value(arithmetic::bitwise)
            Negate "dst = -a" value(arithmetic::negate)
            Complement "dst = ~a" value(arithmetic::complement)
            Not "dst = !a" value(comparison::not)
            Equal "dst = (a == b) == when" binary(comparison::equal)
            Order "dst = a is to b as detail allows" binary(comparison::order)
            In "dst = a in b" value(comparison::position)

            Index "dst = a[b]" value(indexing::index)
            Slice "dst = a[b..c]" value(indexing::slice)
            First "dst = ^ of a" value(indexing::first)
            Last "dst = $ of a" value(indexing::last)
            SetIndex "dst = a with [b] = c" value(indexing::set_index)
            SetRange "dst = a with [from..to] = value; the operand list has all four" value(indexing::set_range)
            CheckList "raise unless a is a list" value(building::check_list)
            MakeList "dst = {the operand list}" value(building::make_list)
            MapInsert "dst = a with [b] = c, for a map literal" value(indexing::set_index)
            Update "run the next instruction in place as update aux says, and go to target" branch(update::in_place)

            GetProperty "dst = a.name, through property site aux" value(properties::get)
            GetNamed "dst = a.(b)" value(properties::get_named)
            SetProperty "dst = a.name = c, through property site aux" value(properties::set)
            SetNamed "dst = a.(b) = c" value(properties::set_named)

            Jump "go to target" branch(transfers::jump)
            Loop "go back to target, which is entry point aux" branch(transfers::jump)
            JumpIf "go to target if the truth of a is when" branch(comparison::jump_if)
            JumpIfEqual "go to target if (a == b) is when" test(comparison::are_equal)
            JumpIfOrder "go to target if the truth of Order is when" test(comparison::are_ordered)
            JumpIfLonger "go to target if a has more than aux items" branch(variables::jump_if_longer)
            ForRange "dst = counter a, up to limit b, or go to target" branch(loops::next_in_range)
            ForStart "dst = a cursor at the start of a" value(loops::start)
            ForList "dst and c = the item and key of a at cursor b, or go to target" branch(loops::next_item)

            CallVerb "dst = a:(b)(the operand list), through call site aux" control(calling::call_verb)
            Pass "dst = pass(the operand list)" control(calling::pass)
            CallBuiltin "dst = built-in aux of the operand list" control(calling::call_builtin)
            Intrinsic "dst = built-in aux of a, b and c, usually without a call" control(intrinsics::run)
            Fork "start fork body aux after a seconds; dst = its id" value(transfers::fork)
            Return "return a" control(transfers::return_value)
            ReturnThrough "return a, after the enclosing finally blocks" control(transfers::return_through)
            Leave "go to target, after the finally blocks inside scope aux - 1" control(transfers::leave)
            EndFinally "carry on with the reason a and value b that led here" control(transfers::end_finally)
        }
    };
}
pub(crate) use for_each_operation;

macro_rules! opcodes {
    ($($name:ident $meaning:literal $kind:ident($function:path))*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Opcode { $(#[doc = $meaning] $name,)* }
    };
}
for_each_operation!(opcodes);

/// The built-ins that have a fast path of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Intrinsic {
    Length,
    /// `length(args)`, where `args` was never built.
    ArgCount,
    TypeOf,
    Valid,
    ToInt,
    ToFloat,
    Abs,
    Sqrt,
    Min,
    Max,
    CallerPerms,
    TicksLeft,
    ListAppend,
    ListInsert,
    ListDelete,
    ListSet,
    SetAdd,
    SetRemove,
    MapDelete,
}

impl Intrinsic {
    /// Whether it gives a changed copy of its first argument.
    pub fn edits(self) -> bool {
        use Intrinsic::{ListAppend, ListDelete, ListInsert, ListSet, MapDelete, SetAdd, SetRemove};
        matches!(self, ListAppend | ListInsert | ListDelete | ListSet | SetAdd | SetRemove | MapDelete)
    }
}

/// The outcomes that an `Order` accepts, as bits.
pub mod order {
    pub const LESS: u8 = 1;
    pub const EQUAL: u8 = 2;
    pub const GREATER: u8 = 4;
}

/// Where a value is: a byte offset into the frame or the constants, with flags in the low bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Operand(u32);

impl Operand {
    const CONSTANT: u32 = 1;
    const TEMPORARY: u32 = 2;
    const SPLICE: u32 = 4;
    const SPECIAL: u32 = 8;

    pub const NONE: Operand = Operand(Self::SPECIAL);
    /// The verb's arguments where they lie, without a list around them.
    pub const ARGS: Operand = Operand(16 | Self::SPECIAL);

    /// A register that is only read, or that holds a value to release when written.
    pub const fn register(offset: u32) -> Operand {
        Operand(offset)
    }

    /// A register that the instruction may empty, or that holds nothing when written.
    pub(crate) fn temporary(offset: u32) -> Operand {
        Operand(offset | Self::TEMPORARY)
    }

    pub(crate) fn constant(index: usize) -> Operand {
        Operand((index as u32) << 4 | Self::CONSTANT)
    }

    pub(crate) fn spliced(self) -> Operand {
        Operand(self.0 | Self::SPLICE)
    }

    pub fn unspliced(self) -> Operand {
        Operand(self.0 & !Self::SPLICE)
    }

    pub(crate) fn borrowed(self) -> Operand {
        Operand(self.0 & !Self::TEMPORARY)
    }

    #[inline(always)]
    pub const fn offset(self) -> usize {
        (self.0 & !15) as usize
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        (self.0 >> 4) as usize
    }

    #[inline(always)]
    pub fn is_constant(self) -> bool {
        self.0 & Self::CONSTANT != 0
    }

    #[inline(always)]
    pub fn is_temporary(self) -> bool {
        self.0 & Self::TEMPORARY != 0
    }

    #[inline(always)]
    pub fn is_splice(self) -> bool {
        self.0 & Self::SPLICE != 0
    }

    /// Neither a register nor a constant.
    #[inline(always)]
    pub fn is_special(self) -> bool {
        self.0 & Self::SPECIAL != 0
    }

    pub fn is_register(self) -> bool {
        !self.is_special() && !self.is_constant()
    }
}

impl std::fmt::Debug for Operand {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.is_splice() { "@" } else { "" })?;
        match self.unspliced() {
            Operand::NONE => f.write_str("_"),
            Operand::ARGS => f.write_str("args"),
            plain if plain.is_constant() => write!(f, "k{}", self.index()),
            plain if plain.is_temporary() => write!(f, "t{}", self.index()),
            _ => write!(f, "r{}", self.index()),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    pub op: Opcode,
    /// All the ticks it costs.
    pub ticks: u8,
    /// How many of them the old servers charge after its effect, such as for the assignment in `x = a + b`.
    pub late_ticks: u8,
    /// Among the others, the position of the last at which the old servers check the budget, or 0.
    pub(crate) checked_ticks: u8,
    /// The sense of a test, or whether an `Index` is on the left of an assignment.
    pub when: bool,
    /// The [`order`] bits of a comparison, or how many more additions of a chain follow an `Add`.
    pub detail: u8,
    /// Whether the verb returns its result at once.
    pub is_returned: bool,
    pub intrinsic: Option<Intrinsic>,
    /// The length of the operand list, which starts at `target` in [`super::Tables::operands`].
    pub count: u8,
    pub consumed: u16,
    pub dst: Operand,
    pub a: Operand,
    pub b: Operand,
    pub c: Operand,
    pub target: u32,
    pub aux: u32,
    /// The offset of the first consumed temporary.
    pub first_consumed: u32,
}

impl Instruction {
    pub(crate) fn new(op: Opcode) -> Instruction {
        Instruction {
            op,
            ticks: 0,
            late_ticks: 0,
            checked_ticks: 0,
            when: false,
            detail: 0,
            is_returned: false,
            intrinsic: None,
            count: 0,
            consumed: 0,
            dst: Operand::NONE,
            a: Operand::NONE,
            b: Operand::NONE,
            c: Operand::NONE,
            target: 0,
            aux: 0,
            first_consumed: 0,
        }
    }

    pub(crate) fn on(op: Opcode, operands: &[Operand]) -> Instruction {
        let nth = |index: usize| operands.get(index).copied().unwrap_or(Operand::NONE);
        Instruction { a: nth(0), b: nth(1), c: nth(2), ..Instruction::new(op) }
    }

    /// The offset just past the last register that holds a value before this instruction.
    #[inline(always)]
    pub fn live_end(&self) -> usize {
        self.first_consumed as usize + usize::from(self.consumed) * size_of::<Value>()
    }

    /// Whether nothing will read the operand again, so that its value can be moved out of its register.
    #[inline(always)]
    pub fn may_take(&self, operand: Operand) -> bool {
        operand.is_temporary() || operand == self.dst && !operand.is_special()
    }

    /// Whether it can give a changed copy of operand `a`.
    pub fn may_edit(&self) -> bool {
        use Opcode::{Add, MakeList, MapInsert, SetIndex, SetRange, Slice};
        matches!(self.op, Add | Slice | SetIndex | SetRange | MapInsert | MakeList)
            || self.intrinsic.is_some_and(Intrinsic::edits)
    }

    /// The longest operand list. A longer list is built in several steps, to bound the temporaries it needs.
    pub const MOST_OPERANDS: usize = 32;

    /// The room to leave for a later piece of a chain such as `a + b + c`, if its length is not known.
    pub const USUAL_PIECE: usize = 16;

    /// Whether it adds to the result of `first`, with an operand that can already be read there.
    pub fn continues_chain(&self, first: &Instruction) -> bool {
        self.op == Opcode::Add && self.a == first.dst && !self.b.is_temporary()
    }

    /// Whether it runs other MOO code as a matter of course, and so needs an exact tick count.
    pub fn is_call(&self) -> bool {
        matches!(self.op, Opcode::CallVerb | Opcode::Pass | Opcode::CallBuiltin)
    }

    /// Whether it goes either to `target` or on.
    pub fn is_branch(&self) -> bool {
        use Opcode::{ForList, ForRange, JumpIf, JumpIfEqual, JumpIfLonger, JumpIfOrder, Update};
        matches!(self.op, JumpIf | JumpIfEqual | JumpIfOrder | JumpIfLonger | ForRange | ForList | Update)
    }

    /// Whether a verb without the `d` bit goes to `target` when this fails.
    pub fn jumps_on_error(&self) -> bool {
        match self.op {
            Opcode::Scatter | Opcode::ForRange | Opcode::ForList => true,
            Opcode::JumpIfOrder => !self.when,
            _ => false,
        }
    }
}
