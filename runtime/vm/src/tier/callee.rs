//! A verb as a call reaches it.

use std::cell::Cell;
use std::rc::Rc;

use stampede_value::{ObjId, Str, Value};

use super::code::Code;
use super::selector::Found;

pub(crate) const WAIF_PREFIX: &[u8] = b":";

/// A verb as it was called: what every frame of such a call has in common.
pub struct Callee {
    pub code: Rc<Code>,
    /// What `Rc::as_ptr(&code)` gives, for machine code.
    pub(crate) code_address: *const Code,
    /// The name that it was called by, with a waif's `:`.
    pub name: Str,
    /// All the names that it has.
    pub names: Str,
    pub definer: Value,
    pub owner: ObjId,
    pub(crate) verb_variable: Value,
    /// Good while `pass_epoch` is that of the VM's selectors.
    pub(crate) passes_to: Cell<Found>,
    pub(crate) pass_epoch: Cell<u64>,
}

/// Which verb some code is. It holds no object, so it keeps none alive.
#[derive(Clone, PartialEq)]
pub struct VerbName {
    pub names: Str,
    /// None for an anonymous object.
    pub definer: Option<ObjId>,
    pub owner: ObjId,
}

impl Callee {
    pub fn new(code: Rc<Code>, name: Str, names: Str, definer: Value, owner: ObjId) -> Rc<Callee> {
        code.called_as.replace(Some(VerbName { names: names.clone(), definer: definer.as_obj(), owner }));
        Rc::new(Callee {
            verb_variable: name.strip_prefix(WAIF_PREFIX).map_or_else(|| name.clone(), Str::new).into(),
            code_address: Rc::as_ptr(&code),
            code,
            name,
            names,
            definer,
            owner,
            passes_to: Cell::new(Found::UNKNOWN),
            pass_epoch: Cell::new(0),
        })
    }

    pub fn verb_name(&self) -> VerbName {
        VerbName { names: self.names.clone(), definer: self.definer.as_obj(), owner: self.owner }
    }

    /// # Safety
    /// The callee must be in a live `Rc`.
    pub(crate) unsafe fn share(callee: *const Callee) -> Rc<Callee> {
        // SAFETY: passed on to the caller.
        unsafe {
            Rc::increment_strong_count(callee);
            Rc::from_raw(callee)
        }
    }

    /// Such as `#1:look`.
    pub(crate) fn label(&self) -> String {
        format!("{:?}:{}", self.definer, self.names)
    }
}
