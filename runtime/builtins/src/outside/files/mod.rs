//! File I/O, for wizards and inside the file directory. Failures raise `E_FILE`.

mod access;
pub(crate) mod contents;
mod operation;
pub(crate) mod paths;
