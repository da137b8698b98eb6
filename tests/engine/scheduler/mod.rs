//! Tasks, connections and commands, with the JIT off and eager.

mod calls;
mod commands;
mod connections;
mod counts;
mod fuzz;
mod lag;
mod manual;
mod restarts;
mod restored_speed;
mod tasks;
