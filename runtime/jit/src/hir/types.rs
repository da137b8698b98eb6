//! Sets of MOO types. Addresses and other plain words count as integers.

use stampede_value::layout;
use stampede_vm::abi::Parts;
pub use stampede_vm::tier::TypeSet;

pub const fn of_tag(tag: u64) -> TypeSet {
    1 << (tag & 15)
}

pub const NOTHING: TypeSet = 0;
pub const INT: TypeSet = of_tag(layout::INT);
pub const OBJ: TypeSet = of_tag(layout::OBJ);
pub const ERR: TypeSet = of_tag(layout::ERR);
pub const UNBOUND: TypeSet = of_tag(layout::UNBOUND);
pub const FLOAT: TypeSet = of_tag(layout::FLOAT);
pub const BOOL: TypeSet = of_tag(layout::BOOL);
pub const STR: TypeSet = of_tag(layout::STR);
pub const LIST: TypeSet = of_tag(layout::LIST);
pub const MAP: TypeSet = of_tag(layout::MAP);
pub const ANON: TypeSet = of_tag(layout::ANON);
pub const WAIF: TypeSet = of_tag(layout::WAIF);
/// No value, but an error's code. It never reaches a register.
pub const FAILED: TypeSet = of_tag(Parts::FAILED);

/// Releasing one of these can queue a `recycle` verb, so the order of their releases can be seen.
pub const HOLDS_HANDLES: TypeSet = LIST | MAP | ANON | WAIF;
pub const HEAP: TypeSet = STR | HOLDS_HANDLES;
pub const SCALAR: TypeSet = INT | OBJ | ERR | UNBOUND | FLOAT | BOOL;
pub const ANY: TypeSet = HEAP | SCALAR;
/// These keep their length in the same place.
pub const SEQUENCE: TypeSet = STR | LIST;
/// Those whose payload is a plain number.
pub const WORD: TypeSet = INT | OBJ | ERR;

pub const NAMES: [(TypeSet, &str); 12] = [
    (INT, "int"),
    (OBJ, "obj"),
    (ERR, "err"),
    (UNBOUND, "unbound"),
    (FLOAT, "float"),
    (BOOL, "bool"),
    (STR, "str"),
    (LIST, "list"),
    (MAP, "map"),
    (ANON, "anon"),
    (WAIF, "waif"),
    (FAILED, "failed"),
];

pub fn within(types: TypeSet, allowed: TypeSet) -> bool {
    types & !allowed == 0
}

/// The tag, if the set has one member.
pub fn single_tag(types: TypeSet) -> Option<u64> {
    let heap_bit = if types & HEAP == 0 { 0 } else { layout::HEAP_BIT };
    types.is_power_of_two().then(|| u64::from(types.trailing_zeros()) | heap_bit)
}

/// What to guard a value for that has been `seen` with these types: its one type, or that it is not on the heap.
pub fn worth_guarding(seen: TypeSet) -> Option<TypeSet> {
    let expected = if seen.is_power_of_two() { seen } else { SCALAR };
    (seen != NOTHING && within(seen, expected)).then_some(expected)
}
