//! All that machine code takes for granted about the world, and does not check.
//!
//! The world posts a notice for each change that could make one of these false. The VM reads the notices before
//! any more MOO code runs, checks the assumptions that they touch, and discards the code of those that fail.
//! Machine code that is on the native stack then is left at its next safepoint, and one follows every call.
//!
//! Besides these, all machine code assumes the [`Settings`](super::Settings) that it was compiled with, and which
//! built-ins and built-in properties are protected. A change to those discards it all.

use std::rc::{Rc, Weak};

use stampede_value::{ObjId, Str};

use super::callee::Callee;
use super::selector::Selector;

#[derive(Clone)]
pub(crate) enum Assumption {
    /// Receivers of this class find this verb. `witness` is one of them.
    Verb { selector: Rc<Selector>, class: u64, witness: ObjId, callee: Rc<Callee> },
    /// `pass()` finds this verb from one on `definer`. Holding `from` keeps its address from being used again.
    Pass { selector: Rc<Selector>, definer: ObjId, _from: Weak<Callee>, callee: Rc<Callee> },
    /// The object is at this address, with this verb class, and is or is not a wizard.
    Object { id: ObjId, address: usize, class: u64, is_wizard: bool },
    /// `$name` is this object, for anyone.
    System { name: Str, id: ObjId },
}

impl Assumption {
    /// The selector that is emptied when a change to a verb could make this false.
    pub fn selector(&self) -> Option<&Selector> {
        match self {
            Assumption::Verb { selector, .. } | Assumption::Pass { selector, .. } => Some(selector),
            Assumption::Object { .. } | Assumption::System { .. } => None,
        }
    }
}
