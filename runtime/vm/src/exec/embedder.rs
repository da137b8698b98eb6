//! The host, which the VM borrows for one turn.

use std::any::Any;
use std::ptr::NonNull;

use stampede_value::{Error, List, ObjId};
use stampede_world::World;

use super::fork::Fork;
use super::machine::Vm;
use super::starter::Starter;

/// All that a running task reaches outside the VM. Built-ins know its concrete type, and the VM does not.
pub trait Embedder: Any {
    /// The id for a new task of this programmer's, or E_QUOTA. [`Self::enqueue_fork`] always follows.
    fn admit_fork(&mut self, world: &World, programmer: ObjId) -> Result<i64, Error>;

    /// `delay` is in seconds, finite and not negative.
    fn enqueue_fork(&mut self, id: i64, delay: f64, fork: Fork);

    /// What began the running task's chain, for a profiler.
    fn starter(&self) -> Option<Starter> {
        None
    }

    /// Where the running task is, as `task_stack()` shows it with lines, once its turn has gone on for
    /// [long](crate::Signals::observe_turns_after).
    fn observe_long_turn(&mut self, _stack: List) {}

    /// Follows [`Signals::request_callback`](crate::Signals::request_callback), in the middle of a task. It
    /// must run no MOO code and leave the world as it is.
    fn at_safepoint(&mut self, _vm: &mut Vm) {}
}

/// The borrow of the host, with its lifetime erased so that machine code need carry only the VM.
///
/// It is filled from a `&mut` that outlasts the turn, and emptied before the turn returns. Whoever uses the
/// host takes the pointer out first, so there is never a second reference to it: a built-in that holds the
/// host and reaches for it again gets a panic, not an alias.
pub(crate) type LentHost = Option<NonNull<dyn Embedder>>;

/// Gives the host back even after a panic, since machine code then tries a pure built-in again.
struct Loan<'a> {
    vm: &'a mut Vm,
    host: NonNull<dyn Embedder>,
}

impl Drop for Loan<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.vm.host = Some(self.host);
    }
}

impl Vm {
    /// Runs `work` with the host of the running turn. Panics between turns, and inside another such call.
    #[inline(always)]
    pub fn with_host<T>(&mut self, work: impl FnOnce(&mut Vm, &mut dyn Embedder) -> T) -> T {
        let host = self.host.take().expect("the host is lent for a turn, and to one user at a time");
        let mut loan = Loan { vm: self, host };
        // SAFETY: see `LentHost`. The reference cannot outlive `work`.
        work(loan.vm, unsafe { loan.host.as_mut() })
    }
}
