//! The keys of the rows, and the bytes that mark values.
//!
//! | Space | Id | Part |
//! |---|---|---|
//! | `LargeValues` | given by the store | 0 for its head, and then the pieces of its script |
//! | `World` | the constants here | 0 |
//! | `Waifs` | given by the store | 0 |
//! | `Objects`, `Anonymous` | its number, or given by the store | a page of one of its [`PARTS`] |
//! | `Tasks` | its id | 0 |
//! | `Events` | the object's number | given by the store, in order |

use stampede_world::Part;

use crate::durable::log::key::{Key, Space};

/// The dialect's format, the highest object number, and the last id, identity and task's turn that were given out.
pub const SETTINGS: Key = Space::World.key(0, 0);
pub const PLAYERS: Key = Space::World.key(1, 0);
pub const CONNECTIONS: Key = Space::World.key(2, 0);
pub const PENDING_FINALIZATION: Key = Space::World.key(3, 0);
pub const ERROR_WORDS: Key = Space::World.key(4, 0);

/// An empty one has no row.
pub const PARTS: [Part; 7] = {
    use Part::*;
    [Header, Contents, Children, Verbs, Definitions, Permissions, Values]
};

const PART_BITS: u32 = 3;

/// A part is all on page 0, or if it is long, on pages from 1 up.
pub fn part_number(part: Part, page: i64) -> i64 {
    page << PART_BITS | i64::from((part as u8).trailing_zeros())
}

pub fn part_and_page(key: Key) -> Option<(Part, i64)> {
    Some((*PARTS.get((key.part % (1 << PART_BITS)) as usize)?, key.part >> PART_BITS))
}

/// The byte before each value.
pub mod tag {
    pub const INT: u8 = 0;
    pub const OBJ: u8 = 1;
    pub const STR: u8 = 2;
    pub const ERR: u8 = 3;
    pub const LIST: u8 = 4;
    pub const UNBOUND: u8 = 6;
    pub const FLOAT: u8 = 9;
    pub const MAP: u8 = 10;
    pub const ANON: u8 = 12;
    pub const WAIF: u8 = 13;
    pub const BOOL: u8 = 14;
    /// The id of a large value follows.
    pub const LARGE: u8 = 32;
}
