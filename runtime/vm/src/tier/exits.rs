//! How a run of a frame ends, and why machine code gives one back to the interpreter.

/// How an instruction, or a run of a frame, ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Status {
    /// Go on to the next instruction.
    Next,
    /// Go to the instruction's target.
    Taken,
    /// Go on from `frame.instruction`.
    Jump,
    /// The frame's registers are released, and its result is in place of `this`.
    Returned,
    /// The frame's registers are released, and an exception is in flight.
    Unwinding,
    /// Every native frame must return, leaving the MOO frames as they are.
    Halted,
}

macro_rules! exit_reasons {
    ($($variant:ident $name:literal $meaning:literal)*) => {
        /// Why machine code handed a frame back to the interpreter.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum ExitReason { $(#[doc = $meaning] $variant,)* }

        impl ExitReason {
            pub const ALL: &[ExitReason] = &[$(ExitReason::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(ExitReason::$variant => $name,)* }
            }
        }
    };
}

exit_reasons! {
    Safepoint "safepoint" "Too few ticks remain for a straight run, or another thread wants attention."
    TooLarge "too_large" "The code from here on was left out to keep compilation short."
    EntryTypes "entry_types" "On entering machine code, a variable had a new type, or the programmer or the number of arguments was new."
    LoopTypes "loop_types" "A variable reached a loop with another type than the loop uses."
    Type "type" "An operand, or a value being read, had a new type."
    Unreached "unreached" "This path had never run."
    Bounds "bounds" "An index or an argument count was out of range."
    Arithmetic "arithmetic" "A division by zero, a float overflow or an extreme integer."
    SlowPath "slow_path" "An operation needed more than its inline code does, for the first time here."
    Error "error" "An operation failed, or a handler took over, for the first time here."
    LoopSubscripts "loop_subscripts" "A subscript that is checked once, before its loop, did not pass."
    LoopEnd "loop_end" "A loop that was compiled by itself is over."
    Interpreted "interpreted" "The operation is one that machine code always leaves to the interpreter."
}

/// What machine code, and whatever else a frame can be entered by, returns in two registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Exit {
    pub status: Status,
    pub ticks: i64,
}
