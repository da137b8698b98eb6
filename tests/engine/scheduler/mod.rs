//! Tasks, connections and commands, with the JIT off and eager.

mod calls;
mod commands;
mod connections;
mod counts;
mod fuzz;
mod lag;
mod logins;
mod manual;
mod offloading;
mod restarts;
mod restored_speed;
mod tasks;
