//! Searching lists for a value.

use crate::compare::same_shallow;
use crate::text::{CASE_BITS, eq_ignore_case, lowercase};
use crate::{List, Map, Str, Value, layout};

impl List {
    /// The offset of the first item that [`Value::equals`] `wanted`.
    #[inline]
    pub fn position(&self, wanted: &Value, case_matters: bool) -> Option<usize> {
        match *wanted {
            Value::Obj(id) => position_of_word(self, layout::OBJ, id),
            Value::Err(code) => self.iter().position(|item| item.as_err() == Some(code)),
            // Only 0 and 1 can equal a boolean.
            Value::Int(number) if !(0..=1).contains(&number) => position_of_word(self, layout::INT, number),
            _ => self.position_of_other(wanted, case_matters),
        }
    }

    fn position_of_other(&self, wanted: &Value, case_matters: bool) -> Option<usize> {
        let mut items = self.iter();
        match wanted {
            Value::Str(text) if !case_matters => match text.as_word().map(lowercase) {
                Some(word) => items.position(|item| {
                    item.as_str()
                        .filter(|other| other.len() == text.len())
                        .and_then(Str::as_word)
                        .is_some_and(|other| (other ^ word) & !CASE_BITS == 0 && lowercase(other) == word)
                }),
                None => items.position(|item| item.as_str().is_some_and(|other| eq_ignore_case(other, text))),
            },
            Value::List(_) if !case_matters => items.position(|item| same_shallow::<false>(item, wanted)),
            _ => items.position(|item| item.equals(wanted, case_matters)),
        }
    }
}

impl Map {
    /// The offset of the first value that is `==` to `wanted`.
    pub fn position(&self, wanted: &Value) -> Option<usize> {
        let mut passed = 0;
        self.runs().find_map(|run| {
            passed += run.len();
            Some(passed - run.len() + run.iter().position(|(_, value)| value.equals(wanted, false))?)
        })
    }
}

/// The first item with this tag and payload.
fn position_of_word(items: &[Value], tag: u64, word: i64) -> Option<usize> {
    let is_wanted =
        |item: &Value| item.tag() == tag && matches!(*item, Value::Int(n) | Value::Obj(n) if n == word);
    let mut start = 0;
    for block in items.as_chunks::<8>().0 {
        if may_hold(block, word)
            && let Some(at) = block.iter().position(is_wanted)
        {
            return Some(start + at);
        }
        start += block.len();
    }
    items[start..].iter().position(is_wanted).map(|at| start + at)
}

/// False only if no item has `word` as its payload. It compares the low halves of eight payloads at once.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn may_hold(block: &[Value; 8], word: i64) -> bool {
    let found: u32;
    // SAFETY: it reads only the block. This is assembly because some payloads have undefined bytes.
    unsafe {
        std::arch::asm!(
            "movups {a}, [{p}]", "movups {t}, [{p} + 16]", "shufps {a}, {t}, 0xAA",
            "movups {b}, [{p} + 32]", "movups {t}, [{p} + 48]", "shufps {b}, {t}, 0xAA",
            "shufps {a}, {b}, 0x88", "pcmpeqd {a}, {w}",
            "movups {b}, [{p} + 64]", "movups {t}, [{p} + 80]", "shufps {b}, {t}, 0xAA",
            "movups {c}, [{p} + 96]", "movups {t}, [{p} + 112]", "shufps {c}, {t}, 0xAA",
            "shufps {b}, {c}, 0x88", "pcmpeqd {b}, {w}",
            "por {a}, {b}", "pmovmskb {found:e}, {a}",
            p = in(reg) block.as_ptr(), w = in(xmm_reg) std::arch::x86_64::_mm_set1_epi32(word as i32),
            a = out(xmm_reg) _, b = out(xmm_reg) _, c = out(xmm_reg) _, t = out(xmm_reg) _, found = lateout(reg) found,
            options(pure, readonly, nostack, preserves_flags),
        );
    }
    found != 0
}

#[cfg(not(target_arch = "x86_64"))]
fn may_hold(_: &[Value; 8], _: i64) -> bool {
    true
}
