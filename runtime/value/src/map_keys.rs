//! The order of map keys, including the kinds that ToastStunt cannot order.
//!
//! Its search tree finds any two different booleans, waifs or anonymous objects "greater" than each other.
//! MOO code sees two effects. Such keys are listed newest first. And a rotation can put one where a search
//! never looks. That is reproduced for booleans. For the other two it would lose most keys of any larger map,
//! so no working program can depend on it.

use std::cmp::Ordering;

use crate::Value;

#[derive(Clone)]
pub(crate) struct Key {
    pub value: Value,
    /// Counts insertions into the map.
    pub arrival: u64,
}

/// What tells apart the keys that have no order.
#[inline]
pub(crate) fn identity(key: &Value) -> Option<(u64, u64)> {
    match key {
        Value::Bool(truth) => Some((key.tag(), u64::from(*truth))),
        Value::Anon(anon) => Some((key.tag(), anon.serial())),
        Value::Waif(waif) => Some((key.tag(), waif.serial())),
        _ => None,
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Key) -> Ordering {
        match (&self.value, &other.value) {
            (Value::Str(a), Value::Str(b)) => crate::text::cmp_ignore_case(a, b),
            (Value::Int(a), Value::Int(b)) => a.cmp(b),
            (a, b) if a.tag() == b.tag() && identity(a).is_some() => other.arrival.cmp(&self.arrival),
            (a, b) => a.key_order(b, false),
        }
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Key) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Key) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

/// A node of a 2-3-4 tree, which is what a red-black tree built from the top down amounts to.
#[derive(Default)]
struct Node<'a> {
    keys: Vec<&'a Key>,
    /// Of two keys, whether the second is the one that a search meets first.
    second_is_top: bool,
    children: Vec<Node<'a>>,
}

impl<'a> Node<'a> {
    fn insert(&mut self, key: &'a Key) {
        let mut at = self.keys.partition_point(|other| *other < key);
        if self.children.is_empty() {
            return self.add(at, key);
        }
        if self.children[at].keys.len() == 3 {
            let (middle, right) = self.children[at].split();
            self.children.insert(at + 1, right);
            self.add(at, middle);
            at += usize::from(middle < key);
        }
        self.children[at].insert(key);
    }

    fn add(&mut self, at: usize, key: &'a Key) {
        self.keys.insert(at, key);
        self.second_is_top = self.keys.len() == 3 || self.keys.len() == 2 && at == 0;
    }

    fn split(&mut self) -> (&'a Key, Node<'a>) {
        let children = self.children.split_off(self.children.len().min(2));
        let right = Node { keys: self.keys.split_off(2), second_is_top: false, children };
        self.second_is_top = false;
        (self.keys.remove(1), right)
    }

    /// Whether a search for `upper` meets it before the key just below it.
    fn meets_first(&self, lower: &Key, upper: &Key) -> bool {
        let at = self.keys.partition_point(|other| *other < lower);
        match (self.keys.get(at).is_some_and(|key| *key == lower), self.keys.contains(&upper)) {
            (true, true) => at == 0 && self.second_is_top,
            (false, false) => self.children[at].meets_first(lower, upper),
            (_, has_upper) => has_upper,
        }
    }
}

/// Whether ToastStunt would find `older` in a map of these keys, where `newer` is the other boolean.
pub(crate) fn is_reachable<'a>(keys: impl Iterator<Item = &'a Key>, newer: &Key, older: &Key) -> bool {
    let mut keys: Vec<&Key> = keys.collect();
    keys.sort_unstable_by_key(|key| key.arrival);
    let mut root = Node::default();
    for key in keys {
        if root.keys.len() == 3 {
            let (middle, right) = root.split();
            root = Node { keys: vec![middle], second_is_top: false, children: vec![root, right] };
        }
        root.insert(key);
    }
    root.meets_first(newer, older)
}
