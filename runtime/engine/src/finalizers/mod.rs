//! What becomes of values that nothing needs any more. It is all done between tasks, in *spells* of a few
//! milliseconds.
//!
//! *Reclaiming* frees the remains of very large values and looks for dead cycles. *Finalising* calls the `recycle`
//! verbs of the waifs and anonymous objects that either of those, or a task, has left without references.
//!
//! This only keeps the state and decides. `Engine::tend_values` gives out the spells.

mod back_pressure;
mod limits;
mod pace;
mod purge;

pub(crate) use back_pressure::BackPressure;
pub(crate) use limits::Limits;
pub(crate) use pace::{Pace, Spell, values_made};
