//! A verb as a call reaches it, and the inline cache that remembers it.
//!
//! Call sites hold plain pointers into the VM's cache of calls, valid for one epoch. Counted pointers would
//! make a recursive verb own itself, and would cost every call.

use std::cell::Cell;
use std::rc::Rc;

use stampede_value::{ObjId, Str, Value};

use super::code::Code;

pub(crate) const WAIF_PREFIX: &[u8] = b":";

/// A verb as it was called: what every frame of such a call has in common.
pub struct Callee {
    pub code: Rc<Code>,
    /// The name that it was called by, with a waif's `:`.
    pub name: Str,
    /// All the names that it has.
    pub names: Str,
    pub definer: Value,
    pub owner: ObjId,
    pub(crate) verb_variable: Value,
    /// What `Rc::as_ptr(&code)` gives, for machine code.
    pub(crate) code_address: *const Code,
    pub(crate) passes_to: Cell<*const Callee>,
    pub(crate) pass_epoch: Cell<u64>,
}

impl Callee {
    pub fn new(code: Rc<Code>, name: Str, names: Str, definer: Value, owner: ObjId) -> Rc<Callee> {
        Rc::new(Callee {
            verb_variable: name.strip_prefix(WAIF_PREFIX).map_or_else(|| name.clone(), Str::new).into(),
            code_address: Rc::as_ptr(&code),
            code,
            name,
            names,
            definer,
            owner,
            passes_to: Cell::new(std::ptr::null()),
            pass_epoch: Cell::new(0),
        })
    }

    /// Such as `#1:look`.
    pub(crate) fn label(&self) -> String {
        format!("{:?}:{}", self.definer, self.names)
    }
}

pub(crate) const WAYS: usize = 4;

/// A polymorphic inline cache.
#[derive(Default)]
pub(crate) struct CallSite {
    pub epoch: Cell<u64>,
    pub ways: [Way; WAYS],
    next_way: Cell<usize>,
}

#[derive(Default)]
pub(crate) struct Way {
    pub class: Cell<u64>,
    pub callee: Cell<*const Callee>,
}

impl CallSite {
    #[inline(always)]
    pub(crate) fn find<'a>(
        &self,
        epoch: u64,
        class: u64,
        has_name: impl Fn(&Callee) -> bool,
    ) -> Option<&'a Callee> {
        if self.epoch.get() != epoch {
            return None;
        }
        // SAFETY: within its epoch, the call cache owns every callee that a site names.
        let callee = |way: &Way| unsafe { &*way.callee.get() };
        self.ways.iter().filter(|way| way.class.get() == class).map(callee).find(|callee| has_name(callee))
    }

    pub(crate) fn remember(&self, epoch: u64, class: u64, callee: &Callee) {
        // A new epoch fills every way, so that none is ever stale or empty.
        let ways = if self.epoch.replace(epoch) == epoch {
            &self.ways[self.next_way.get()..][..1]
        } else {
            &self.ways
        };
        self.next_way.set(if ways.len() == 1 { (self.next_way.get() + 1) % WAYS } else { 1 });
        for way in ways {
            way.class.set(class);
            way.callee.set(callee);
        }
    }
}
