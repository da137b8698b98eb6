//! Files, databases, programs and URLs.

pub(crate) mod exec;
pub(crate) mod files;
pub mod handover;
pub(crate) mod sqlite;
mod stopping;
pub mod tls;
pub(crate) mod web;
