//! What the parser reports.

/// It displays as the old servers word it: `Line 3:  syntax error`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("Line {line}:  {message}")]
pub struct CompileError {
    /// As the old servers count: line ends inside comments are missed, and the end of the source
    /// is on the line after the last.
    pub line: u32,
    /// The byte of the source at which it was noticed.
    pub offset: usize,
    pub message: String,
}
