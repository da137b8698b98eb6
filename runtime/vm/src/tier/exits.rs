//! How a run of a frame ends, and why machine code gives one back to the interpreter.

/// How an instruction, or a run of a frame, ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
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
    EntryTypes "entry_types" "A variable had a new type on entering machine code at a loop."
    LoopTypes "loop_types" "A variable reached a loop with another type than the loop uses."
    Type "type" "An operand, or a value being read, had a new type."
    Unreached "unreached" "This path had never run."
    Bounds "bounds" "An index or an argument count was out of range."
    Arithmetic "arithmetic" "A division by zero, a float overflow or an extreme integer."
    SlowPath "slow_path" "An operation needed more than its inline code does, for the first time here."
    Error "error" "An operation failed, or a handler took over, for the first time here."
    LoopSubscripts "loop_subscripts" "A subscript that is checked once, before its loop, did not pass."
}

impl ExitReason {
    /// Whether compiling again, with what the interpreter learns next, would remove the exit.
    pub(crate) fn teaches(self) -> bool {
        !matches!(self, ExitReason::Safepoint | ExitReason::TooLarge)
    }
}

/// What machine code and the functions it calls return, in two registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Exit {
    /// A [`Status`] in the low byte. A side exit adds [`Exit::side_exit_bits`].
    pub code: u64,
    pub ticks: i64,
}

impl Exit {
    pub fn side_exit_bits(reason: ExitReason, entry_point: u32) -> u64 {
        (reason as u64 + 1) << 8 | u64::from(entry_point) << 16
    }

    /// Added to a side exit of a verb that is inlined this many calls below the one that was compiled.
    pub fn inlining_bits(depth: usize) -> u64 {
        (depth as u64) << 48
    }

    pub(crate) fn inlining_depth(self) -> usize {
        (self.code >> 48) as usize
    }

    /// A byte that is no status counts as [`Status::Halted`].
    #[inline(always)]
    pub fn status(self) -> Status {
        match self.code as u8 {
            code if code == Status::Next as u8 => Status::Next,
            code if code == Status::Taken as u8 => Status::Taken,
            code if code == Status::Jump as u8 => Status::Jump,
            code if code == Status::Returned as u8 => Status::Returned,
            code if code == Status::Unwinding as u8 => Status::Unwinding,
            _ => Status::Halted,
        }
    }

    pub(crate) fn side_exit(self) -> Option<(ExitReason, usize)> {
        let reason = usize::from((self.code >> 8) as u8).checked_sub(1)?;
        Some((ExitReason::ALL[reason], (self.code >> 16) as u32 as usize))
    }
}
