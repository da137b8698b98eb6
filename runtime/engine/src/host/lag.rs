//! Where a task that holds the server for too long spends its time.

use stampede_value::{List, Value};

/// A long turn is looked at twenty times a second, so this many places is ample.
const MAX_PLACES: usize = 256;
/// The fields of a stack entry that the log names.
const VERB: usize = 1;
const DEFINER: usize = 3;
const LINE: usize = 5;

#[derive(Default)]
pub(crate) struct LagWatch {
    /// The stacks that the running turn has been seen with, one for each innermost line, and how often.
    sightings: Vec<(List, u32)>,
    pub is_reporting: bool,
}

pub(crate) fn place(stack: &List) -> Option<[&Value; 3]> {
    let frame = stack.first()?.as_list()?;
    Some([frame.get(DEFINER)?, frame.get(VERB)?, frame.get(LINE)?])
}

impl LagWatch {
    pub fn observe(&mut self, stack: List) {
        if let Some((_, count)) = self.sightings.iter_mut().find(|(seen, _)| place(seen) == place(&stack)) {
            *count += 1;
        } else if self.sightings.len() < MAX_PLACES {
            self.sightings.push((stack, 1));
        }
    }

    /// Where the turn that has just ended was seen most.
    #[inline]
    pub fn take_stack(&mut self) -> Option<List> {
        self.sightings.drain(..).max_by_key(|&(_, count)| count).map(|(stack, _)| stack)
    }
}
