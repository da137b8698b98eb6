//! Finds the anonymous objects that only cycles keep alive, in steps between which tasks may run.
//!
//! Reference counts find all but cycles, and every cycle passes through an anonymous object. So a collection takes
//! some of those as *candidates*, and counts the references among all that they hold. A candidate that has more
//! references than that is held from outside. Whatever none of those reaches is garbage.
//!
//! | Phase | What it does with each candidate |
//! |---|---|
//! | Enrol | Gives it a node |
//! | Scan | Clears its `is_touched`, and records its references as edges |
//! | Count | Compares its count with the references found |
//! | Mark | If they differ or it has been touched, marks all that its edges reach as live |
//! | Sweep | Queues it for finalisation, unless it is live |
//!
//! A list, map or waif is scanned only once all its references have been found. Until then it may be held from
//! outside, and leaving its own references uncounted keeps alive all that it holds. So a large value that the
//! candidates share with the rest of the world costs one step. None of those types can contain itself, so one that is
//! garbage is always scanned in the end.
//!
//! # Why tasks cannot mislead it
//!
//! Counts change with no barrier, and are read at different times. Take the nodes left unmarked. Every edge into one
//! comes from another, or it would have been marked. When its count was read, it had no references but those edges.
//! A task could come by one later only by way of a node that holds it. That is no list, map or waif, since the count
//! of each was read before the counts of what it holds, and so the task would have had to get into that one first. It
//! is no candidate either, since reaching an anonymous object through a handle sets `is_touched`, and every such flag
//! is read after every count. For the same reasons no task has changed their edges. So when the last count was read,
//! nothing outside referred to any of them, and nothing ever will.
//!
//! The server can remove a reference without a handle, when a class loses a property. A candidate then has fewer
//! values than it was scanned with, which counts as a touch. A waif's go to `Collector::drop_unseen`.
//!
//! Lists, maps and waifs are held only while they wait to be scanned, so few changes have to copy one. An address may
//! therefore come to mean another value. But the first was freed only because a holder was touched, and that holder's
//! edge keeps the node live.

use stampede_value::Value;

use crate::state::candidates::{Candidates, Scope};
use crate::state::collection::{Collection, Node, Phase};
use crate::state::object::{Object, ObjectKey};
use crate::state::world::World;

/// The most items of a list, or edges of a node, that are dealt with in one go.
const STRIDE: usize = 128;

/// A collection, with what it needs for one slice.
pub(super) struct Slice<'a> {
    pub world: &'a World,
    pub candidates: &'a mut Candidates,
    pub work: &'a mut Collection,
}

impl<'a> Slice<'a> {
    /// Does a bounded part of the work and says how many steps that took, or gives None once all is done.
    pub fn advance(&mut self) -> Option<usize> {
        let (steps, next) = match self.work.phase {
            Phase::Enrol => (self.enrol(), Phase::Scan),
            Phase::Scan => (self.scan(), Phase::Count),
            Phase::Count => (self.count(), Phase::Mark),
            Phase::Mark => (self.mark(), Phase::Sweep),
            Phase::Sweep => (self.sweep(), Phase::Tidy),
            Phase::Tidy => return self.tidy(),
        };
        if steps.is_none() {
            self.work.phase = next;
            self.work.cursor = 0;
        }
        steps.or(Some(1))
    }

    fn next_below(&mut self, end: usize) -> Option<usize> {
        let next = self.work.cursor;
        self.work.cursor += usize::from(next < end);
        (next < end).then_some(next)
    }

    fn next_candidate(&mut self) -> Option<usize> {
        self.next_below(self.work.candidate_count)
    }

    /// None once it has been destroyed.
    fn object_at(&self, node: usize) -> Option<&'a Object> {
        let slot = self.work.nodes[node].slot;
        self.world.get(ObjectKey::Anonymous(slot)).filter(|_| self.candidates.node(slot) == Some(node))
    }

    fn enrol(&mut self) -> Option<usize> {
        let slot = match self.work.scope {
            Scope::All => self.next_below(self.work.slot_count)? as u32,
            Scope::New => self.next_below(self.work.listed.len()).map(|at| self.work.listed[at])?,
        };
        let was_new = self.candidates.take_up(slot);
        let work = &mut *self.work;
        work.were_new += usize::from(was_new);
        if was_new || work.scope == Scope::All && self.world.get(ObjectKey::Anonymous(slot)).is_some() {
            self.candidates.set_node(slot, work.candidate_count);
            work.nodes.push(Node { slot, ..Node::default() });
            work.candidate_count += 1;
        }
        Some(1)
    }

    /// One node is finished before the next is begun, so its edges lie together.
    fn scan(&mut self) -> Option<usize> {
        let steps = 1 + if let Some((part, start)) = self.work.parts.pop() {
            self.scan_part(part, start)
        } else if let Some((node, value)) = self.work.explained.pop() {
            self.begin_node(node as usize);
            self.scan_part(value, 0)
        } else {
            let node = self.next_candidate()?;
            self.begin_node(node);
            self.object_at(node).map_or(0, |object| {
                object.is_touched.set(false);
                self.work.nodes[node].value_count = object.own_values().len() as u32;
                self.follow_all(object.own_values())
            })
        };
        let work = &mut *self.work;
        let node = &mut work.nodes[work.scanning];
        node.edges.end = work.edges.len() as u32;
        node.steps = node.steps.saturating_add(steps as u32);
        Some(steps)
    }

    fn begin_node(&mut self, node: usize) {
        self.work.scanning = node;
        self.work.nodes[node].edges.start = self.work.edges.len() as u32;
    }

    fn scan_part(&mut self, part: Value, start: usize) -> usize {
        match &part {
            Value::List(list) => {
                let end = list.len().min(start + STRIDE);
                if end < list.len() {
                    self.work.parts.push((part.clone(), end));
                }
                self.follow_all(&list[start..end])
            }
            Value::Map(map) => self.follow_all(map.held()),
            Value::Waif(waif) => self.follow_all(waif.properties.borrow().iter().map(|(_, value)| value)),
            _ => 0,
        }
    }

    fn follow_all<'v>(&mut self, references: impl IntoIterator<Item = &'v Value>) -> usize {
        references.into_iter().fold(0, |steps, target| {
            self.follow(target);
            steps + 1
        })
    }

    #[inline]
    fn follow(&mut self, target: &Value) {
        let work = &mut *self.work;
        let (address, count) = match target {
            Value::List(list) if !list.is_flat() => (list.address(), list.ref_count()),
            Value::Map(map) if !map.is_empty() => (map.address(), map.ref_count()),
            Value::Waif(waif) => (waif.address(), waif.ref_count()),
            Value::Anon(anon) => {
                let slot = anon.slot.get();
                let is_current = |&node: &usize| node < work.candidate_count && work.nodes[node].slot == slot;
                if let Some(index) = self.candidates.node(slot).filter(is_current) {
                    let node = &mut work.nodes[index];
                    node.handle.get_or_insert_with(|| anon.clone());
                    node.references_found += 1;
                    work.edges.push(index as u32);
                }
                return;
            }
            _ => return,
        };
        // The store's reference leads no task to the value.
        let count = count - u32::from(count > 1 && self.world.changes.holds(target));
        if count == 1 {
            return work.parts.push((target.clone(), 0));
        }
        let index = work.shared.get(&address).copied().unwrap_or_else(|| {
            let index = work.nodes.len() as u32;
            work.shared.insert(address, index);
            work.nodes.push(Node::default());
            index
        });
        work.edges.push(index);
        let node = &mut work.nodes[index as usize];
        node.references_found += 1;
        if node.references_found == count && !std::mem::replace(&mut node.is_explained, true) {
            work.explained.push((index, target.clone()));
        }
    }

    fn count(&mut self) -> Option<usize> {
        let index = self.next_candidate()?;
        let node = &mut self.work.nodes[index];
        // One reference is the node's own.
        node.is_explained =
            node.handle.as_ref().is_some_and(|anon| anon.ref_count() - 1 == node.references_found);
        Some(1)
    }

    fn mark(&mut self) -> Option<usize> {
        if let Some(edges) = self.work.to_mark.pop() {
            let end = edges.end.min(edges.start + STRIDE as u32);
            if end < edges.end {
                self.work.to_mark.push(end..edges.end);
            }
            (edges.start..end).for_each(|edge| self.mark_live(self.work.edges[edge as usize] as usize));
            return Some((end - edges.start) as usize);
        }
        let index = self.next_candidate()?;
        let node = &self.work.nodes[index];
        let is_as_scanned = |object: &Object| {
            !object.is_touched.get() && object.own_values().len() == node.value_count as usize
        };
        if !(node.is_live || node.is_explained && self.object_at(index).is_some_and(is_as_scanned)) {
            self.mark_live(index);
        }
        Some(1)
    }

    fn mark_live(&mut self, index: usize) {
        let work = &mut *self.work;
        let node = &mut work.nodes[index];
        if !std::mem::replace(&mut node.is_live, true) {
            work.wasted_steps += node.steps as usize;
            if !node.edges.is_empty() {
                work.to_mark.push(node.edges.clone());
            }
        }
    }

    fn sweep(&mut self) -> Option<usize> {
        let index = self.next_candidate()?;
        let exists = self.object_at(index).is_some();
        let node = &mut self.work.nodes[index];
        match node.handle.take() {
            Some(anon) if exists && !node.is_live => {
                self.candidates.note_garbage(node.slot);
                self.world.collector.queue.borrow_mut().add(Value::Anon(anon));
            }
            _ => self.work.survivors += usize::from(exists),
        }
        Some(1)
    }

    fn tidy(&mut self) -> Option<usize> {
        let work = &mut *self.work;
        work.kept.pop().map(|_| 1).or_else(|| work.nodes.drop_page()).or_else(|| work.edges.drop_page())
    }
}
