//! The numbers that give a text dump its shape.

/// The first format to have each feature. Format 0 has no header line.
pub(crate) mod since {
    pub const FRAME_VERSIONS: u32 = 3;
    /// Hierarchies as lists, in place of chains of siblings.
    pub const LISTED_LINKS: u32 = 5;
    pub const TASK_LOCAL: u32 = 6;
    pub const INTERRUPTED_TASKS: u32 = 10;
    pub const THIS_AS_VALUE: u32 = 11;
    /// Tasks also moved ahead of the objects.
    pub const ANONYMOUS_OBJECTS: u32 = 13;
    pub const LAST_MOVE: u32 = 15;
    pub const THREAD_MODE: u32 = 16;
}

/// The line before each value.
pub(crate) mod code {
    /// Format 0's spelling of [`UNBOUND`].
    pub const ANCIENT_UNBOUND: i64 = -1;
    pub const INT: i64 = 0;
    pub const OBJ: i64 = 1;
    pub const STR: i64 = 2;
    pub const ERR: i64 = 3;
    pub const LIST: i64 = 4;
    pub const CLEAR: i64 = 5;
    pub const UNBOUND: i64 = 6;
    pub const CATCH: i64 = 7;
    pub const FINALLY: i64 = 8;
    pub const FLOAT: i64 = 9;
    pub const MAP: i64 = 10;
    pub const ITERATOR: i64 = 11;
    pub const ANON: i64 = 12;
    pub const WAIF: i64 = 13;
    pub const BOOL: i64 = 14;
}

pub(crate) const NEWEST: u32 = 17;
/// HellCore and Stunt each numbered on from LambdaMOO's 4, and mean different things by these.
pub(crate) const HELLCORE_FORMATS: [u32; 2] = [5, 6];
pub(crate) const HEADER_START: &str = "** LambdaMOO Database, Format Version ";
pub(crate) const HEADER_END: &str = " **";

/// The due time of a task that waits until it is resumed.
pub(crate) fn never(format: u32) -> i64 {
    if format < since::LISTED_LINKS { i32::MAX.into() } else { i64::MAX }
}

pub(crate) const CALL_FUNCTION_STATE: &str = "bf_call_function data: fname = ";

/// How a built-in that is waiting for a verb spells its state: the line's start, and its fields.
pub(crate) fn builtin_state(name: &[u8], format: u32) -> Option<(&'static str, &'static [&'static str])> {
    match name {
        b"move" if format < since::LISTED_LINKS => Some(("bf_move data:", &["what", "where"])),
        b"move" => Some(("bf_move data:", &["what", "where", "position"])),
        b"create" | b"recreate" => Some(("bf_create data:", &["oid"])),
        b"recycle" => Some(("bf_recycle data:", &["oid", "cont"])),
        _ => None,
    }
}

pub(crate) mod trailer {
    pub const START: &str = "** Stampede Trailer, Format Version ";
    pub const END: &str = "** End of Stampede Trailer **";
    pub const VERSION: u32 = 1;
}

/// CRC-32.
pub(crate) fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
