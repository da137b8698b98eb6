//! The leaves of a large map, each under a number that lasts as long as it does.
//!
//! They are small maps in a list of lists, each followed by its bound. Copies of the map share all of those that neither has changed, and
//! code that counts references can walk them like any other values.

use crate::Map;
use crate::map_block::Block;
use crate::{List, Value, map_keys};

const PAGE: usize = 32;
/// A leaf and its bound.
const PLACES: usize = 2;
/// A bound can outlive its key, so it must not hold much memory.
const LONGEST_BOUND: usize = 64;

pub(crate) type LeafId = u32;

#[derive(Clone)]
pub(crate) struct Leaves {
    pages: Value,
    /// A vacant place holds the number of the next, if there is one.
    first_vacant: Option<LeafId>,
}

#[inline(always)]
fn list(value: &Value) -> &List {
    value.as_list().expect("leaves are kept in lists")
}

#[inline(always)]
fn list_mut(value: &mut Value) -> &mut List {
    let Value::List(list) = value else { unreachable!("leaves are kept in lists") };
    list
}

impl Leaves {
    pub fn new() -> Leaves {
        Leaves { pages: List::new().into(), first_vacant: None }
    }

    pub fn as_value(&self) -> &Value {
        &self.pages
    }

    #[inline(always)]
    fn place(&self, id: LeafId) -> &[Value; PLACES] {
        &list(&list(&self.pages)[id as usize / PAGE]).as_chunks().0[id as usize % PAGE]
    }

    #[inline(always)]
    pub fn get(&self, id: LeafId) -> &Block {
        &self.place(id)[0].as_map().expect("a leaf in use").0
    }

    /// A key that no key of the leaf comes before, and no key of an earlier leaf comes after. That need not hold
    /// for the first leaf. It is kept here so that a search need not visit each leaf that it passes.
    #[inline(always)]
    pub fn bound(&self, id: LeafId) -> &Value {
        match &self.place(id)[1] {
            Value::Unbound => &self.get(id).entries()[0].0,
            bound => bound,
        }
    }

    #[inline(always)]
    fn edit_page<R>(&mut self, id: LeafId, edit: impl FnOnce(&mut List, usize) -> R) -> R {
        list_mut(&mut self.pages)
            .edit(id as usize / PAGE, |page| edit(list_mut(page), id as usize % PAGE * PLACES))
    }

    #[inline(always)]
    fn edit_place<R>(&mut self, id: LeafId, edit: impl FnOnce(&mut Value) -> R) -> R {
        self.edit_page(id, |page, at| page.edit(at, edit))
    }

    #[inline(always)]
    pub fn edit<R>(&mut self, id: LeafId, edit: impl FnOnce(&mut Block) -> R) -> R {
        self.edit_place(id, |place| {
            let Value::Map(Map(leaf)) = place else { unreachable!("a leaf in use") };
            edit(leaf)
        })
    }

    /// `first_key` is the one that the leaf has or is about to get.
    pub fn add(&mut self, leaf: Block, first_key: &Value) -> LeafId {
        let leaf = Value::Map(Map(leaf));
        let bound = match first_key {
            Value::Int(_) | Value::Obj(_) | Value::Float(_) => first_key.clone(),
            // A copy has no spare room, and lies near the other bounds.
            Value::Str(text) if text.len() <= LONGEST_BOUND => Value::str(text),
            _ => Value::Unbound,
        };
        if let Some(id) = self.first_vacant {
            let link = self.edit_page(id, |page, at| {
                page.set(at + 1, bound);
                page.set(at, leaf)
            });
            self.first_vacant = link.as_int().map(|id| id as LeafId);
            return id;
        }
        let pages = list_mut(&mut self.pages);
        if pages.last().is_none_or(|page| list(page).len() == PAGE * PLACES) {
            pages.push(List::new().into());
        }
        let last = pages.len() - 1;
        let id = last * PAGE + list(&pages[last]).len() / PLACES;
        pages.edit(last, |page| list_mut(page).extend([leaf, bound]));
        id as LeafId
    }

    pub fn remove(&mut self, id: LeafId) {
        let link = self.first_vacant.replace(id).map_or(Value::Unbound, |next| Value::Int(next.into()));
        self.edit_place(id, |place| place.set(link));
    }

    /// Whether dropping these would free only a few pages. A copy of a map usually shares the rest.
    pub fn has_few_of_its_own(&self) -> bool {
        const FEW_PAGES: usize = 8;
        let pages = list(&self.pages);
        pages.ref_count() != 1
            || pages.iter().filter(|page| list(page).ref_count() == 1).nth(FEW_PAGES).is_none()
    }

    /// Whether no copy of the map shares the leaf's page.
    pub fn is_own(&self, id: LeafId) -> bool {
        let pages = list(&self.pages);
        pages.ref_count() == 1 && list(&pages[id as usize / PAGE]).ref_count() == 1
    }

    /// For a map that is being freed: the number is not used again.
    pub fn take(&mut self, id: LeafId) -> Value {
        self.edit_place(id, Value::take)
    }
}

/// Values are freed in the order of their keys, which decides the order of `recycle` verbs.
impl Drop for Leaves {
    fn drop(&mut self) {
        let pages = list(&self.pages);
        if pages.ref_count() != 1 {
            return;
        }
        let places = pages.iter().map(list).filter(|page| page.ref_count() == 1).flatten();
        let mut doomed: Vec<Map> =
            places.filter_map(Value::as_map).filter(|leaf| leaf.ref_count() == 1).cloned().collect();
        doomed.sort_by(|left, right| map_keys::order_of_leaves(&left.0, &right.0));
        self.pages.take().release();
    }
}
