//! The scheduler and its jobs survive a panic, so a fuzz target has to count them as they happen.

use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static COUNT: AtomicUsize = AtomicUsize::new(0);

pub fn start_counting() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            COUNT.fetch_add(1, Relaxed);
            report(panic);
        }));
    });
}

pub fn count() -> usize {
    COUNT.load(Relaxed)
}
