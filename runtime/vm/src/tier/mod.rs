//! What running teaches about bytecode, and the machine code that is made from it.
//!
//! This is state and policy only. It runs nothing, and knows neither frames nor the VM.

mod addresses;
mod assumptions;
mod call_site;
mod callee;
mod code;
mod compiler;
mod exits;
mod feedback;
mod policy;
mod recovery;
mod request;
mod selector;
mod snapshot;
mod unit;
mod weak_list;

pub(crate) use assumptions::Assumption;
pub(crate) use call_site::CallSite;
pub(crate) use callee::WAIF_PREFIX;
pub use callee::{Callee, VerbName};
pub use code::{Code, CodeStats, Gauge};
pub(crate) use code::{EntryAddress, VmId};
pub use compiler::{Compiled, Compiler, MachineCode, Origin};
pub use exits::{Exit, ExitReason, Status};
pub(crate) use feedback::type_bit;
pub use feedback::{ProfiledInstruction, ProfiledScatter, TypeSet, history};
pub(crate) use policy::{Jit, Offer};
pub use policy::{JitStats, Tiering};
pub use recovery::Recovery;
pub use request::{
    AssumptionId, BuiltinFacts, CallFacts, CalleeFacts, Constant, ObjectFacts, PropertyFacts, Request,
    Settings, Target, VerbCopy,
};
pub use selector::{Found, NO_CLASS};
pub(crate) use selector::{Selector, Selectors, TableEntry};
pub use snapshot::{ArgumentsAtExit, ExitPoint, ExitTable, FrameAtExit, Location, LocationId, Resume};
pub use unit::Unit;
pub(crate) use weak_list::WeakList;
