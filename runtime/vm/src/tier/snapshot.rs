//! How to write the frames that the interpreter needs, at each place where machine code can stop.

use super::exits::ExitReason;

/// An index into [`ExitTable::locations`].
pub type LocationId = u32;

#[derive(Default)]
pub struct ExitTable {
    pub entry_point: usize,
    pub locations: Vec<Location>,
    pub exits: Vec<ExitPoint>,
}

/// Where one value is. Machine code saves words in an array on the native stack.
#[derive(Clone, Debug)]
pub enum Location {
    Constant {
        tag: u64,
        payload: u64,
    },
    /// The payload is the word with this index.
    Payload {
        tag: u64,
        word: u32,
    },
    /// The tag is the word with this index, and the payload is the next.
    Words(u32),
    /// At this offset in the outermost frame, where machine code has left it alone.
    Register(u32),
    /// Among the outermost frame's arguments.
    Argument(u32),
    /// These three were never built. A list of the items,
    List(Box<[LocationId]>),
    /// a string of the pieces,
    Joined(Box<[LocationId]>),
    /// and a part of a string or a list, by offset and length.
    Part([LocationId; 3]),
}

pub struct ExitPoint {
    pub resume: Resume,
    /// Ticks that have been used, but not yet taken from machine code's count.
    pub unpaid_ticks: i64,
    /// Outermost first.
    pub frames: Box<[FrameAtExit]>,
    /// For each frame `this`, `player`, the programmer, its live registers, and any arguments that it lists.
    pub values: Box<[LocationId]>,
    /// The references that machine code holds, to release once the frames have their own.
    pub owned: Box<[LocationId]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resume {
    /// The instruction has not begun. If it `teaches`, what the interpreter sees next would remove the exit.
    Before { reason: ExitReason, teaches: bool },
    /// The instruction's call did not return a value. If it called a verb, that one's frame is at this offset.
    Unfinished { callee_offset: u32, teaches: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameAtExit {
    /// From the outermost frame.
    pub offset: u32,
    /// The outermost frame has its header already, and 0 here.
    pub callee_address: usize,
    pub instruction: u32,
    pub registers: u32,
    pub arguments: ArgumentsAtExit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgumentsAtExit {
    /// Those of the outermost frame.
    Outermost,
    /// This many values, which go just below the frame.
    Listed(u32),
    /// One value, a list of them.
    Spread,
}

impl FrameAtExit {
    /// `this`, `player` and the programmer.
    pub const HEADER_VALUES: usize = 3;

    pub fn value_count(&self) -> usize {
        let arguments = match self.arguments {
            ArgumentsAtExit::Outermost => 0,
            ArgumentsAtExit::Listed(count) => count,
            ArgumentsAtExit::Spread => 1,
        };
        Self::HEADER_VALUES + (self.registers + arguments) as usize
    }
}
