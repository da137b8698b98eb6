//! Keeps tasks from using up the machine's memory.
//!
//! Nothing is counted as it is allocated. The VM's watchdog reads the size of the process, and ends a
//! running task during which it grows too much. Between tasks, each time it has grown by a step, what waits
//! is weighed against `max_task_memory` (`shedding`). Past `max_server_memory`, further growth is rationed
//! (`rationing`).
//!
//! This only measures and decides. The host carries out each [`Eviction`].

mod growth;
mod guard;
mod rationing;
mod scales;
mod shedding;

pub(crate) use guard::{Bill, MemoryGuard, TurnPermit};
pub(crate) use scales::{Scales, heaviest};
pub(crate) use shedding::{Eviction, Family};
