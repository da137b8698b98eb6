//! Rows on their way from one thread to another.

use super::key::{Key, Space};
use super::wire;

/// Pieces never grow, because copying a large one would hold up the thread that fills it.
const PIECE_BYTES: usize = 256 << 10;
const LONGEST_HEADING: usize = 32;
const IS_DELETION: u8 = 0x80;

/// Rows in the order in which they were added. None deletes a row, and a key's last entry is the one that counts.
#[derive(Default)]
pub struct Batch {
    pieces: Vec<Vec<u8>>,
    bytes: usize,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn add(&mut self, key: Key, row: Option<&[u8]>) {
        let needed = LONGEST_HEADING + row.map_or(0, <[u8]>::len);
        if self.pieces.last().is_none_or(|piece| piece.capacity() - piece.len() < needed) {
            self.pieces.push(Vec::with_capacity(needed.max(PIECE_BYTES)));
        }
        let piece = self.pieces.last_mut().expect("there is a piece with room");
        let start = piece.len();
        piece.push(key.space as u8 | if row.is_none() { IS_DELETION } else { 0 });
        wire::put_number(piece, key.id);
        wire::put_number(piece, key.part);
        if let Some(row) = row {
            wire::put_bytes(piece, row);
        }
        self.bytes += piece.len() - start;
    }

    pub fn rows(&self) -> impl Iterator<Item = (Key, Option<&[u8]>)> {
        self.pieces.iter().flat_map(|piece| {
            let mut rest = &piece[..];
            std::iter::from_fn(move || take_row(&mut rest))
        })
    }

    /// Each key once.
    pub fn sorted(&self) -> Vec<(Key, Option<&[u8]>)> {
        let mut rows: Vec<_> = self.rows().collect();
        rows.sort_by_key(|(key, _)| *key);
        rows.dedup_by(|later, earlier| {
            let is_same = later.0 == earlier.0;
            if is_same {
                earlier.1 = later.1;
            }
            is_same
        });
        rows
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.pieces.concat()
    }

    /// None unless they are whole rows.
    pub fn from_bytes(bytes: Vec<u8>) -> Option<Self> {
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            take_row(&mut rest)?;
        }
        Some(Self { bytes: bytes.len(), pieces: vec![bytes] })
    }
}

#[inline]
fn take_row<'a>(rest: &mut &'a [u8]) -> Option<(Key, Option<&'a [u8]>)> {
    let first = wire::take_byte(rest)?;
    let key = Space::numbered(first & !IS_DELETION)?.key(wire::take_number(rest)?, wire::take_number(rest)?);
    Some((key, if first & IS_DELETION == 0 { Some(wire::take_bytes(rest)?) } else { None }))
}
