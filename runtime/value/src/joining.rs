//! Making one string of several pieces, with one allocation and no check between them.

use crate::string::copy_bytes;
use crate::{Str, Value, blocks};

const WORD: usize = size_of::<u64>();
/// Numbers below this have at most a word of digits.
const SHORT_NUMBERS: i64 = 100_000_000;

/// The digits of a short number, the first lowest, and how many there are. Each step halves all the groups at once.
#[inline(always)]
fn digits(number: u32) -> (u64, usize) {
    let fours = u64::from(number / 10_000) | u64::from(number % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let pairs = hundreds | (fours - 100 * hundreds) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000F_000F_000F_000F;
    let singles = tens | (pairs - 10 * tens) << 8;
    let leading_zeros = (singles | 1 << 56).trailing_zeros() as usize / 8;
    ((singles | u64::from_le_bytes([b'0'; WORD])) >> (8 * leading_zeros), WORD - leading_zeros)
}

/// # Safety
/// There must be room at `end`, apart from the piece. So for [`put_number`], a word of it.
#[inline(always)]
unsafe fn put(end: *mut u8, piece: &[u8]) -> *mut u8 {
    // SAFETY: passed on to the caller.
    unsafe {
        copy_bytes(piece, end);
        end.add(piece.len())
    }
}

#[inline(always)]
unsafe fn put_number(end: *mut u8, number: i64) -> *mut u8 {
    let (word, length) = digits(number as u32);
    // SAFETY: passed on to the caller.
    unsafe {
        end.cast::<u64>().write_unaligned(word.to_le());
        end.add(length)
    }
}

#[inline(always)]
unsafe fn put_value(end: *mut u8, value: &Value) -> *mut u8 {
    // SAFETY: passed on to the caller.
    unsafe {
        if let Value::Str(text) = value {
            return put(end, text);
        }
        match *value {
            Value::Obj(id) => put_number(put(end, b"#"), id),
            _ => put_number(end, value.as_int().unwrap_or(0)),
        }
    }
}

/// A string's length never changes behind a shared reference, unlike that of any `AsRef<[u8]>`.
type Lent = std::mem::ManuallyDrop<Str>;

#[inline(always)]
fn total_length(pieces: &[Lent]) -> usize {
    pieces.iter().map(|piece| piece.len()).sum()
}

impl Str {
    #[inline(always)]
    pub fn joined(pieces: &[Lent]) -> Str {
        let length = total_length(pieces);
        let mut joined = Str::with_capacity(blocks::room_for_copy(0, length));
        joined.push_measured(pieces, length);
        joined
    }

    #[inline(always)]
    pub fn push_all(&mut self, pieces: &[Lent]) {
        self.push_measured(pieces, total_length(pieces));
    }

    #[inline(always)]
    fn push_measured(&mut self, pieces: &[Lent], length: usize) {
        // SAFETY: they add up to the room, and none is this string, which is then unshared.
        unsafe { self.extend_by(length, |end| pieces.iter().fold(end, |end, piece| put(end, piece))) }
    }

    /// What `tostr()` gives, if the values are strings and short numbers that are sure to fit in `longest`.
    #[inline(always)]
    pub fn of_plain_values(values: &[Value], longest: usize) -> Option<Str> {
        let mut room = 0;
        for value in values {
            room += match *value {
                Value::Str(ref text) => text.len(),
                Value::Int(0..SHORT_NUMBERS) => WORD,
                Value::Obj(0..SHORT_NUMBERS) => 1 + WORD,
                _ => return None,
            };
        }
        let mut joined = (room <= longest).then(|| Str::with_capacity(room))?;
        // SAFETY: each takes at most the room that was counted for it.
        unsafe {
            joined.extend_by(
                room,
                #[inline(always)]
                |mut end| {
                    for value in values {
                        end = put_value(end, value);
                    }
                    end
                },
            );
        }
        Some(joined)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_numbers_have_their_digits() {
        // Each half is worked on by itself, so these reach every case.
        for number in (0..10_000).flat_map(|half| [half, half * 10_000, half * 10_000 + 9_999]) {
            let joined = Str::of_plain_values(&[Value::Int(number), "-".into(), Value::Obj(number)], 99);
            assert_eq!(joined, Some(format!("{number}-#{number}").into()));
        }
    }

    #[test]
    fn other_values_are_declined() {
        for value in [Value::Int(-1), Value::Int(SHORT_NUMBERS), Value::Obj(-1), Value::Float(1.0)] {
            assert_eq!(Str::of_plain_values(&[value], 99), None);
        }
        assert_eq!(Str::of_plain_values(&["long".into()], 3), None);
    }
}
