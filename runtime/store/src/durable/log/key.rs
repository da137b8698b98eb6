//! What a row is filed under.

/// In the order in which they are loaded. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Space {
    LargeValues = 0,
    World = 1,
    Waifs = 2,
    Objects = 3,
    Anonymous = 4,
    Tasks = 5,
    /// These rows are history from the start: each is written once, and goes when its save is too old.
    Events = 6,
}

impl Space {
    pub fn numbered(number: u8) -> Option<Space> {
        use Space::*;
        [LargeValues, World, Waifs, Objects, Anonymous, Tasks, Events].get(usize::from(number)).copied()
    }

    pub const fn key(self, id: i64, part: i64) -> Key {
        Key { space: self, id, part }
    }

    /// All the keys from the first id to the last.
    pub fn keys(self, first: i64, last: i64) -> std::ops::RangeInclusive<Key> {
        self.key(first, i64::MIN)..=self.key(last, i64::MAX)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    pub space: Space,
    pub id: i64,
    pub part: i64,
}

impl std::fmt::Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "row {}.{} of {:?}", self.id, self.part, self.space)
    }
}
