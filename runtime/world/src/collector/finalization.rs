//! Finds the anonymous objects and waifs that are due to be finalised.
//!
//! Reference counts find all but cycles, and every cycle passes through an anonymous object. So a
//! collection counts the references among everything that anonymous objects reach. Whatever has more
//! references than that is held from outside; whatever none of those reach is garbage.

use std::cell::RefCell;

use foldhash::HashMap;
use stampede_value::{Value, has_unreferenced, take_unreferenced};

use crate::object::{Flag, ObjectKey};
use crate::world::World;

/// A collection is due after this many new anonymous objects, or as many as the last one examined.
const FEWEST_TO_COLLECT: usize = 2000;

#[derive(Default)]
pub(crate) struct Collector {
    pending: RefCell<Vec<Value>>,
    requested: bool,
    /// The number of values that the last collection examined.
    last_size: usize,
    /// For each anonymous slot, whether its object is newer than the last collection.
    is_new: Vec<bool>,
    new_count: usize,
}

impl Collector {
    /// Values left by an earlier world on this thread must not be taken for this one's.
    pub fn new() -> Self {
        while has_unreferenced() {
            for value in take_unreferenced() {
                value.as_anon().inspect(|anon| anon.mark_finalized());
                value.as_waif().inspect(|waif| waif.mark_finalized());
            }
        }
        Self::default()
    }

    pub fn note_created(&mut self, slot: u32) {
        self.is_new.resize(self.is_new.len().max(slot as usize + 1), false);
        self.is_new[slot as usize] = true;
        self.new_count += 1;
    }

    pub fn note_destroyed(&mut self, slot: u32) {
        self.new_count -= usize::from(self.is_new.get_mut(slot as usize).is_some_and(std::mem::take));
    }
}

pub struct CollectorStats {
    /// Anonymous objects that no collection has examined yet.
    pub unexamined: usize,
    pub pending_anonymous: usize,
    pub pending_waifs: usize,
}

#[derive(Default)]
struct Node {
    /// None for an anonymous object that nothing in the graph refers to.
    value: Option<Value>,
    /// References from outside the graph, once all of it has been seen.
    unexplained: u32,
    edges: std::ops::Range<usize>,
    is_live: bool,
}

/// Anonymous objects are the first nodes, at their slots.
struct Graph {
    nodes: Vec<Node>,
    edges: Vec<usize>,
    anonymous_count: usize,
    lists_and_maps: HashMap<usize, usize>,
    waifs: HashMap<u64, usize>,
}

impl Graph {
    fn of(world: &World) -> Self {
        let anonymous_count = world.anonymous.len();
        let mut graph = Graph {
            nodes: std::iter::repeat_with(Node::default).take(anonymous_count).collect(),
            edges: Vec::new(),
            anonymous_count,
            lists_and_maps: HashMap::default(),
            waifs: HashMap::default(),
        };
        let mut next = 0;
        while next < graph.nodes.len() {
            let start = graph.edges.len();
            if let Some(object) = world.anonymous.get(next) {
                object.iter().flat_map(|object| object.own_values()).for_each(|value| graph.add_edge(value));
            } else {
                match graph.nodes[next].value.clone() {
                    Some(Value::List(list)) => list.iter().for_each(|item| graph.add_edge(item)),
                    Some(Value::Map(map)) => {
                        map.keys().chain(map.values()).for_each(|item| graph.add_edge(item))
                    }
                    Some(Value::Waif(waif)) => {
                        waif.properties.borrow().iter().for_each(|(_, item)| graph.add_edge(item));
                    }
                    _ => {}
                }
            }
            graph.nodes[next].edges = start..graph.edges.len();
            next += 1;
        }
        graph
    }

    fn add_edge(&mut self, target: &Value) {
        let new = self.nodes.len();
        let (index, references) = match target {
            Value::List(list) if !list.is_empty() => {
                (*self.lists_and_maps.entry(list.address()).or_insert(new), list.ref_count())
            }
            Value::Map(map) if !map.is_empty() => {
                (*self.lists_and_maps.entry(map.address()).or_insert(new), map.ref_count())
            }
            Value::Waif(waif) => (*self.waifs.entry(waif.serial()).or_insert(new), waif.ref_count()),
            Value::Anon(anon) if (anon.slot.get() as usize) < self.anonymous_count => {
                (anon.slot.get() as usize, anon.ref_count())
            }
            _ => return,
        };
        if index == new {
            self.nodes.push(Node::default());
        }
        let node = &mut self.nodes[index];
        if node.value.is_none() {
            (node.unexplained, node.value) = (references, Some(target.clone()));
        }
        node.unexplained -= 1;
        self.edges.push(index);
    }

    fn mark_live(&mut self) {
        let is_root = |node: &Node| node.value.is_none() || node.unexplained > 0;
        let mut pending: Vec<usize> =
            (0..self.nodes.len()).filter(|&index| is_root(&self.nodes[index])).collect();
        while let Some(index) = pending.pop() {
            let node = &mut self.nodes[index];
            if !std::mem::replace(&mut node.is_live, true) {
                pending.extend(&self.edges[node.edges.clone()]);
            }
        }
    }
}

impl World {
    /// Asks for a collection between this task and the next.
    pub fn request_collection(&mut self) {
        self.collector.requested = true;
    }

    /// The same, if any anonymous object is newer than the last collection.
    pub fn request_collection_of_new(&mut self) {
        self.collector.requested |= self.collector.new_count > 0;
    }

    #[inline]
    fn collection_is_due(&self) -> bool {
        let collector = &self.collector;
        collector.requested || collector.new_count > collector.last_size.max(FEWEST_TO_COLLECT)
    }

    /// Queues the anonymous objects that only cycles keep alive.
    pub fn collect_garbage(&mut self) {
        let mut graph = Graph::of(self);
        graph.mark_live();
        let pending = self.collector.pending.take();
        self.collector =
            Collector { pending: pending.into(), last_size: graph.edges.len(), ..Collector::default() };
        let garbage = graph.nodes.drain(..graph.anonymous_count).filter(|node| !node.is_live);
        self.collector.pending.get_mut().extend(garbage.filter_map(|node| node.value));
    }

    /// For the values that a dump lists as pending finalisation, in its order.
    pub fn restore_pending_finalization(&mut self, values: Vec<Value>) {
        self.collector.pending.get_mut().extend(values);
    }

    /// Whether [`take_pending_finalization`](Self::take_pending_finalization) may have anything.
    #[inline]
    pub fn has_finalization_work(&self) -> bool {
        has_unreferenced() || self.collection_is_due() || !self.collector.pending.borrow().is_empty()
    }

    /// Whether the value is an anonymous object or a waif whose `recycle` verb is yet to be called.
    pub fn awaits_finalization(&self, value: &Value) -> bool {
        match value {
            Value::Anon(_) => self.object_of(value).is_some_and(|object| !object.has(Flag::Recycled)),
            Value::Waif(waif) => !waif.is_finalized(),
            _ => false,
        }
    }

    /// Anonymous objects, the latest first, and then waifs.
    fn pending_in_order(&self) -> Vec<Value> {
        let mut pending = self.collector.pending.borrow_mut();
        pending.extend(take_unreferenced());
        let anonymous = pending.iter().rev().filter(|value| value.as_anon().is_some());
        anonymous.chain(pending.iter().filter(|value| value.as_waif().is_some())).cloned().collect()
    }

    /// What a dump lists as pending finalisation.
    pub fn pending_finalization(&self) -> Vec<Value> {
        let mut values = self.pending_in_order();
        values.retain(|value| self.awaits_finalization(value));
        values
    }

    /// Collects if that is due, and gives the values to finalise. Each must end in
    /// [`finish_finalization`](Self::finish_finalization).
    pub fn take_pending_finalization(&mut self) -> Vec<Value> {
        if self.collection_is_due() {
            self.collect_garbage();
        }
        let values = self.pending_in_order();
        self.collector.pending.take();
        values
    }

    /// Whether the value's `recycle` verb should be called now. It is never called twice.
    pub fn begin_finalization(&mut self, value: &Value) -> bool {
        let is_due = self.awaits_finalization(value);
        match value {
            Value::Anon(anon) if is_due => {
                self.set_flag(ObjectKey::Anonymous(anon.slot.get()), Flag::Recycled, true)
            }
            Value::Waif(waif) if is_due => {
                self.waifs.remove(waif.class.get());
                waif.mark_finalized();
            }
            _ => {}
        }
        is_due
    }

    /// An anonymous object ends here even if its `recycle` verb stored it somewhere. A waif lives on.
    pub fn finish_finalization(&mut self, value: Value) {
        if let Value::Anon(anon) = &value {
            self.destroy_anonymous(anon);
        }
    }

    /// Ends values without their `recycle` verbs, and so too whatever only they held.
    pub fn discard_unfinalized(&mut self, mut values: Vec<Value>) {
        self.collector.pending.get_mut().extend(take_unreferenced());
        while !values.is_empty() {
            for value in values {
                self.begin_finalization(&value);
                self.finish_finalization(value);
            }
            values = take_unreferenced();
        }
    }

    pub fn collector_stats(&self) -> CollectorStats {
        let pending = self.pending_finalization();
        let pending_waifs = pending.iter().filter(|value| value.as_waif().is_some()).count();
        CollectorStats {
            unexamined: self.collector.new_count,
            pending_anonymous: pending.len() - pending_waifs,
            pending_waifs,
        }
    }
}
