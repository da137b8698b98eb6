//! The scheduler, driven in-process through a front end that only records, with the JIT off and eager.

mod calls;
#[path = "../fuzzing/cases.rs"]
mod cases;
mod commands;
mod connections;
mod counts;
mod fuzz;
mod lag;
mod manual;
mod restarts;
mod restored_speed;
mod support;
mod tasks;
