//! Compiles hot MOO verbs to machine code with Cranelift.
//!
//! The stages are the modules, in order: the [`worker`] thread takes a request, [`build`] makes the SSA form that
//! [`hir`] defines, [`passes`] improve it, [`lower`] writes Cranelift IR, and [`emit`] turns that into executable memory.
//! What machine code may assume is listed in `stampede_vm`'s `tier/assumptions.rs`.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

mod build;
mod emit;
mod hir;
mod lower;
mod passes;
mod pipeline;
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
    /// Likewise the SSA form, after each of these [`stages`].
    pub print_stages: Vec<String>,
    /// Verify the SSA form after every pass, and not only after the last, and panic at a fault. For tests.
    pub verifies_each_pass: bool,
    /// Have machine code abort if a call's result has a type that was not inferred for it. For tests.
    pub confirms_types: bool,
    /// Leave machine code at every safepoint where the ticks left are a multiple of this. 1 means all.
    pub stress: Option<u32>,
    /// In place of the mode's own thresholds.
    pub tiering: Option<Tiering>,
    /// Hand over each compilation at this look for it, waiting if need be, so that a run repeats. For tests.
    pub latency: Option<u32>,
    /// Name compiled verbs in `/tmp/perf-PID.map`.
    pub perf_map: bool,
}

/// The names of the points at which the SSA form can be printed, in order.
pub fn stages() -> impl Iterator<Item = &'static str> {
    [pipeline::BUILD].into_iter().chain(passes::PASSES.iter().map(|pass| pass.name))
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
