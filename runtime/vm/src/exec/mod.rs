//! Running tasks: the VM's state, frames, calls, errors and suspension.

pub(crate) mod builtin;
mod compile_requests;
pub(crate) mod convention;
pub(crate) mod deoptimize;
pub(crate) mod edits;
pub(crate) mod embedder;
pub(crate) mod fork;
pub(crate) mod frame;
mod inlining;
pub(crate) mod interpreter;
mod invalidation;
pub(crate) mod lookup;
pub(crate) mod machine;
mod messages;
pub(crate) mod metering;
mod named_sites;
pub(crate) mod outcome;
mod programs;
pub(crate) mod starter;
pub(crate) mod suspended;
pub(crate) mod traceback;
mod transitions;
pub(crate) mod unwind;
