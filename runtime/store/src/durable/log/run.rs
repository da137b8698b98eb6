//! A run: versions in order of key and then newest first, in compressed blocks.
//!
//! A block starts with a byte that says whether the next one continues it. Apart from that, each starts afresh with
//! a whole version, so a search can begin at any. A row of any size thus fits within SQLite's limits.

use std::ops::Range;

use super::database::{Database, Trouble};
use super::key::{Key, Space};
use super::wire;

const BLOCK_BYTES: usize = 128 << 10;
const LARGEST_BLOCK: usize = 1 << 20;
const COMPRESSION_LEVEL: i32 = 1;

const SPACE_BITS: u8 = 0x0f;
const HAS_ROW: u8 = 0x10;
const HAS_END: u8 = 0x20;

/// The number of a save. The first is 1.
pub type SaveNumber = i64;

#[derive(Clone, Copy)]
pub struct Version<'a> {
    pub key: Key,
    pub save: SaveNumber,
    /// In history runs, a save by which it had been replaced.
    pub end: Option<SaveNumber>,
    /// None if the row was deleted.
    pub row: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub id: i64,
    pub is_history: bool,
    /// A current run stands for these saves. A history run's versions ended in them.
    pub first_save: SaveNumber,
    pub last_save: SaveNumber,
    /// How many of those saves were kept when it was written.
    pub kept_saves: u64,
    pub blocks: u32,
    pub bytes: u64,
    pub unpacked_bytes: u64,
}

impl Run {
    pub fn to_bytes(self) -> Vec<u8> {
        let counts =
            [self.kept_saves, self.blocks.into(), self.bytes, self.unpacked_bytes].map(u64::cast_signed);
        let mut bytes = vec![self.is_history.into()];
        for number in [self.first_save, self.last_save].into_iter().chain(counts) {
            wire::put_number(&mut bytes, number);
        }
        bytes
    }

    pub fn from_bytes(id: i64, mut bytes: &[u8]) -> Option<Run> {
        let is_history = wire::take_byte(&mut bytes)? != 0;
        let mut next = || wire::take_number(&mut bytes);
        Some(Run {
            id,
            is_history,
            first_save: next()?,
            last_save: next()?,
            kept_saves: next()?.try_into().ok()?,
            blocks: next()?.try_into().ok()?,
            bytes: next()?.try_into().ok()?,
            unpacked_bytes: next()?.try_into().ok()?,
        })
    }
}

/// A version's id and save are stored as their distances from these.
#[derive(Clone, Copy, Default)]
struct Previous {
    id: i64,
    save: SaveNumber,
}

pub struct RunWriter {
    pub run: Run,
    block: Vec<u8>,
    previous: Previous,
    compressor: zstd::bulk::Compressor<'static>,
}

impl RunWriter {
    pub fn new(run: Run) -> Result<Self, Trouble> {
        let compressor = zstd::bulk::Compressor::new(COMPRESSION_LEVEL)?;
        Ok(Self { run, block: Vec::new(), previous: Previous::default(), compressor })
    }

    #[inline]
    pub fn add(&mut self, database: &Database, version: Version) -> Result<(), Trouble> {
        let Version { key, save, end, row } = version;
        let block = &mut self.block;
        block.push(
            key.space as u8 | (u8::from(row.is_some()) * HAS_ROW) | (u8::from(end.is_some()) * HAS_END),
        );
        wire::put_number(block, key.id.wrapping_sub(self.previous.id));
        wire::put_number(block, key.part);
        wire::put_number(block, save - self.previous.save);
        if let Some(end) = end {
            wire::put_number(block, end - save);
        }
        if let Some(row) = row {
            wire::put_bytes(block, row);
        }
        self.previous = Previous { id: key.id, save };
        if block.len() >= BLOCK_BYTES { self.flush(database) } else { Ok(()) }
    }

    fn flush(&mut self, database: &Database) -> Result<(), Trouble> {
        let mut pieces = self.block.chunks(LARGEST_BLOCK).peekable();
        while let Some(piece) = pieces.next() {
            let data = [&[u8::from(pieces.peek().is_some())], &self.compressor.compress(piece)?[..]].concat();
            database.add_block(self.run.id, self.run.blocks, &data)?;
            self.run.blocks += 1;
            self.run.bytes += data.len() as u64;
            self.run.unpacked_bytes += piece.len() as u64;
        }
        self.block.clear();
        self.previous = Previous::default();
        Ok(())
    }

    /// Its blocks mean nothing until the run is in the catalogue.
    pub fn finish(&mut self, database: &Database) -> Result<Run, Trouble> {
        self.flush(database).map(|()| self.run)
    }
}

pub type Decompressor = zstd::bulk::Decompressor<'static>;

/// Reads a run's versions in order. It holds no statement open, so writing can go on beside it.
pub struct Cursor {
    run: Run,
    next_block: u32,
    block: Vec<u8>,
    offset: usize,
    previous: Previous,
    /// Its row is the range of the block.
    current: Option<(Version<'static>, Option<Range<usize>>)>,
}

impl Cursor {
    /// At the first version whose key is at least `from`.
    pub fn new(
        database: &Database,
        decompressor: &mut Decompressor,
        run: Run,
        from: Option<Key>,
    ) -> Result<Self, Trouble> {
        let mut start_at = |block| {
            let mut cursor = Cursor {
                run,
                next_block: block,
                block: Vec::new(),
                offset: 0,
                previous: Previous::default(),
                current: None,
            };
            cursor.advance(database, decompressor).map(|()| cursor)
        };
        let is_early = |cursor: &Cursor| cursor.version().is_some_and(|version| Some(version.key) < from);
        let mut cursor = start_at(0)?;
        let mut late_block = run.blocks;
        while is_early(&cursor) && cursor.next_block < late_block {
            let mut middle = cursor.next_block.midpoint(late_block - 1);
            while middle > cursor.next_block && database.block(run.id, middle - 1)?.first() == Some(&1) {
                middle -= 1;
            }
            match start_at(middle)? {
                probe if is_early(&probe) => cursor = probe,
                _ => late_block = middle,
            }
        }
        while is_early(&cursor) {
            cursor.advance(database, decompressor)?;
        }
        Ok(cursor)
    }

    #[inline]
    pub fn version(&self) -> Option<Version<'_>> {
        let (version, row) = self.current.clone()?;
        Some(Version { row: row.map(|row| &self.block[row]), ..version })
    }

    #[inline]
    pub fn advance(&mut self, database: &Database, decompressor: &mut Decompressor) -> Result<(), Trouble> {
        if self.offset == self.block.len() {
            if self.next_block >= self.run.blocks {
                self.current = None;
                self.block = Vec::new();
                self.offset = 0;
                return Ok(());
            }
            self.read_block(database, decompressor)?;
        }
        self.parse().ok_or_else(|| self.damage())
    }

    fn damage(&self) -> Trouble {
        Trouble::nonsense(format_args!("block {} of run {}", self.next_block - 1, self.run.id))
    }

    fn read_block(&mut self, database: &Database, decompressor: &mut Decompressor) -> Result<(), Trouble> {
        self.block.clear();
        self.offset = 0;
        self.previous = Previous::default();
        loop {
            let data = database.block(self.run.id, self.next_block)?;
            self.next_block += 1;
            let (&is_continued, packed) = data.split_first().ok_or_else(|| self.damage())?;
            let size = zstd::zstd_safe::get_frame_content_size(packed).ok().flatten();
            let size = size.filter(|&size| size <= LARGEST_BLOCK as u64).ok_or_else(|| self.damage())?;
            let start = self.block.len();
            self.block.resize(start + size as usize, 0);
            decompressor.decompress_to_buffer(packed, &mut self.block[start..]).map_err(|_| self.damage())?;
            if is_continued == 0 {
                return Ok(());
            }
        }
    }

    #[inline]
    fn parse(&mut self) -> Option<()> {
        let rest = &mut &self.block[self.offset..];
        let first = wire::take_byte(rest)?;
        let id = self.previous.id.wrapping_add(wire::take_number(rest)?);
        let key = Space::numbered(first & SPACE_BITS)?.key(id, wire::take_number(rest)?);
        let save = self.previous.save.checked_add(wire::take_number(rest)?)?;
        let end = if first & HAS_END != 0 { Some(save.checked_add(wire::take_number(rest)?)?) } else { None };
        let length = if first & HAS_ROW != 0 { Some(wire::take_bytes(rest)?.len()) } else { None };
        self.offset = self.block.len() - rest.len();
        self.previous = Previous { id, save };
        let row = length.map(|length| self.offset - length..self.offset);
        self.current = Some((Version { key, save, end, row: None }, row));
        Some(())
    }
}
