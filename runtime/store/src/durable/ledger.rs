//! What the store holds besides objects and tasks, and which rows still use it.
//!
//! Waifs and large values have rows of their own, so that sharing survives and an unchanged value is
//! not written again. They form no cycles, so counting their uses finds the rows to delete.

use foldhash::HashMap;
use stampede_value::Value;

use super::rows::{Batch, Row, Table};
use crate::sharing::identity;

enum Shared {
    Waif {
        serial: u64,
    },
    /// Holding the value keeps it from changing, and its address from being reused. One with a waif or
    /// an anonymous object inside is not held, because that would put off their finalisation.
    Value(Option<Value>),
}

struct Node {
    uses: usize,
    shared: Shared,
}

#[derive(Default)]
pub(super) struct Ledger {
    pub last_id: i64,
    /// By slot.
    pub anonymous: HashMap<u32, i64>,
    /// The ids of waif properties' definitions, by their identity in this process.
    pub definitions: HashMap<u64, i64>,
    nodes: HashMap<i64, Node>,
    by_serial: HashMap<u64, i64>,
    by_address: HashMap<usize, i64>,
    used_by: HashMap<Row, Vec<i64>>,
    /// Uses that have ended. They count until the end of the batch, since a value may only have moved.
    ended: Vec<i64>,
}

impl Ledger {
    pub fn new_id(&mut self) -> i64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn definition_id(&mut self, identity: u64) -> i64 {
        *self.definitions.entry(identity).or_insert_with(|| {
            self.last_id += 1;
            self.last_id
        })
    }

    pub fn waif_id(&self, serial: u64) -> Option<i64> {
        self.by_serial.get(&serial).copied()
    }

    pub fn value_id(&self, address: usize) -> Option<i64> {
        self.by_address.get(&address).copied()
    }

    pub fn add_waif(&mut self, id: i64, serial: u64) {
        self.by_serial.insert(serial, id);
        self.nodes.insert(id, Node { uses: 0, shared: Shared::Waif { serial } });
    }

    pub fn add_value(&mut self, id: i64, held: Option<Value>) {
        self.by_address.extend(held.as_ref().and_then(identity).map(|(address, _)| (address, id)));
        self.nodes.insert(id, Node { uses: 0, shared: Shared::Value(held) });
    }

    /// Replaces the list of waifs and large values that a row uses.
    pub fn set_uses(&mut self, row: Row, used: Vec<i64>) {
        for id in &used {
            self.nodes.entry(*id).and_modify(|node| node.uses += 1);
        }
        let before = if used.is_empty() { self.used_by.remove(&row) } else { self.used_by.insert(row, used) };
        self.ended.extend(before.into_iter().flatten());
    }

    /// Deletes the rows that nothing uses any more.
    pub fn sweep(&mut self, batch: &mut Batch) {
        while let Some(id) = self.ended.pop() {
            let Some(node) = self.nodes.get_mut(&id) else { continue };
            node.uses -= 1;
            if node.uses > 0 {
                continue;
            }
            let table = match &node.shared {
                Shared::Waif { serial } => {
                    self.by_serial.remove(serial);
                    Table::Waifs
                }
                Shared::Value(held) => {
                    if let Some((address, _)) = held.as_ref().and_then(identity) {
                        self.by_address.remove(&address);
                    }
                    Table::LargeValues
                }
            };
            self.nodes.remove(&id);
            self.set_uses((table, id), Vec::new());
            batch.insert((table, id), None);
        }
    }
}
