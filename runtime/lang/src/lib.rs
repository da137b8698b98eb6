//! The MOO language: parser, unparser and classic bytecode.
