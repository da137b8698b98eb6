//! The environment variables that tests read. Each is `STAMPEDE_` and its name here, and means the same to all.

use std::path::PathBuf;
use std::time::{Duration, Instant};

fn text(name: &str) -> Option<String> {
    std::env::var(format!("STAMPEDE_{name}")).ok().filter(|text| !text.is_empty())
}

fn number(name: &str) -> Option<u64> {
    text(name).map(|text| text.parse().unwrap_or_else(|_| panic!("STAMPEDE_{name} must be a number")))
}

fn is_on(name: &str) -> bool {
    number(name).is_some_and(|number| number != 0)
}

/// Tests start programs in other directories.
fn path(name: &str) -> Option<PathBuf> {
    text(name).map(|path| {
        std::fs::canonicalize(&path).unwrap_or_else(|error| panic!("STAMPEDE_{name}={path}: {error}"))
    })
}

/// The seeds of a random test: `CASES` of them from `SEED` on, or as many as fit in `SECONDS`.
pub fn seeds(usual_cases: u64) -> impl Iterator<Item = u64> {
    let first = number("SEED").unwrap_or(0);
    let deadline = number("SECONDS").map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let count = number("CASES").unwrap_or(if deadline.is_some() { u64::MAX } else { usual_cases });
    (first..first.saturating_add(count)).take_while(move |seed| {
        let goes_on = deadline.is_none_or(|deadline| Instant::now() < deadline);
        if !goes_on {
            println!("{} cases", seed - first);
        }
        goes_on
    })
}

/// Part of the path of the scripts to run.
pub fn only() -> String {
    text("ONLY").unwrap_or_default()
}

/// A generated world to play in place of the saved ones.
pub fn world() -> Option<PathBuf> {
    path("WORLD")
}

pub fn jobs() -> u64 {
    number("JOBS").unwrap_or(2)
}

pub fn keeps_going() -> bool {
    is_on("KEEP_GOING")
}

/// Write expected results, in place of checking them.
pub fn updates() -> bool {
    is_on("UPDATE")
}

/// Free each value's memory at once, for a memory checker.
pub fn checks_memory() -> bool {
    is_on("CHECK_MEMORY")
}

pub fn cores() -> PathBuf {
    path("CORES").expect("STAMPEDE_CORES must name the directory of the real databases")
}

pub fn chromium() -> String {
    text("CHROMIUM").unwrap_or("chromium".into())
}

pub fn screenshots() -> Option<PathBuf> {
    text("SCREENSHOTS").map(PathBuf::from)
}

/// `LAMBDAMOO` or `TOASTSTUNT`.
pub(crate) fn old_server(dialect: stampede_value::Dialect) -> Option<PathBuf> {
    path(&dialect.name().to_uppercase())
}
