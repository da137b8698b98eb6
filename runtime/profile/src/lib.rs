//! A sampling profiler for MOO verbs, and its reports.
//!
//! A [`timer`] interrupts the VM thread and notes where the processor was. At the VM's next stop the
//! [`sampler`] turns that into a line, and adds the MOO stack to a [`Tally`]. Each [`Recording`] has a
//! tally of its own, which any thread can make a [`Report`] from. Every output is made from a report.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod flame;
mod names;
mod native;
mod protobuf;
mod recording;
mod report;
mod sampler;
mod stacks;
mod tally;
mod text;
mod timer;
mod unwind_entry;

pub use names::{printable, verb_label};
pub use native::NativeProfiler;
pub use recording::{DEFAULT_RATE, MAX_RATE, Profiler, Recording, Settings};
pub use report::{LineReport, OwnerReport, Report, Total, VerbReport};
pub use stacks::{FrameKind, Stack, StackFrame, Stacks};
pub use tally::Tally;
pub use text::grouped;
pub use timer::SAMPLING_SIGNAL;
