//! The leaves of a large map, each under a number that lasts as long as it does.
//!
//! They are small maps in a list of lists. Copies of the map share all of those that neither has changed, and
//! code that counts references can walk them like any other values.

use crate::Map;
use crate::map_block::Block;
use crate::{List, Value, map_keys};

const PAGE: usize = 32;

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
    pub fn get(&self, id: LeafId) -> &Block {
        let page = list(&list(&self.pages)[id as usize / PAGE]);
        &page[id as usize % PAGE].as_map().expect("a leaf in use").0
    }

    #[inline(always)]
    fn edit_place<R>(&mut self, id: LeafId, edit: impl FnOnce(&mut Value) -> R) -> R {
        list_mut(&mut self.pages)
            .edit(id as usize / PAGE, |page| list_mut(page).edit(id as usize % PAGE, edit))
    }

    #[inline(always)]
    pub fn edit<R>(&mut self, id: LeafId, edit: impl FnOnce(&mut Block) -> R) -> R {
        self.edit_place(id, |place| {
            let Value::Map(Map(leaf)) = place else { unreachable!("a leaf in use") };
            edit(leaf)
        })
    }

    pub fn add(&mut self, leaf: Block) -> LeafId {
        let leaf = Value::Map(Map(leaf));
        if let Some(id) = self.first_vacant {
            self.first_vacant =
                self.edit_place(id, |place| place.replace(leaf)).as_int().map(|id| id as LeafId);
            return id;
        }
        let pages = list_mut(&mut self.pages);
        if pages.last().is_none_or(|page| list(page).len() == PAGE) {
            pages.push(List::new().into());
        }
        let last = pages.len() - 1;
        let id = last * PAGE + list(&pages[last]).len();
        pages.edit(last, |page| list_mut(page).push(leaf));
        id as LeafId
    }

    pub fn remove(&mut self, id: LeafId) {
        let link = self.first_vacant.replace(id).map_or(Value::Unbound, |next| Value::Int(next.into()));
        self.edit_place(id, |place| place.set(link));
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
