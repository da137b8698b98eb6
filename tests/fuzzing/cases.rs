//! Which cases a fuzz target runs.

use std::time::{Duration, Instant};

/// `quick_cases` seeds, or as many as fit in `FUZZ_SECONDS`, starting at `FUZZ_SEED`.
pub fn seeds(quick_cases: u64) -> impl Iterator<Item = u64> {
    let setting = |name| std::env::var(name).ok().map(|number| number.parse::<u64>().expect(name));
    let deadline = setting("FUZZ_SECONDS").map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let first = setting("FUZZ_SEED").unwrap_or(0);
    (first..).take_while(move |seed| {
        let goes_on = deadline.map_or(seed - first < quick_cases, |deadline| Instant::now() < deadline);
        if !goes_on {
            println!("{} cases", seed - first);
        }
        goes_on
    })
}
