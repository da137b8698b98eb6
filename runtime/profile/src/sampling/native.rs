//! The native view: every thread's Rust and machine-code frames, sampled by the pprof crate.

use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_vm::{Code, Unit};

use super::unwind_entry::UnwindEntry;
use crate::reports::stacks::StacksBuilder;
use crate::reports::stacks::{FrameKind, StackFrame, Stacks};

/// The kernel gives at most one sample for each of its own ticks.
const RATE: i32 = 997;
/// Frames that say nothing about where the time went.
const PLUMBING: [&str; 8] = [
    "std::panic",
    "std::sys::backtrace",
    "std::thread::",
    "std::rt::",
    "core::ops::function::",
    "<core::panic::",
    "__rust_try",
    "stacker::",
];

struct CompiledVerb {
    end: usize,
    label: String,
    _entry: UnwindEntry,
    /// It keeps the addresses from being used again.
    _unit: Rc<Unit>,
}

/// There can be one in a process at a time.
pub struct NativeProfiler {
    guard: pprof::ProfilerGuard<'static>,
    started_at: f64,
    /// By the address of their machine code.
    verbs: BTreeMap<usize, CompiledVerb>,
}

fn process_seconds() -> f64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

impl NativeProfiler {
    pub fn start() -> io::Result<NativeProfiler> {
        let guard = pprof::ProfilerGuard::new(RATE).map_err(|error| match error {
            pprof::Error::Running => io::Error::other("a native profile is being taken already"),
            other => io::Error::other(other),
        })?;
        // SAFETY: the guard has installed a handler. Its first run allocates, which is safe only if it is
        // known not to interrupt the allocator.
        unsafe { libc::raise(libc::SIGPROF) };
        Ok(NativeProfiler { guard, started_at: process_seconds(), verbs: BTreeMap::new() })
    }

    pub(crate) fn name_code(&mut self, code: &Code, label: &str) {
        for unit in code.units() {
            let range = unit.range();
            self.verbs.entry(range.start).or_insert_with(|| CompiledVerb {
                end: range.end,
                label: label.to_owned(),
                _entry: UnwindEntry::register(&range),
                _unit: unit,
            });
        }
    }

    pub fn finish(self) -> Stacks {
        let NativeProfiler { guard, started_at, verbs } = self;
        let seconds = process_seconds() - started_at;
        let sampled = guard.report().build_unresolved();
        drop(guard);
        let sampled = sampled.map(|report| report.data).unwrap_or_default();
        let each = seconds / sampled.values().sum::<isize>().max(1) as f64;
        let (mut stacks, mut resolved) = (StacksBuilder::default(), HashMap::default());
        for (stack, &count) in &sampled {
            let thread = String::from_utf8_lossy(&stack.thread_name[..stack.thread_name_length]);
            let mut frames = vec![StackFrame::new(FrameKind::Thread, format!("{thread} thread"))];
            for frame in stack.frames.iter().rev() {
                frames
                    .extend_from_slice(resolved.entry(frame.ip).or_insert_with(|| resolve(&verbs, frame.ip)));
            }
            stacks.add(frames, count as f64 * each);
        }
        stacks.finish()
    }
}

/// The frames at an address, outermost first. There are several where functions were inlined.
fn resolve(verbs: &BTreeMap<usize, CompiledVerb>, address: usize) -> Vec<StackFrame> {
    if let Some((_, verb)) = verbs.range(..=address).next_back().filter(|(_, verb)| address < verb.end) {
        return vec![StackFrame::new(FrameKind::Verb, verb.label.clone())];
    }
    let mut names = Vec::new();
    backtrace::resolve(address as *mut _, |symbol| {
        names.extend(symbol.name().map(|name| format!("{name:#}")))
    });
    if names.is_empty() {
        names.push("(unnamed code)".into());
    }
    names.retain(|name| !PLUMBING.iter().any(|prefix| name.starts_with(prefix)));
    names.into_iter().rev().map(|name| StackFrame::new(FrameKind::Native, name)).collect()
}
