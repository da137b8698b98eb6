//! Walks up and down the inheritance hierarchy. None recurses, and none visits an object twice.

use foldhash::HashSet;
use stampede_value::{List, NOTHING, ObjId, Value};

use crate::state::kin_cache::Kin;
use crate::state::object::Parents;
use crate::state::object::{Object, ObjectKey};
use crate::state::world::World;

/// Ancestors, depth first. A line of single parents allocates nothing. `DEFINERS` lets it skip those that
/// define no properties.
struct Ancestors<'a, const DEFINERS: bool> {
    world: &'a World,
    next: ObjId,
    branches: Option<Box<Branches>>,
}

#[derive(Default)]
struct Branches {
    pending: Vec<ObjId>,
    seen: HashSet<ObjId>,
}

impl<'a, const DEFINERS: bool> Ancestors<'a, DEFINERS> {
    #[inline]
    fn of_object(world: &'a World, object: &Object) -> Self {
        let mut ancestors = Self { world, next: NOTHING, branches: None };
        ancestors.go_above(object);
        ancestors
    }

    fn of_parents(world: &'a World, parents: &[ObjId]) -> Self {
        let others = parents.get(1..).filter(|others| !others.is_empty());
        let branches = others.map(|others| Branches {
            pending: others.iter().rev().copied().collect(),
            ..Branches::default()
        });
        Self { world, next: parents.first().copied().unwrap_or(NOTHING), branches: branches.map(Box::new) }
    }

    #[inline]
    fn go_above(&mut self, object: &Object) {
        self.next = if DEFINERS { object.next_definer } else { object.first_parent };
        if let [_, others @ ..] = object.parents.as_slice()
            && !others.is_empty()
        {
            self.branches.get_or_insert_default().pending.extend(others.iter().rev());
        }
    }
}

impl<'a, const DEFINERS: bool> Iterator for Ancestors<'a, DEFINERS> {
    type Item = (ObjId, &'a Object);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut id = self.next;
        if let Some(branches) = &mut self.branches {
            while id == NOTHING || !branches.seen.insert(id) {
                id = branches.pending.pop()?;
            }
        }
        let object = self.world.object(id)?;
        self.go_above(object);
        Some((id, object))
    }
}

impl World {
    /// An object's ancestors, in the order that look-ups search them.
    #[inline]
    pub fn ancestors<'a>(&'a self, object: &Object) -> impl Iterator<Item = (ObjId, &'a Object)> + use<'a> {
        Ancestors::<false>::of_object(self, object)
    }

    /// The object, then its ancestors.
    pub(crate) fn lineage(&self, id: ObjId) -> impl Iterator<Item = (ObjId, &Object)> {
        Ancestors::<false>::of_parents(self, &[id])
    }

    /// Ancestors of a child of these parents, with all that define properties among them.
    pub(crate) fn definers_above<'a>(
        &'a self,
        parents: &[ObjId],
    ) -> impl Iterator<Item = (ObjId, &'a Object)> + use<'a> {
        Ancestors::<true>::of_parents(self, parents)
    }

    /// Of the object and then its ancestors, those that define properties.
    #[inline]
    pub(crate) fn definers<'a>(&'a self, object: &'a Object) -> impl Iterator<Item = &'a Object> {
        let above = Ancestors::<true>::of_object(self, object).map(|(_, ancestor)| ancestor);
        std::iter::once(object).chain(above).filter(|definer| !definer.definitions().is_empty())
    }

    /// The layout or verb class of an object that adds nothing to its parents.
    pub(crate) fn inherited_class(&self, parents: &[ObjId], class_of: impl Fn(&Object) -> u64) -> u64 {
        match parents {
            [] => 0,
            &[parent] => class_of(&self[parent]),
            _ => {
                let classes: Vec<u64> = parents.iter().map(|&parent| class_of(&self[parent])).collect();
                self.layouts.mixed_class(&classes)
            }
        }
    }

    /// Whether the object is `ancestor` or descends from it.
    #[inline]
    pub fn isa(&self, key: impl Into<ObjectKey>, ancestor: ObjId) -> bool {
        let key = key.into();
        let Some(mut object) = self.get(key) else { return false };
        let mut is_found = key == ObjectKey::Numbered(ancestor);
        // Nearly every object has one line of ancestors, which needs no record of where the walk has been.
        while !is_found && let Parents::One(id) = object.parents {
            let Some(parent) = self.object(id) else { return false };
            is_found = id == ancestor;
            object = parent;
        }
        is_found || self.descends_by_any_parent(object, ancestor)
    }

    #[inline(never)]
    fn descends_by_any_parent(&self, object: &Object, ancestor: ObjId) -> bool {
        self.ancestors(object).any(|(id, _)| id == ancestor)
    }

    /// What `ancestors()`, `children()` or `descendants()` gives. None if the object is not valid.
    #[inline]
    pub fn relatives(&self, object: &Value, kin: Kin, with_itself: bool) -> Option<List> {
        const USUAL_ANCESTORS: usize = 11;
        let found = self.object_of(object)?;
        let make = || {
            let itself = with_itself.then(|| object.clone()).into_iter();
            match kin {
                Kin::Children => itself.chain(found.children().map(Value::Obj)).collect(),
                Kin::Descendants => {
                    itself.chain(self.descendants(found).into_iter().map(Value::Obj)).collect()
                }
                Kin::Ancestors => {
                    let mut list = List::with_capacity(USUAL_ANCESTORS);
                    list.extend(itself.chain(self.ancestors(found).map(|(id, _)| Value::Obj(id))));
                    list
                }
            }
        };
        Some(object.as_obj().map_or_else(make, |id| self.kin.get_or_make(id, kin, with_itself, make)))
    }

    /// The numbered descendants, depth first.
    pub fn descendants(&self, object: &Object) -> Vec<ObjId> {
        let mut found = Vec::new();
        let mut seen = HashSet::default();
        let mut pending: Vec<ObjId> = object.children().rev().collect();
        while let Some(id) = pending.pop() {
            let descendant = &self[id];
            if !descendant.has_several_parents() || seen.insert(id) {
                found.push(id);
                pending.extend(descendant.children().rev());
            }
        }
        found
    }

    /// Every descendant, anonymous ones too, each after those of its parents that are among them.
    pub fn heirs_in_order(&self, root: ObjectKey) -> Vec<ObjectKey> {
        let root = &self[root];
        if heirs(root).next().is_none() {
            return Vec::new();
        }
        let mut finished = Vec::new();
        let mut seen = HashSet::default();
        let mut path = vec![(None, heirs(root))];
        while let Some((key, remaining)) = path.last_mut() {
            match remaining.next() {
                Some(heir) if self[heir].has_several_parents() && !seen.insert(heir) => {}
                Some(heir) => path.push((Some(heir), heirs(&self[heir]))),
                None => {
                    finished.extend(*key);
                    path.pop();
                }
            }
        }
        finished.reverse();
        finished
    }
}

/// An object's children, then its anonymous children.
pub(crate) fn heirs(object: &Object) -> impl Iterator<Item = ObjectKey> {
    let anonymous =
        object.anonymous_children.iter().flat_map(|slots| &slots.0).copied().map(ObjectKey::Anonymous);
    object.children().map(ObjectKey::Numbered).chain(anonymous)
}
