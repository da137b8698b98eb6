//! The running task, and the ones that wait.

pub(crate) mod evaluation;
pub(crate) mod queues;
pub(crate) mod timers;
