//! Tells each safepoint the most ticks that can be used before the next.
//!
//! Machine code charges ticks only where ways join, at calls and at loops, and never checks a charge. A safepoint
//! that does not find enough for the longest way ahead exits, and the interpreter stops at the exact operation.

use crate::hir::cfg::Cfg;
use crate::hir::{Function, Op};

pub fn size_safepoints(function: &mut Function) {
    let cfg = Cfg::of(function);
    // A loop begins with a safepoint, so its back edge needs none.
    let mut needed_at_start = vec![0; function.blocks.len()];
    for &block in cfg.order.iter().rev() {
        let mut needed =
            function.successors(block).iter().map(|next| needed_at_start[next.index()]).max().unwrap_or(0);
        for index in (0..function[block].nodes.len()).rev() {
            let node = function[block].nodes[index];
            let unpaid = function[node].exit.as_ref().map_or(0, |exit| function[exit.snapshot].unpaid_ticks);
            match &mut function[node].op {
                Op::Poll(ticks) => *ticks = std::mem::take(&mut needed),
                Op::Charge(ticks) => needed += *ticks,
                Op::ChargeEither(a, b) => needed += (*a).max(*b),
                _ => {}
            }
            needed = needed.max(unpaid);
        }
        needed_at_start[block.index()] = needed;
    }
}
