//! The pages, in headless Chromium: `cargo test --test browser`.
//!
//! `CHROMIUM` names the browser if it is not `chromium`, and `STAMPEDE_SCREENSHOTS` a directory for pictures.

mod chromium;
mod dashboard;
mod play;
#[allow(dead_code, reason = "the socket tests use the rest")]
#[path = "../sockets/support.rs"]
mod support;
