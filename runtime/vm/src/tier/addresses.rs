//! Which compilation an address of machine code belongs to.

use std::collections::BTreeMap;
use std::rc::{Rc, Weak};

use super::unit::Unit;

const LEAST_SWEPT: usize = 64;

/// It keeps no unit alive.
#[derive(Default)]
pub(crate) struct Addresses {
    by_start: BTreeMap<usize, Weak<Unit>>,
    next_sweep: usize,
}

impl Addresses {
    pub fn add(&mut self, unit: &Rc<Unit>) {
        if self.by_start.len() >= self.next_sweep {
            self.by_start.retain(|_, unit| unit.strong_count() > 0);
            self.next_sweep = 2 * self.by_start.len() + LEAST_SWEPT;
        }
        self.by_start.insert(unit.range().start, Rc::downgrade(unit));
    }

    pub fn unit_at(&self, address: usize) -> Option<Rc<Unit>> {
        let nearest = self.by_start.range(..=address).rev().find_map(|(_, unit)| unit.upgrade());
        nearest.filter(|unit| unit.range().contains(&address))
    }
}
