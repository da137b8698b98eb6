//! The MOO language: parser, unparser and classic bytecode.

pub mod ast;
