//! The lists of ancestors, children and descendants that have been asked for lately.

use std::cell::RefCell;

use stampede_value::{List, ObjId};

const SLOTS: usize = 256;
/// Bounds the memory that the cache holds.
const LONGEST_KEPT: usize = 1024;

/// Which relatives of an object are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kin {
    Ancestors,
    Children,
    Descendants,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Question {
    generation: u64,
    object: ObjId,
    kin: Kin,
    with_itself: bool,
}

pub(crate) struct KinCache {
    answers: RefCell<Vec<Option<(Question, List)>>>,
    generation: u64,
}

impl KinCache {
    pub fn new() -> Self {
        Self { answers: RefCell::new(vec![None; SLOTS]), generation: 0 }
    }

    /// Must follow any change to a numbered object's parents, children or number.
    pub fn forget(&mut self) {
        self.generation += 1;
    }

    #[inline]
    pub fn get_or_make(
        &self,
        object: ObjId,
        kin: Kin,
        with_itself: bool,
        make: impl FnOnce() -> List,
    ) -> List {
        let question = Question { generation: self.generation, object, kin, with_itself };
        let slot =
            (object as usize).wrapping_add((kin as usize * 2 + usize::from(with_itself)) * SLOTS / 6) % SLOTS;
        let answer = &mut self.answers.borrow_mut()[slot];
        if let Some((asked, list)) = answer
            && *asked == question
        {
            return list.clone();
        }
        let list = make();
        if list.len() <= LONGEST_KEPT {
            *answer = Some((question, list.clone()));
        }
        list
    }
}
