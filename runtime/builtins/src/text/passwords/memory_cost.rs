//! How many bytes of memory a scrypt or yescrypt setting fills, counting each pass.

use super::setting::{digit, little_endian};

const BLOCK_BYTES: u64 = 128;
/// A lane has a cost of its own, however few its blocks.
const LEAST_BLOCKS: u64 = 128;

fn bytes(blocks_log2: u64, block_size: u64, lanes: u64, passes: u64) -> u64 {
    let blocks = (1 << blocks_log2.min(63)).max(LEAST_BLOCKS);
    [blocks, block_size, lanes, passes].into_iter().fold(BLOCK_BYTES, u64::saturating_mul)
}

/// `setting` is what follows `$7$`. None if it is malformed.
pub fn scrypt(setting: &[u8]) -> Option<u64> {
    let field = |range| little_endian(setting.get(range)?);
    Some(bytes(field(0..1)?, field(1..6)?, field(6..11)?, 1))
}

/// One of yescrypt's numbers, whose first digit tells how many more follow.
fn number(digits: &mut impl Iterator<Item = u64>, least: u64) -> Option<u64> {
    /// For each length, the lowest first digit.
    const FIRST_DIGITS: [u64; 7] = [0, 48, 56, 60, 62, 63, 64];
    let first = digits.next()?;
    let more = FIRST_DIGITS.iter().rposition(|lowest| *lowest <= first)?;
    let shorter: u64 = (0..more).map(|at| (FIRST_DIGITS[at + 1] - FIRST_DIGITS[at]) << (6 * at)).sum();
    let rank = (0..more).try_fold(first - FIRST_DIGITS[more], |rank, _| Some(rank << 6 | digits.next()?))?;
    Some(least + shorter + rank)
}

/// `setting` is what follows `$y$` or `$gy$`. None if it is malformed.
pub fn yescrypt(setting: &[u8]) -> Option<u64> {
    let digits = &mut setting.iter().map_while(|letter| digit(*letter)).fuse();
    let _flavour = number(digits, 0)?;
    let blocks_log2 = number(digits, 1)?;
    let block_size = number(digits, 1)?;
    let present = number(digits, 1).unwrap_or(0);
    let lanes = if present & 1 == 0 { 1 } else { number(digits, 2)? };
    let extra_passes = if present & 2 == 0 { 0 } else { number(digits, 1)? };
    Some(bytes(blocks_log2, block_size, lanes, 1 + extra_passes))
}
