//! What a collection keeps between its slices. `collector::cycles` does the work, and says why it is sound.

use stampede_value::{Anon, ShardedMap, Value};

use crate::state::candidates::Scope;
use crate::state::paged::Paged;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Enrol,
    Scan,
    Count,
    Mark,
    Sweep,
    Tidy,
}

/// A candidate, or a list, map or waif that has several references. One that has a single reference is taken for
/// part of whatever holds it.
#[derive(Default)]
pub(crate) struct Node {
    /// A candidate's, once a reference to it has been found.
    pub handle: Option<Anon>,
    pub slot: u32,
    /// How many values of its own the candidate had when it was scanned.
    pub value_count: u32,
    pub references_found: u32,
    pub edges: std::ops::Range<u32>,
    /// What scanning it took.
    pub steps: u32,
    /// All its references have been found.
    pub is_explained: bool,
    pub is_live: bool,
}

pub(crate) struct Collection {
    pub scope: Scope,
    pub phase: Phase,
    /// How far the phase has got through the slots or the candidates.
    pub cursor: usize,
    /// The slots to enrol: those listed, or for [`Scope::All`] every one below `slot_count`.
    pub listed: Paged<u32>,
    pub slot_count: usize,
    /// The candidates come first.
    pub nodes: Paged<Node>,
    pub candidate_count: usize,
    pub edges: Paged<u32>,
    /// The nodes of lists, maps and waifs, by their addresses.
    pub shared: ShardedMap<usize, u32>,
    /// Those of them that are explained and yet to be scanned.
    pub explained: Paged<(u32, Value)>,
    /// The node that is being scanned, and its parts that are left, each with the number of its next item.
    pub scanning: usize,
    pub parts: Paged<(Value, usize)>,
    /// Edges of live nodes that are yet to be followed.
    pub to_mark: Paged<std::ops::Range<u32>>,
    /// See [`Collector::drop_unseen`](super::collector::Collector::drop_unseen).
    pub kept: Paged<Value>,
    pub were_new: usize,
    pub survivors: usize,
    pub wasted_steps: usize,
}

impl Collection {
    pub fn new(scope: Scope, listed: Paged<u32>, slot_count: usize) -> Self {
        Self {
            scope,
            phase: Phase::Enrol,
            cursor: 0,
            listed,
            slot_count,
            nodes: Paged::default(),
            candidate_count: 0,
            edges: Paged::default(),
            shared: ShardedMap::default(),
            explained: Paged::default(),
            scanning: 0,
            parts: Paged::default(),
            to_mark: Paged::default(),
            kept: Paged::default(),
            were_new: 0,
            survivors: 0,
            wasted_steps: 0,
        }
    }
}
