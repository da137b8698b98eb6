//! The scheduler: waiting tasks, connections, login and the command parser.
//!
//! A [`Scheduler`] lives inside the VM, as its host, so that built-ins can reach it. Whatever runs MOO
//! code is therefore a function of the VM, and must be called between tasks. The main loop calls
//! [`deliver`] and [`run_ready`], and sleeps for [`next_wakeup`].

mod calls;
mod clock;
mod commands;
mod connection_options;
mod connections;
mod context;
mod control;
mod finalizing;
mod frontend;
mod http;
mod input;
mod intrinsics;
mod jobs;
mod journal;
mod lag;
mod launch;
mod listeners;
mod login;
mod matching;
mod memory;
mod options;
mod parser;
mod proxy;
mod run;
mod saving;
mod scheduler;
mod task;
mod terminal;
mod turns;
mod waiting;
pub mod wheel;

pub use calls::{Call, CallKind, PendingCall, first_frame_code, queue_call};
pub use connection_options::ConnectionOption;
pub use context::Context;
pub use control::{QueueInfo, await_input, sleep};
pub use frontend::*;
pub use http::HttpKind;
pub use intrinsics::{VerbToProgram, compile, find_verb_for_programming};
pub use jobs::{Cancelled, JobHandle, Jobs, background, background_process};
pub use launch::{
    Ending, budget, run_hook, run_program, run_program_with, run_server_verb, run_watched_hook,
};
pub use listeners::Listener;
pub use login::{deliver, describe};
pub use options::{Allowance, Ground, message_lines};
pub use parser::word_list;
pub use run::{announce_shutdown, next_wakeup, run_ready, start};
pub use saving::{SavedTask, TaskRef};
pub use scheduler::{Scheduler, load_server_options, scheduler, scheduler_ref, split};
pub use task::{Body, Position, State, Task, TaskId};
pub use terminal::{Connection, Terminal};
