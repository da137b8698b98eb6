//! How large and deep a program may be.

/// Statements inside each other.
pub const MAX_STATEMENT_DEPTH: u32 = 1_000;

/// Operations applied to the results of each other, as in `a + b + c` or `{{a}}`.
pub const MAX_EXPRESSION_DEPTH: u32 = 2_500;

/// Besides the predefined ones.
pub const MAX_VARIABLES: usize = 10_000;

/// Statements, operations, literals and uses of variables, all together.
pub const MAX_NODES: u32 = 1_000_000;

/// Further ones are not reported.
pub(crate) const MAX_ERRORS: usize = 100;

/// The parser's own depth within an expression. Parentheses count here alone, and there is room for
/// all that a dump adds, so whatever compiles can be loaded again.
pub(crate) const MAX_RECURSION: u32 = 2 * MAX_EXPRESSION_DEPTH;

/// Runs `work` with enough stack left to drop the deepest tree, which recurses unchecked.
pub(crate) fn with_room_to_drop<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(13 << 17, 16 << 20, work)
}
