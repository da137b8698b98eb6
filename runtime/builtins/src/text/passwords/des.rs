//! DES encryption as FIPS 46-3 describes it, with the salt that `crypt` adds. The `des` crate has no salt.
//!
//! The tables are the standard's, and number bits as it does: from 1, most significant first.
//!
//! The standard expands a half block from 32 bits to 48 in every round. Expansion only copies bits, so it
//! can as well be done before an exclusive or as after. Both halves are therefore expanded once and stay so
//! until the end, and a round is eight look-ups in tables whose entries are already permuted and expanded.

use std::array;
use std::sync::LazyLock;

#[rustfmt::skip]
const INITIAL_PERMUTATION: [u8; 64] = [
    58, 50, 42, 34, 26, 18, 10, 2,   60, 52, 44, 36, 28, 20, 12, 4,
    62, 54, 46, 38, 30, 22, 14, 6,   64, 56, 48, 40, 32, 24, 16, 8,
    57, 49, 41, 33, 25, 17,  9, 1,   59, 51, 43, 35, 27, 19, 11, 3,
    61, 53, 45, 37, 29, 21, 13, 5,   63, 55, 47, 39, 31, 23, 15, 7,
];

/// The standard's E.
#[rustfmt::skip]
const EXPANSION: [u8; 48] = [
    32,  1,  2,  3,  4,  5,    4,  5,  6,  7,  8,  9,
     8,  9, 10, 11, 12, 13,   12, 13, 14, 15, 16, 17,
    16, 17, 18, 19, 20, 21,   20, 21, 22, 23, 24, 25,
    24, 25, 26, 27, 28, 29,   28, 29, 30, 31, 32,  1,
];

/// The standard's P.
#[rustfmt::skip]
const ROUND_PERMUTATION: [u8; 32] = [
    16, 7, 20, 21,   29, 12, 28, 17,    1, 15, 23, 26,    5, 18, 31, 10,
     2, 8, 24, 14,   32, 27,  3,  9,   19, 13, 30,  6,   22, 11,  4, 25,
];

#[rustfmt::skip]
const PERMUTED_CHOICE_1: [u8; 56] = [
    57, 49, 41, 33, 25, 17,  9,    1, 58, 50, 42, 34, 26, 18,
    10,  2, 59, 51, 43, 35, 27,   19, 11,  3, 60, 52, 44, 36,
    63, 55, 47, 39, 31, 23, 15,    7, 62, 54, 46, 38, 30, 22,
    14,  6, 61, 53, 45, 37, 29,   21, 13,  5, 28, 20, 12,  4,
];

#[rustfmt::skip]
const PERMUTED_CHOICE_2: [u8; 48] = [
    14, 17, 11, 24,  1,  5,    3, 28, 15,  6, 21, 10,
    23, 19, 12,  4, 26,  8,   16,  7, 27, 20, 13,  2,
    41, 52, 31, 37, 47, 55,   30, 40, 51, 45, 33, 48,
    44, 49, 39, 56, 34, 53,   46, 42, 50, 36, 29, 32,
];

/// How far the halves of the key rotate before each round.
const KEY_ROTATIONS: [u8; 16] = [1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1];

/// Of six bits, the outer two choose the row and the inner four the column.
const S_BOXES: [[[u8; 16]; 4]; 8] = [
    [
        [14, 4, 13, 1, 2, 15, 11, 8, 3, 10, 6, 12, 5, 9, 0, 7],
        [0, 15, 7, 4, 14, 2, 13, 1, 10, 6, 12, 11, 9, 5, 3, 8],
        [4, 1, 14, 8, 13, 6, 2, 11, 15, 12, 9, 7, 3, 10, 5, 0],
        [15, 12, 8, 2, 4, 9, 1, 7, 5, 11, 3, 14, 10, 0, 6, 13],
    ],
    [
        [15, 1, 8, 14, 6, 11, 3, 4, 9, 7, 2, 13, 12, 0, 5, 10],
        [3, 13, 4, 7, 15, 2, 8, 14, 12, 0, 1, 10, 6, 9, 11, 5],
        [0, 14, 7, 11, 10, 4, 13, 1, 5, 8, 12, 6, 9, 3, 2, 15],
        [13, 8, 10, 1, 3, 15, 4, 2, 11, 6, 7, 12, 0, 5, 14, 9],
    ],
    [
        [10, 0, 9, 14, 6, 3, 15, 5, 1, 13, 12, 7, 11, 4, 2, 8],
        [13, 7, 0, 9, 3, 4, 6, 10, 2, 8, 5, 14, 12, 11, 15, 1],
        [13, 6, 4, 9, 8, 15, 3, 0, 11, 1, 2, 12, 5, 10, 14, 7],
        [1, 10, 13, 0, 6, 9, 8, 7, 4, 15, 14, 3, 11, 5, 2, 12],
    ],
    [
        [7, 13, 14, 3, 0, 6, 9, 10, 1, 2, 8, 5, 11, 12, 4, 15],
        [13, 8, 11, 5, 6, 15, 0, 3, 4, 7, 2, 12, 1, 10, 14, 9],
        [10, 6, 9, 0, 12, 11, 7, 13, 15, 1, 3, 14, 5, 2, 8, 4],
        [3, 15, 0, 6, 10, 1, 13, 8, 9, 4, 5, 11, 12, 7, 2, 14],
    ],
    [
        [2, 12, 4, 1, 7, 10, 11, 6, 8, 5, 3, 15, 13, 0, 14, 9],
        [14, 11, 2, 12, 4, 7, 13, 1, 5, 0, 15, 10, 3, 9, 8, 6],
        [4, 2, 1, 11, 10, 13, 7, 8, 15, 9, 12, 5, 6, 3, 0, 14],
        [11, 8, 12, 7, 1, 14, 2, 13, 6, 15, 0, 9, 10, 4, 5, 3],
    ],
    [
        [12, 1, 10, 15, 9, 2, 6, 8, 0, 13, 3, 4, 14, 7, 5, 11],
        [10, 15, 4, 2, 7, 12, 9, 5, 6, 1, 13, 14, 0, 11, 3, 8],
        [9, 14, 15, 5, 2, 8, 12, 3, 7, 0, 4, 10, 1, 13, 11, 6],
        [4, 3, 2, 12, 9, 5, 15, 10, 11, 14, 1, 7, 6, 0, 8, 13],
    ],
    [
        [4, 11, 2, 14, 15, 0, 8, 13, 3, 12, 9, 7, 5, 10, 6, 1],
        [13, 0, 11, 7, 4, 9, 1, 10, 14, 3, 5, 12, 2, 15, 8, 6],
        [1, 4, 11, 13, 12, 3, 7, 14, 10, 15, 6, 8, 0, 5, 9, 2],
        [6, 11, 13, 8, 1, 4, 10, 7, 9, 5, 0, 15, 14, 2, 3, 12],
    ],
    [
        [13, 2, 8, 4, 6, 15, 11, 1, 10, 9, 3, 14, 5, 0, 12, 7],
        [1, 15, 13, 8, 10, 3, 7, 4, 12, 5, 6, 11, 0, 14, 9, 2],
        [7, 11, 4, 1, 9, 12, 14, 2, 0, 6, 10, 13, 15, 3, 5, 8],
        [2, 1, 14, 7, 4, 10, 8, 13, 15, 12, 9, 0, 3, 5, 6, 11],
    ],
];

/// For each S-box and each input to it, its share of a round's result, permuted and expanded.
static ROUND_TABLES: LazyLock<[[u64; 64]; 8]> = LazyLock::new(|| {
    array::from_fn(|s_box| {
        array::from_fn(|input| {
            let row = (input >> 4) & 2 | input & 1;
            let column = (input >> 1) & 15;
            let output = u64::from(S_BOXES[s_box][row][column]) << (28 - 4 * s_box);
            select(select(output, 32, &ROUND_PERMUTATION), 32, &EXPANSION)
        })
    })
});

/// The bits that the table names, in its order, from the lowest `width` bits of the word.
fn select(word: u64, width: u8, table: &[u8]) -> u64 {
    table.iter().fold(0, |selected, bit| selected << 1 | (word >> (width - bit)) & 1)
}

/// Undoes `select`, for a table that names every bit.
fn restore(selected: u64, width: u8, table: &[u8]) -> u64 {
    let places = table.iter().rev().enumerate();
    places.fold(0, |word, (place, bit)| word | ((selected >> place) & 1) << (width - bit))
}

fn round_keys(key: u64) -> [u64; 16] {
    const HALF_BITS: u8 = 28;
    const HALF_MASK: u64 = (1 << HALF_BITS) - 1;
    let key = select(key, 64, &PERMUTED_CHOICE_1);
    let mut halves = [key >> HALF_BITS, key & HALF_MASK];
    KEY_ROTATIONS.map(|by| {
        halves = halves.map(|half| (half << by | half >> (HALF_BITS - by)) & HALF_MASK);
        select(halves[0] << HALF_BITS | halves[1], 56, &PERMUTED_CHOICE_2)
    })
}

/// Encrypts the block `times` times over. The salt has up to 24 bits, and with none set this is plain DES.
/// Its lowest bit exchanges bits 1 and 25 of each expansion, the next bits 2 and 26, and so on.
pub fn encrypt(block: u64, key: u64, salt: u64, times: u64) -> u64 {
    const SALT_BITS: u32 = 24;
    let tables = &*ROUND_TABLES;
    let exchanged = salt.reverse_bits() >> (u64::BITS - SALT_BITS);
    let cipher_function = |half: u64, round_key: u64| {
        let differing = (half ^ half >> SALT_BITS) & exchanged;
        let input = half ^ round_key ^ differing ^ differing << SALT_BITS;
        (0..8).fold(0, |output, s_box| output ^ tables[s_box][(input >> (42 - 6 * s_box)) as usize & 63])
    };
    let round_keys = round_keys(key);
    let block = select(block, 64, &INITIAL_PERMUTATION);
    let mut left = select(block >> 32, 32, &EXPANSION);
    let mut right = select(block, 32, &EXPANSION);
    // One encryption's final permutation and the next one's initial permutation cancel out.
    for _ in 0..times {
        for round_key in round_keys {
            (left, right) = (right, left ^ cipher_function(right, round_key));
        }
        std::mem::swap(&mut left, &mut right);
    }
    let block = restore(left, 32, &EXPANSION) << 32 | restore(right, 32, &EXPANSION);
    restore(block, 64, &INITIAL_PERMUTATION)
}

#[cfg(test)]
mod tests {
    use super::encrypt;

    #[test]
    fn without_a_salt_it_is_plain_des() {
        assert_eq!(encrypt(0, 0, 0, 1), 0x8CA6_4DE9_C1B1_23A7);
        assert_eq!(encrypt(u64::MAX, u64::MAX, 0, 1), 0x7359_B216_3E4E_DC58);
        assert_eq!(encrypt(0x0123_4567_89AB_CDEF, 0x1334_5779_9BBC_DFF1, 0, 1), 0x85E8_1354_0F0A_B405);
    }

    #[test]
    fn repeating_encrypts_the_last_result() {
        let once = |block| encrypt(block, 0x1334_5779_9BBC_DFF1, 0xAB_CDEF, 1);
        assert_eq!(encrypt(7, 0x1334_5779_9BBC_DFF1, 0xAB_CDEF, 3), once(once(once(7))));
    }
}
