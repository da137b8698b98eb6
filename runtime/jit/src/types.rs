//! Sets of MOO types, as inferred for each register.

use stampede_value::layout;
pub use stampede_vm::tier::TypeSet;

pub const fn of_tag(tag: u64) -> TypeSet {
    1 << (tag & 15)
}

pub const INT: TypeSet = of_tag(layout::INT);
pub const OBJ: TypeSet = of_tag(layout::OBJ);
pub const ERR: TypeSet = of_tag(layout::ERR);
pub const UNBOUND: TypeSet = of_tag(layout::UNBOUND);
pub const FLOAT: TypeSet = of_tag(layout::FLOAT);
pub const BOOL: TypeSet = of_tag(layout::BOOL);
pub const STR: TypeSet = of_tag(layout::STR);
pub const LIST: TypeSet = of_tag(layout::LIST);
pub const MAP: TypeSet = of_tag(layout::MAP);

pub const HEAP: TypeSet = STR | LIST | MAP | of_tag(layout::ANON) | of_tag(layout::WAIF);
pub const SCALAR: TypeSet = INT | OBJ | ERR | UNBOUND | FLOAT | BOOL;
pub const ANY: TypeSet = HEAP | SCALAR;
/// These keep their length in the same place.
pub const SEQUENCE: TypeSet = STR | LIST;

pub fn within(types: TypeSet, allowed: TypeSet) -> bool {
    types & !allowed == 0
}

/// The tag, if the set has one member.
pub fn single_tag(types: TypeSet) -> Option<u64> {
    let heap_bit = if types & HEAP == 0 { 0 } else { layout::HEAP_BIT };
    types.is_power_of_two().then(|| u64::from(types.trailing_zeros()) | heap_bit)
}

/// Whether a register of this type also lives in a machine register.
pub fn is_unboxed(types: TypeSet) -> bool {
    matches!(types, INT | OBJ | FLOAT)
}
