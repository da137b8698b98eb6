//! The passes, in the order that they run. Each is a function from IR to IR.

mod aliases;
mod allocations;
mod branches;
mod bytes;
mod counts;
mod floats;
mod folding;
mod hoisting;
mod inference;
mod liveness;
mod redundancy;
mod ticks;

use crate::hir::Function;

pub struct Pass {
    /// What `--jit-print` calls it.
    pub name: &'static str,
    pub run: fn(&mut Function),
}

pub const PASSES: [Pass; 11] = [
    Pass { name: "types", run: inference::infer_types },
    Pass { name: "fold", run: folding::fold_constants },
    Pass { name: "loop-types", run: hoisting::speculate_on_loop_types },
    Pass { name: "bytes", run: bytes::unbox_bytes },
    Pass { name: "redundancy", run: redundancy::remove_repeats },
    Pass { name: "hoist", run: hoisting::hoist_invariants },
    Pass { name: "allocations", run: allocations::remove_unused },
    Pass { name: "branches", run: branches::select_instead },
    Pass { name: "floats", run: floats::merge_checks },
    Pass { name: "ticks", run: ticks::size_safepoints },
    Pass { name: "counts", run: counts::place_counts },
];
