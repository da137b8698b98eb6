//! PCRE2, called directly: the `pcre2` crate takes only UTF-8 patterns, and cannot stop a running match.
//!
//! PCRE2's own limit counts steps from one starting point only, and one step may scan the whole subject. So a
//! pattern is compiled with a callout before every item, which looks at the time. That makes it four times as
//! large, and compiled patterns end at 64 KiB. One that is too large for that has a single callout, at each
//! starting point, and only as many steps as would fit in [`MOST_UNWATCHED_BYTES`] if each were the worst.
//!
//! Callouts take most of the time of a short match. So a pattern that is used often is also compiled without
//! them, and that is tried first, with so few steps that even the worst are soon over.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pcre2_sys::*;

unsafe extern "C" {
    fn pcre2_set_callout_8(
        context: *mut pcre2_match_context_8,
        callout: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        data: *mut c_void,
    ) -> c_int;
}

/// Compiling takes many times the pattern's size in memory.
const MAX_PATTERN_BYTES: usize = 1 << 20;
const MATCH_LIMIT: usize = 10_000_000;
/// A few seconds of scanning.
const MOST_UNWATCHED_BYTES: usize = 1 << 32;
/// Some tens of milliseconds of scanning.
const MOST_BYTES_OF_A_FIRST_TRY: usize = 1 << 26;
/// Few matches would succeed with fewer.
const FEWEST_STEPS_OF_A_FIRST_TRY: usize = 16;
/// After so many matches, compiling a pattern again is likely to pay.
const OFTEN: u32 = 32;
/// Spelt like settings, but they are items.
const VERBS: [&[u8]; 7] = [b"ACCEPT", b"COMMIT", b"F", b"FAIL", b"PRUNE", b"SKIP", b"THEN"];
/// For backtracking: on the machine code's stack, or on the interpreter's heap.
const MATCH_BYTES: usize = 64 << 20;

/// One of PCRE2's error codes.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub code: c_int,
    /// Where in the pattern a compile error is.
    pub offset: usize,
}

impl Fault {
    const NO_MEMORY: Fault = Fault { code: PCRE2_ERROR_NOMEMORY, offset: 0 };
    const TOO_MANY_STEPS: Fault = Fault { code: PCRE2_ERROR_MATCHLIMIT, offset: 0 };

    /// The message for a compile error.
    pub fn in_pattern(self) -> String {
        format!("PCRE2 compile error at offset {}: {self}", self.offset)
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut text = [0; 256];
        // SAFETY: the buffer has the stated size.
        let length = unsafe { pcre2_get_error_message_8(self.code, text.as_mut_ptr(), text.len()) };
        f.write_str(&String::from_utf8_lossy(&text[..length.max(0) as usize]))
    }
}

/// A compiled pattern.
pub struct Regex {
    code: *mut pcre2_code_8,
    pattern: Box<[u8]>,
    options: u32,
    uses: AtomicU32,
    without_callouts: OnceLock<Option<Box<Regex>>>,
}

// SAFETY: the code belongs to this value alone.
unsafe impl Send for Regex {}
// SAFETY: PCRE2 only reads the code while it matches.
unsafe impl Sync for Regex {}

/// Where each group of a match is. Group 0 is the whole.
pub struct Groups<'a>(&'a [[usize; 2]]);

impl Groups<'_> {
    /// One more than the last group that took part.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, group: usize) -> Option<Range<usize>> {
        // `\K` can put a start after its end.
        self.0.get(group).filter(|[start, _]| *start != usize::MAX).map(|[start, end]| *start.min(end)..*end)
    }
}

/// What each callout calls.
unsafe extern "C" fn poll(_: *mut c_void, should_stop: *mut c_void) -> c_int {
    // SAFETY: `find` passes the address of a closure reference that outlives the match.
    if unsafe { (*should_stop.cast::<&dyn Fn() -> bool>())() } { PCRE2_ERROR_MATCHLIMIT } else { 0 }
}

/// The pattern with a callout that runs at each starting point. Settings such as `(*UTF)` must stay first.
fn with_first_callout(pattern: &[u8]) -> Vec<u8> {
    let mut rest = pattern;
    while let Some(inside) = rest.strip_prefix(b"(*") {
        let is_name = |byte: &&u8| byte.is_ascii_uppercase() || byte.is_ascii_digit() || b"_=".contains(byte);
        match inside.split_at(inside.iter().take_while(is_name).count()) {
            (name, [b')', after @ ..]) if !VERBS.contains(&name) => rest = after,
            _ => break,
        }
    }
    [&pattern[..pattern.len() - rest.len()], b"(?C)", rest].concat()
}

impl Regex {
    /// Has as many callouts as there is room for.
    pub fn new(pattern: &[u8], options: u32) -> Result<Regex, Fault> {
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(Fault { code: PCRE2_ERROR_PATTERN_STRING_TOO_LONG as c_int, offset: 0 });
        }
        let regex = Regex::compile(pattern, options | PCRE2_AUTO_CALLOUT).or_else(|_| {
            // This gives a mistake's true offset.
            Regex::compile(pattern, options)?;
            Regex::compile(&with_first_callout(pattern), options)
        })?;
        Ok(regex.with_machine_code())
    }

    fn with_machine_code(self) -> Regex {
        // SAFETY: the code is live, and not yet shared. If machine code is refused, PCRE2 interprets.
        unsafe { pcre2_jit_compile_8(self.code, PCRE2_JIT_COMPLETE) };
        self
    }

    /// The code to try first on this subject, and its steps from each starting point.
    fn first_try(&self, subject: &[u8]) -> Option<(&Regex, usize)> {
        let places = subject.len() + 1;
        let steps =
            MOST_BYTES_OF_A_FIRST_TRY / places.saturating_mul(places).saturating_mul(self.pattern.len() + 1);
        if self.uses.load(Relaxed) < OFTEN {
            self.uses.fetch_add(1, Relaxed);
            return None;
        }
        let compile = || {
            let regex = Regex::compile(&self.pattern, self.options & !PCRE2_AUTO_CALLOUT).ok()?;
            Some(Box::new(regex.with_machine_code()))
        };
        let is_worth_trying = steps >= FEWEST_STEPS_OF_A_FIRST_TRY && self.polls_at_every_item();
        Some((
            is_worth_trying.then(|| self.without_callouts.get_or_init(compile).as_deref())??,
            steps.min(MATCH_LIMIT),
        ))
    }

    fn polls_at_every_item(&self) -> bool {
        self.options & PCRE2_AUTO_CALLOUT != 0
    }

    fn compile(pattern: &[u8], options: u32) -> Result<Regex, Fault> {
        let mut fault = Fault::NO_MEMORY;
        // `\C` can leave a UTF match inside a character, which PCRE2 leaves undefined.
        let options = options | PCRE2_NEVER_BACKSLASH_C;
        // SAFETY: the pattern has the stated length.
        let code = unsafe {
            pcre2_compile_8(
                pattern.as_ptr(),
                pattern.len(),
                options,
                &mut fault.code,
                &mut fault.offset,
                null_mut(),
            )
        };
        if code.is_null() {
            return Err(fault);
        }
        Ok(Regex {
            code,
            pattern: pattern.into(),
            options,
            uses: AtomicU32::new(0),
            without_callouts: OnceLock::new(),
        })
    }

    fn most_steps(&self, subject: &[u8]) -> usize {
        if self.polls_at_every_item() {
            return MATCH_LIMIT;
        }
        // Backreferences are not counted as steps, and each may scan the subject.
        let scans = if self.number(PCRE2_INFO_BACKREFMAX) == 0 { 1 } else { self.pattern.len() / 2 };
        MATCH_LIMIT.min(MOST_UNWATCHED_BYTES / (self.pattern.len() + scans * subject.len()))
    }

    /// `what` must be one of the questions that PCRE2 answers with 32 bits.
    fn number(&self, what: u32) -> usize {
        let mut answer = 0_u32;
        // SAFETY: callers ask only for 32-bit answers.
        unsafe { pcre2_pattern_info_8(self.code, what, (&raw mut answer).cast()) };
        answer as usize
    }

    pub fn last_group(&self) -> usize {
        self.number(PCRE2_INFO_CAPTURECOUNT)
    }

    /// Each group name, with its number.
    pub fn names(&self) -> Vec<(Vec<u8>, usize)> {
        let (count, width) = (self.number(PCRE2_INFO_NAMECOUNT), self.number(PCRE2_INFO_NAMEENTRYSIZE));
        if count == 0 {
            return Vec::new();
        }
        let mut table: *const u8 = std::ptr::null();
        // SAFETY: the table has `count` entries of `width` bytes, and lives as long as the code.
        let table = unsafe {
            pcre2_pattern_info_8(self.code, PCRE2_INFO_NAMETABLE, (&raw mut table).cast());
            std::slice::from_raw_parts(table, count * width)
        };
        let entry = |entry: &[u8]| {
            let name = entry[2..].iter().copied().take_while(|byte| *byte != 0).collect();
            (name, usize::from(u16::from_be_bytes([entry[0], entry[1]])))
        };
        table.chunks(width).map(entry).collect()
    }
}

impl Drop for Regex {
    fn drop(&mut self) {
        // SAFETY: the code is ours.
        unsafe { pcre2_code_free_8(self.code) }
    }
}

/// The memory for matching. It lasts for one search, so that cached patterns hold none.
pub struct Matcher<'a> {
    regex: &'a Regex,
    subject: &'a [u8],
    steps: usize,
    /// Until it fails for want of steps.
    first_try: Option<(&'a Regex, usize)>,
    data: *mut pcre2_match_data_8,
    context: *mut pcre2_match_context_8,
    /// Null until a match outgrows the 32 KiB that machine code starts with.
    stack: *mut pcre2_jit_stack_8,
}

impl<'a> Matcher<'a> {
    pub fn new(regex: &'a Regex, subject: &'a [u8]) -> Result<Self, Fault> {
        let steps =
            Some(regex.most_steps(subject)).filter(|steps| *steps > 0).ok_or(Fault::TOO_MANY_STEPS)?;
        // SAFETY: the code is live, and each block is checked before it is used.
        unsafe {
            let matcher = Matcher {
                regex,
                subject,
                steps,
                first_try: regex.first_try(subject),
                data: pcre2_match_data_create_from_pattern_8(regex.code, null_mut()),
                context: pcre2_match_context_create_8(null_mut()),
                stack: null_mut(),
            };
            if matcher.data.is_null() || matcher.context.is_null() {
                return Err(Fault::NO_MEMORY);
            }
            pcre2_set_heap_limit_8(matcher.context, (MATCH_BYTES >> 10) as u32);
            Ok(matcher)
        }
    }

    /// The stack is only address space until a match uses it.
    fn add_stack(&mut self) -> Result<(), Fault> {
        // SAFETY: the context is live, and the stack is freed with it. A null stack means the default one.
        unsafe {
            self.stack = pcre2_jit_stack_create_8(MATCH_BYTES, MATCH_BYTES, null_mut());
            pcre2_jit_stack_assign_8(self.context, None, self.stack.cast());
        }
        if self.stack.is_null() { Err(Fault::NO_MEMORY) } else { Ok(()) }
    }

    pub fn find(
        &mut self,
        from: usize,
        mut should_stop: &dyn Fn() -> bool,
    ) -> Result<Option<Groups<'_>>, Fault> {
        let subject = self.subject;
        self.first_try = self.first_try.filter(|_| !should_stop());
        let (regex, steps) = self.first_try.unwrap_or((self.regex, self.steps));
        // SAFETY: the blocks are live, both forms of the pattern have the same groups, and the subject has the
        // stated length.
        let result = unsafe {
            pcre2_set_match_limit_8(self.context, steps as u32);
            pcre2_set_callout_8(self.context, poll, (&raw mut should_stop).cast());
            pcre2_match_8(regex.code, subject.as_ptr(), subject.len(), from, 0, self.data, self.context)
        };
        match result {
            PCRE2_ERROR_NOMATCH => Ok(None),
            ..=0 if self.first_try.take().is_some() => self.find(from, should_stop),
            PCRE2_ERROR_JIT_STACKLIMIT if self.stack.is_null() => {
                self.add_stack()?;
                self.find(from, should_stop)
            }
            code @ ..=0 => Err(Fault { code, offset: 0 }),
            // SAFETY: a positive result is the number of pairs that PCRE2 filled in.
            pairs => unsafe {
                let first = pcre2_get_ovector_pointer_8(self.data).cast();
                Ok(Some(Groups(std::slice::from_raw_parts(first, pairs as usize))))
            },
        }
    }
}

impl Drop for Matcher<'_> {
    fn drop(&mut self) {
        // SAFETY: each block is ours, and these functions accept null.
        unsafe {
            pcre2_match_context_free_8(self.context);
            pcre2_match_data_free_8(self.data);
            pcre2_jit_stack_free_8(self.stack);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_that_is_used_often_gives_what_it_gave_at_first() {
        let needs_many_steps = format!("{}c{}b", "a".repeat(16), "a".repeat(200));
        for (pattern, subject, last_group) in [
            ("(\\d+) (.*) to", "give 25 coins to", Some(8..13)),
            ("(a|aa)+?(b)", &needs_many_steps, Some(217..218)),
            ("x(y)", "xz", None),
        ] {
            let regex = Regex::new(pattern.as_bytes(), 0).unwrap();
            for _ in 0..2 * OFTEN {
                let mut matcher = Matcher::new(&regex, subject.as_bytes()).unwrap();
                let groups = matcher.find(0, &|| false).unwrap();
                assert_eq!(groups.and_then(|groups| groups.get(groups.count() - 1)), last_group);
            }
            assert!(regex.without_callouts.get().is_some());
        }
    }
}
