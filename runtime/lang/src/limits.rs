//! How large and deep a program may be.

/// Statements and brackets inside each other.
pub const MAX_NESTING: u32 = 1_000;

/// Operations applied to the results of each other, as in `a + b + c`.
pub const MAX_EXPRESSION_HEIGHT: u32 = 5_000;

/// Runs `work` with enough stack left to drop the deepest tree, which recurses unchecked.
pub(crate) fn with_room_to_drop<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(1 << 20, 8 << 20, work)
}
