//! Bounds what sharing can make a dump grow to.
//!
//! The classic format spells out a shared value wherever it is used, so a few megabytes of memory can
//! ask for terabytes of text. Past an allowance, further copies go to the trailer, once each.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use stampede_value::Value;

use super::Writer;
use crate::escapes;
use crate::format::code;
use crate::sharing::{LARGE, shared_address};

/// In `value_bytes()`, for all the copies in one dump.
pub(super) const ALLOWANCE: usize = 1 << 30;

pub(super) struct Sharing {
    /// Each value is held so that its address stays its own. The number is its place in the trailer.
    seen: HashMap<usize, (Value, Option<usize>)>,
    allowance: usize,
    /// The value being written is part of a copy that has been paid for.
    is_paid: bool,
}

impl Sharing {
    pub fn within(allowance: usize) -> Self {
        Self { seen: HashMap::default(), allowance, is_paid: false }
    }
}

impl Writer<'_> {
    #[inline]
    pub(super) fn value(&mut self, value: &Value) {
        if value.bytes() < LARGE || self.sharing.is_paid {
            self.spell_out(value)
        } else {
            self.large_value(value)
        }
    }

    fn large_value(&mut self, value: &Value) {
        let Some(address) = shared_address(value) else { return self.spell_out(value) };
        let number = match self.sharing.seen.entry(address) {
            Entry::Occupied(seen) => &mut seen.into_mut().1,
            Entry::Vacant(new) => {
                new.insert((value.clone(), None));
                return self.spell_out(value);
            }
        };
        if let Some(left) = self.sharing.allowance.checked_sub(value.bytes()) {
            (self.sharing.allowance, self.sharing.is_paid) = (left, true);
            self.spell_out(value);
            self.sharing.is_paid = false;
        } else {
            let number = *number.get_or_insert_with(|| {
                self.trailer.omitted.push(value.clone());
                self.trailer.omitted.len() - 1
            });
            self.out.number(code::STR);
            self.out.bytes(escapes::OMITTED);
            self.out.count(number);
        }
    }
}
