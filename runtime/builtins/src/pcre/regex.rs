//! PCRE2, called directly: the `pcre2` crate takes only UTF-8 patterns, and cannot stop a running match.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::ptr::null_mut;

use pcre2_sys::*;

unsafe extern "C" {
    fn pcre2_set_callout_8(
        context: *mut pcre2_match_context_8,
        callout: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        data: *mut c_void,
    ) -> c_int;
}

/// Compiling takes many times the pattern's size in memory.
const MAX_PATTERN_BYTES: usize = 1 << 16;
const MATCH_LIMIT: u32 = 10_000_000;
const HEAP_LIMIT_KILOBYTES: u32 = 64 << 10;

/// One of PCRE2's error codes.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub code: c_int,
    /// Where in the pattern a compile error is.
    pub offset: usize,
}

impl Fault {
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

/// A compiled pattern, with room for one match.
pub struct Regex {
    code: *mut pcre2_code_8,
    data: *mut pcre2_match_data_8,
    context: *mut pcre2_match_context_8,
}

// SAFETY: the three blocks belong to this value alone, and matching needs `&mut`.
unsafe impl Send for Regex {}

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

/// PCRE2's limits count backtracking from one starting point only, so it calls this before every item.
unsafe extern "C" fn poll(_: *mut c_void, should_stop: *mut c_void) -> c_int {
    // SAFETY: `find` passes the address of a closure reference that outlives the match.
    if unsafe { (*should_stop.cast::<&dyn Fn() -> bool>())() } { PCRE2_ERROR_MATCHLIMIT } else { 0 }
}

impl Regex {
    pub fn new(pattern: &[u8], options: u32) -> Result<Regex, Fault> {
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(Fault { code: PCRE2_ERROR_PATTERN_STRING_TOO_LONG as c_int, offset: 0 });
        }
        let mut fault = Fault { code: PCRE2_ERROR_NOMEMORY, offset: 0 };
        // `\C` can leave a UTF match inside a character, which PCRE2 leaves undefined.
        let options = options | PCRE2_AUTO_CALLOUT | PCRE2_NEVER_BACKSLASH_C;
        // SAFETY: the pattern has the stated length, and each block is checked before it is used.
        unsafe {
            let Fault { code, offset } = &mut fault;
            let code = pcre2_compile_8(pattern.as_ptr(), pattern.len(), options, code, offset, null_mut());
            if code.is_null() {
                return Err(fault);
            }
            let data = pcre2_match_data_create_from_pattern_8(code, null_mut());
            let regex = Regex { code, data, context: pcre2_match_context_create_8(null_mut()) };
            if regex.data.is_null() || regex.context.is_null() {
                return Err(Fault { code: PCRE2_ERROR_NOMEMORY, offset: 0 });
            }
            // If machine code is refused, PCRE2 interprets.
            pcre2_jit_compile_8(code, PCRE2_JIT_COMPLETE);
            pcre2_set_match_limit_8(regex.context, MATCH_LIMIT);
            pcre2_set_heap_limit_8(regex.context, HEAP_LIMIT_KILOBYTES);
            Ok(regex)
        }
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

    pub fn find(
        &mut self,
        subject: &[u8],
        from: usize,
        mut should_stop: &dyn Fn() -> bool,
    ) -> Result<Option<Groups<'_>>, Fault> {
        // SAFETY: the blocks are live, the subject has the stated length, and a positive result is the
        // number of pairs that PCRE2 filled in.
        unsafe {
            pcre2_set_callout_8(self.context, poll, (&raw mut should_stop).cast());
            match pcre2_match_8(self.code, subject.as_ptr(), subject.len(), from, 0, self.data, self.context)
            {
                PCRE2_ERROR_NOMATCH => Ok(None),
                code @ ..=0 => Err(Fault { code, offset: 0 }),
                pairs => {
                    let first = pcre2_get_ovector_pointer_8(self.data).cast();
                    Ok(Some(Groups(std::slice::from_raw_parts(first, pairs as usize))))
                }
            }
        }
    }
}

impl Drop for Regex {
    fn drop(&mut self) {
        // SAFETY: each block is ours, and these functions accept null.
        unsafe {
            pcre2_match_context_free_8(self.context);
            pcre2_match_data_free_8(self.data);
            pcre2_code_free_8(self.code);
        }
    }
}
