//! A sampling profiler for MOO verbs, and its reports.
//!
//! A [`timer`] interrupts the VM thread and notes where the processor was. At the VM's next stop the
//! [`collector`] turns that into a line, and adds the MOO stack to a [`Tally`]. Each [`Recording`] has a
//! tally of its own, which any thread can make a [`Report`] from. Every output is made from a report.

mod collector;
mod flame;
mod names;
mod native;
mod protobuf;
mod recording;
mod report;
mod stacks;
mod tally;
mod text;
mod timer;
mod unwind_entry;

pub use names::{printable, verb_label};
pub use native::NativeProfiler;
pub use recording::{DEFAULT_RATE, MAX_RATE, Recording, Settings, is_profiling};
pub use report::{LineReport, OwnerReport, Report, Total, VerbReport};
pub use stacks::{Frame, FrameKind, Stack, Stacks};
pub use tally::Tally;
pub use text::grouped;
