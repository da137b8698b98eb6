//! Compiles hot MOO verbs to machine code with Cranelift.
//!
//! The stages are the modules, in order: the [`worker`] thread takes a request, [`flow`] finds its blocks
//! and straight runs, [`translate`] infers [`types`] and writes Cranelift IR, [`prune`] tidies it,
//! and [`emit`] turns it into executable memory.
//!
//! Machine code assumes only this:
//! - An operand has a type that the interpreter saw there. Each use is guarded.
//! - A call site's or a property site's cache is right when its check passes. Nothing is patched.
//! - An inlined verb is the right one when the call's cache gives its code's address.
//! - The set of protected built-ins is fixed. The VM discards all machine code when it changes.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod emit;
mod flow;
mod prune;
mod translate;
mod types;
mod worker;

use stampede_vm::{Tiering, Vm};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Compile what is hot, in the background.
    #[default]
    Auto,
    Off,
    /// Compile everything before its first run, and wait for it. For tests.
    Eager,
}

#[derive(Clone, Debug, Default)]
pub struct JitOptions {
    pub mode: Mode,
    /// Compile only these verbs, each written as `#1:name`. Empty means all.
    pub only: Vec<String>,
    /// Print each compilation's instructions, Cranelift IR or assembly to standard error.
    pub print_bytecode: bool,
    pub print_ir: bool,
    pub print_assembly: bool,
    /// Leave machine code at every safepoint where the ticks left are a multiple of this. 1 means all.
    pub stress: Option<u32>,
    /// In place of the mode's own thresholds.
    pub tiering: Option<Tiering>,
    /// Hand over each compilation at this look for it, waiting if need be, so that a run repeats. For tests.
    pub latency: Option<u32>,
    /// Name compiled verbs in `/tmp/perf-PID.map`.
    pub perf_map: bool,
}

/// Gives the VM a compiler. Where there can be none, logs why and leaves the VM to interpret.
pub fn install(vm: &mut Vm, options: JitOptions) {
    let tiering = match options.mode {
        Mode::Off => return,
        Mode::Auto => Tiering::AUTO,
        Mode::Eager => Tiering::EAGER,
    };
    let tiering = Tiering { listings: options.print_bytecode, ..options.tiering.unwrap_or(tiering) };
    match worker::Worker::start(options) {
        Ok(worker) => vm.set_compiler(Box::new(worker), tiering),
        Err(cause) => tracing::error!("JIT: verbs will be interpreted, because {cause}"),
    }
}
