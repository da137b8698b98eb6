//! A sampling profiler for MOO verbs, a flight recorder, and their reports.
//!
//! A timer interrupts the VM thread and notes where the processor was. At the VM's next stop that is turned into a
//! line of a MOO stack. The recorder keeps all of those on disk, and each live [`Recording`] adds them to a [`Tally`]
//! of its own. Either gives a [`Report`], from which every output is made.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod profiler;
mod recorder;
mod reports;
mod sampling;

pub use profiler::{DEFAULT_RATE, MAX_RATE, Profiler, Recording, Settings};
pub use recorder::{Archive, Cause, STALL, SourcePlace, Stall, Timeline, Window, stalls_text};
pub use reports::comparison::{Comparison, Measure};
pub use reports::names::{object_name, printable, starter_label, verb_label};
pub use reports::report::{LineReport, OwnerReport, PlayerReport, Report, Total, VerbReport};
pub use reports::source::source_lines;
pub use reports::stacks::{FrameKind, Stack, StackFrame, Stacks};
pub use reports::tally::Tally;
pub use reports::text::grouped;
pub use sampling::native::NativeProfiler;
pub use sampling::timer::SAMPLING_SIGNAL;
