//! Whether ToastStunt finds both boolean keys of a map.
//!
//! It cannot order them, so a rotation of its search tree can put the older where a search never looks. Waifs
//! and anonymous objects suffer the same, but there it would lose most keys of any larger map, so no working
//! program can depend on it.

/// A node of a 2-3-4 tree, which is what a red-black tree built from the top down amounts to.
/// A key is its position in the map.
#[derive(Default)]
struct Node {
    keys: Vec<usize>,
    /// Of two keys, whether the second is the one that a search meets first.
    second_is_top: bool,
    children: Vec<Node>,
}

impl Node {
    fn insert(&mut self, key: usize) {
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

    fn add(&mut self, at: usize, key: usize) {
        self.keys.insert(at, key);
        self.second_is_top = self.keys.len() == 3 || self.keys.len() == 2 && at == 0;
    }

    fn split(&mut self) -> (usize, Node) {
        let children = self.children.split_off(self.children.len().min(2));
        let right = Node { keys: self.keys.split_off(2), second_is_top: false, children };
        self.second_is_top = false;
        (self.keys.remove(1), right)
    }

    /// Whether a search for `upper` meets it before the key just below it.
    fn meets_first(&self, lower: usize, upper: usize) -> bool {
        let at = self.keys.partition_point(|other| *other < lower);
        match (self.keys.get(at) == Some(&lower), self.keys.contains(&upper)) {
            (true, true) => at == 0 && self.second_is_top,
            (false, false) => self.children[at].meets_first(lower, upper),
            (_, has_upper) => has_upper,
        }
    }
}

/// `arrivals` are those of all the keys, in the map's order. The newer boolean is just before `older`.
pub(crate) fn is_reachable(arrivals: &[u32], older: usize) -> bool {
    let mut keys: Vec<usize> = (0..arrivals.len()).collect();
    keys.sort_unstable_by_key(|key| arrivals[*key]);
    let mut root = Node::default();
    for key in keys {
        if root.keys.len() == 3 {
            let (middle, right) = root.split();
            root = Node { keys: vec![middle], second_is_top: false, children: vec![root, right] };
        }
        root.insert(key);
    }
    root.meets_first(older - 1, older)
}
