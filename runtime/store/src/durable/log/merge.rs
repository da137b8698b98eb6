//! The versions of several runs, in order of key and then newest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::database::{Database, Trouble};
use super::key::Key;
use super::run::{Cursor, Decompressor, Run, SaveNumber, Version};

/// The greatest comes first. The last field is the cursor's index.
type Rank = (Reverse<Key>, SaveNumber, usize);

pub struct Merge {
    cursors: Vec<Cursor>,
    order: BinaryHeap<Rank>,
    decompressor: Decompressor,
}

fn rank(cursor: &Cursor, index: usize) -> Option<Rank> {
    cursor.version().map(|version| (Reverse(version.key), version.save, index))
}

impl Merge {
    pub fn new(database: &Database, runs: &[Run], from: Option<Key>) -> Result<Self, Trouble> {
        let mut decompressor = Decompressor::new()?;
        let cursors = runs.iter().map(|&run| Cursor::new(database, &mut decompressor, run, from));
        let cursors: Vec<Cursor> = cursors.collect::<Result<_, _>>()?;
        let order = cursors.iter().enumerate().filter_map(|(index, cursor)| rank(cursor, index)).collect();
        Ok(Self { cursors, order, decompressor })
    }

    #[inline]
    pub fn version(&self) -> Option<Version<'_>> {
        self.cursors[self.order.peek()?.2].version()
    }

    #[inline]
    pub fn advance(&mut self, database: &Database) -> Result<(), Trouble> {
        let Some(mut first) = self.order.peek_mut() else { return Ok(()) };
        let cursor = &mut self.cursors[first.2];
        cursor.advance(database, &mut self.decompressor)?;
        match rank(cursor, first.2) {
            Some(rank) => *first = rank,
            None => drop(PeekMut::pop(first)),
        }
        Ok(())
    }
}
