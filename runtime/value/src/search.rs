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
    let mut start = clear_start(items, word);
    for block in items[start..].as_chunks::<8>().0 {
        if may_hold(block, word)
            && let Some(at) = block.iter().position(is_wanted)
        {
            return Some(start + at);
        }
        start += block.len();
    }
    items[start..].iter().position(is_wanted).map(|at| start + at)
}

/// How many items at the start are quickly seen not to have `word` as their payload.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn clear_start(items: &[Value], word: i64) -> usize {
    const BLOCK: usize = 16;
    let blocks = items.as_chunks::<BLOCK>().0;
    if blocks.len() < 2 || !std::arch::is_x86_feature_detected!("avx2") {
        return 0;
    }
    let mut next = blocks.as_ptr();
    // SAFETY: the processor has AVX2, and it reads only the blocks. Each 32 bytes hold two items, and the mask keeps
    // the bits of their payloads. `vzeroupper` changes only registers that a call would.
    unsafe {
        std::arch::asm!(
            "vmovq xmm0, rdx", "vpbroadcastq ymm0, xmm0",
            "2:",
            "vpcmpeqq ymm1, ymm0, [rdi]", "vpcmpeqq ymm2, ymm0, [rdi + 32]", "vpor ymm1, ymm1, ymm2",
            "vpcmpeqq ymm2, ymm0, [rdi + 64]", "vpcmpeqq ymm3, ymm0, [rdi + 96]", "vpor ymm2, ymm2, ymm3",
            "vpcmpeqq ymm3, ymm0, [rdi + 128]", "vpcmpeqq ymm4, ymm0, [rdi + 160]", "vpor ymm3, ymm3, ymm4",
            "vpcmpeqq ymm4, ymm0, [rdi + 192]", "vpcmpeqq ymm5, ymm0, [rdi + 224]", "vpor ymm4, ymm4, ymm5",
            "vpor ymm1, ymm1, ymm2", "vpor ymm3, ymm3, ymm4", "vpor ymm1, ymm1, ymm3",
            "vpmovmskb eax, ymm1", "test eax, 0xFF00FF00", "jnz 3f",
            "add rdi, 256", "cmp rdi, rsi", "jb 2b",
            "3:", "vzeroupper",
            inout("rdi") next, in("rsi") blocks.as_ptr_range().end, in("rdx") word,
            clobber_abi("C"), options(pure, readonly, nostack),
        );
        BLOCK * next.offset_from_unsigned(blocks.as_ptr())
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn clear_start(_: &[Value], _: i64) -> usize {
    0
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
