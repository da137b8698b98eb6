//! Finds the anonymous objects that only cycles keep alive.
//!
//! Reference counts find all but cycles, and every cycle passes through an anonymous object. So a
//! collection counts the references among everything that anonymous objects reach. Whatever has more
//! references than that is held from outside; whatever none of those reach is garbage.

use foldhash::HashMap;
use stampede_value::Value;

use crate::state::world::World;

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
pub(super) struct Graph {
    nodes: Vec<Node>,
    edges: Vec<usize>,
    anonymous_count: usize,
    lists_and_maps: HashMap<usize, usize>,
    waifs: HashMap<u64, usize>,
}

impl Graph {
    pub fn of(world: &World) -> Self {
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
                object
                    .iter()
                    .flat_map(|object| object.own_values())
                    .for_each(|value| graph.add_edge(world, value));
            } else {
                match graph.nodes[next].value.clone() {
                    Some(Value::List(list)) => list.iter().for_each(|item| graph.add_edge(world, item)),
                    Some(Value::Map(map)) => map.held().for_each(|item| graph.add_edge(world, item)),
                    Some(Value::Waif(waif)) => {
                        waif.properties.borrow().iter().for_each(|(_, item)| graph.add_edge(world, item));
                    }
                    _ => {}
                }
            }
            graph.nodes[next].edges = start..graph.edges.len();
            next += 1;
        }
        graph
    }

    fn add_edge(&mut self, world: &World, target: &Value) {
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
            node.unexplained = references - u32::from(world.changes.holds(target));
            node.value = Some(target.clone());
        }
        node.unexplained -= 1;
        self.edges.push(index);
    }

    pub fn mark_live(&mut self) {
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

    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    /// The anonymous objects that [`mark_live`](Self::mark_live) did not reach.
    pub fn drain_garbage(&mut self) -> impl Iterator<Item = Value> {
        self.nodes.drain(..self.anonymous_count).filter(|node| !node.is_live).filter_map(|node| node.value)
    }
}
