//! The rows of the store. Every table maps a number to bytes.

use std::collections::BTreeMap;

use stampede_world::Part;

/// In the order in which they are loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Table {
    LargeValues,
    Waifs,
    Headers,
    Contents,
    Children,
    Verbs,
    Properties,
    Tasks,
    World,
}

impl Table {
    pub const ALL: [Table; 9] = {
        use Table::*;
        [LargeValues, Waifs, Headers, Contents, Children, Verbs, Properties, Tasks, World]
    };

    /// A numbered object's rows have its number. An anonymous object's have a negative one.
    pub const OF_PARTS: [(Part, Table); 5] = [
        (Part::Header, Table::Headers),
        (Part::Contents, Table::Contents),
        (Part::Children, Table::Children),
        (Part::Verbs, Table::Verbs),
        (Part::Properties, Table::Properties),
    ];

    pub fn name(self) -> &'static str {
        match self {
            Table::LargeValues => "large_values",
            Table::Waifs => "waifs",
            Table::Headers => "headers",
            Table::Contents => "contents",
            Table::Children => "children",
            Table::Verbs => "verbs",
            Table::Properties => "properties",
            Table::Tasks => "tasks",
            Table::World => "world",
        }
    }
}

pub(super) type Row = (Table, i64);

/// The dialect's format and the highest object number.
pub(super) const SETTINGS: Row = (Table::World, 0);
pub(super) const PLAYERS: Row = (Table::World, 1);
pub(super) const CONNECTIONS: Row = (Table::World, 2);
pub(super) const PENDING_FINALIZATION: Row = (Table::World, 3);
pub(super) const ERROR_WORDS: Row = (Table::World, 4);
/// The last id given to a large value, a waif, an anonymous object, a definition or a task's turn.
pub(super) const LAST_ID: Row = (Table::World, 5);

/// What one transaction writes. None deletes the row.
pub(super) type Batch = BTreeMap<Row, Option<Vec<u8>>>;

/// The byte before each value.
pub(super) mod tag {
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
    /// The id of a row in `large_values` follows.
    pub const LARGE: u8 = 32;
}

/// The bits of the byte before each property.
pub(super) mod slot {
    pub const HAS_VALUE: u8 = 1;
    /// Its owner and flags are not those of the property before it.
    pub const HAS_PERMISSIONS: u8 = 2;
}
