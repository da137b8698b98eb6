//! The pages, in headless Chromium: `cargo test --test browser`.

mod chromium;
mod dashboard;
mod play;
mod replay;
