//! The MOO language: parser, unparser and classic bytecode.
//!
//! This crate is internal to Stampede, and its interface may change in any release.

pub mod ast;
pub mod classic;
mod error;
mod keywords;
mod lexer;
pub mod limits;
mod operators;
mod parser;
mod scatter_loop;
mod unparse;

pub use error::CompileError;
pub use parser::{ParseOptions, parse};
pub use unparse::{Style, unparse, unparse_within, write_for_dump};
