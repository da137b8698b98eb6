//! The engine: turns, commands, logins and hooks.
//!
//! An [`Engine`] owns the VM and a [`Host`], which it lends to the VM for each turn. The main loop calls
//! [`Engine::deliver`] and [`Engine::run_ready`], and sleeps for [`Engine::next_wakeup`].
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod commands;
mod engine;
mod finalizers;
pub mod handover;
mod hooks;
mod host;
mod login;
mod memory;
mod operator;
mod programming;
mod resources;
mod scheduling;
mod spells;
mod turn;

pub use engine::Engine;
pub use host::{
    Allowance, Cancelled, Delivery, Ending, Ground, Host, Lane, SafepointCallback, WizardsProfile,
};
pub use programming::compile;
pub use resources::{
    ConfinedEntry, ConfinedPath, Confinement, FileContents, FileMode, OpenDatabase, OpenFile, SharedDatabase,
    ShouldStop,
};
