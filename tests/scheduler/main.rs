//! The scheduler, driven in-process through a front end that only records, with the JIT off and eager.

mod commands;
mod connections;
mod support;
mod tasks;
