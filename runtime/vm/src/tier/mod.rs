//! What running teaches about bytecode, and the machine code that is made from it.
//!
//! This is state and policy only. It runs nothing, and knows neither frames nor the VM.

mod callee;
mod code;
mod compiler;
mod exits;
mod feedback;
mod policy;
mod recovery;

pub use callee::Callee;
pub(crate) use callee::{CallSite, WAIF_PREFIX, WAYS, Way};
pub use code::{Code, CodeStats, Gauge};
pub(crate) use code::{EntryAddress, VmId};
pub use compiler::{Compiler, Inlined, MachineCode, PureBuiltin, Request};
pub use exits::{Exit, ExitReason, Status};
pub(crate) use feedback::type_bit;
pub use feedback::{ProfiledInstruction, ProfiledScatter, TypeSet, history};
pub(crate) use policy::Jit;
pub use policy::{JitStats, Tiering};
pub use recovery::Recovery;
