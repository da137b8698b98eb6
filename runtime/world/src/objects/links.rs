//! The links that both ends keep: between parent and child, and between location and contents.

use stampede_value::{NOTHING, ObjId, Value};

use crate::state::change_log::Part;
use crate::state::object::{LastMove, ObjectKey};
use crate::state::players::position_of_member;
use crate::state::world::World;

/// Searches from both ends, since it is mostly the oldest or the newest member that leaves.
fn position_near_an_end(len: usize, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
    (0..len.div_ceil(2))
        .find_map(|front| [front, len - 1 - front].into_iter().find(|&index| is_wanted(index)))
}

/// What MOO's `time()` gives. Like the old servers' clock, it may be a few milliseconds behind, and so costs a
/// fifth of an exact one.
pub fn whole_seconds() -> i64 {
    // SAFETY: it accepts a null pointer.
    unsafe { libc::time(std::ptr::null_mut()) }
}

impl World {
    pub(crate) fn link(&mut self, key: ObjectKey, parents: &[ObjId]) {
        for &parent in parents {
            match key {
                ObjectKey::Numbered(id) => {
                    self.kin.forget();
                    self.edit(parent.into(), Part::Children).children.push_back(id);
                }
                ObjectKey::Anonymous(slot) => {
                    self.unrecorded(parent.into()).anonymous_children.get_or_insert_default().0.insert(slot);
                }
            }
        }
    }

    pub(crate) fn unlink(&mut self, key: ObjectKey, parents: &[ObjId]) {
        for &parent in parents {
            match key {
                ObjectKey::Numbered(id) => {
                    self.kin.forget();
                    let children = &mut self.edit(parent.into(), Part::Children).children;
                    if let Some(position) =
                        position_near_an_end(children.len(), |index| children[index] == id)
                    {
                        children.remove(position);
                    }
                }
                ObjectKey::Anonymous(slot) => {
                    self.unrecorded(parent.into()).anonymous_children.get_or_insert_default().0.remove(&slot);
                }
            }
        }
    }

    /// Whether `inner` is `outer` or is somewhere inside it.
    pub fn is_within(&self, inner: ObjId, outer: ObjId) -> bool {
        if self.object(outer).is_none_or(|outer| outer.contents().is_empty()) {
            return inner == outer;
        }
        std::iter::successors(Some(inner), |&id| Some(self.object(id)?.location())).any(|id| id == outer)
    }

    /// Moves an object, calling no verbs, to an index of the destination's contents or else to their
    /// end. The destination is `#-1`, or valid and not [within](Self::is_within) the object.
    pub fn set_location(&mut self, id: ObjId, destination: ObjId, index: Option<usize>) {
        let source = self[id].location();
        if source != NOTHING {
            let contents = self.edit(source.into(), Part::Contents).contents_mut();
            if let Some(position) = position_of_member(contents, id) {
                contents.remove(position);
            }
        }
        if destination != NOTHING {
            let contents = self.edit(destination.into(), Part::Contents).contents_mut();
            contents.insert(index.unwrap_or(usize::MAX).min(contents.len()), Value::Obj(id));
        }
        let records_moves = self.records_moves;
        let object = self.edit(id.into(), Part::Header);
        object.location = Value::Obj(destination);
        if records_moves {
            object.last_move = LastMove::Moved { time: whole_seconds(), source };
        }
    }

    /// Moves the object's contents to `#-1`, calling no verbs.
    pub fn empty(&mut self, id: ObjId) {
        while let Some(inside) = self[id].contents().last().and_then(Value::as_obj) {
            self.set_location(inside, NOTHING, None);
        }
    }

    /// Sets every `last_move` to 0 and keeps it so, as ToastStunt's `--clear-move` does.
    pub fn stop_recording_moves(&mut self) {
        self.records_moves = false;
        for key in self.keys() {
            self.edit(key, Part::Header).last_move = LastMove::Other(Value::ZERO);
        }
    }
}
