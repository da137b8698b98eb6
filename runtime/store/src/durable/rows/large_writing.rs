//! Writes the script of a large value, a bounded piece at a time. Both versions are held, so neither can change.
//!
//! A script is a series of steps. A positive number inserts so many items, which follow it. A negative one keeps so
//! many items of the base, and is followed by the index of the first.

use stampede_value::Value;
use stampede_world::LARGE_VALUE;

use super::differences::{MapWalk, SequenceWalk, Step};
use super::encoder::Encoder;
use super::large_values::{Head, LargeValues};
use super::layout::tag;
use crate::durable::log::key::Space;

const PIECE_BYTES: usize = 32 << 10;
/// A shorter value costs less whole than a script's rows would.
const SHORTEST_WITH_BASE: usize = 32;
/// What a script costs besides its steps.
const OVERHEAD_BYTES: u64 = 64;

pub struct ScriptWriter {
    id: i64,
    head: Head,
    new: Value,
    /// The version that stood in its place. Even if it is not the base, its items may be those of the new items.
    old: Option<Value>,
    sequence: SequenceWalk,
    entries: MapWalk,
    piece: Vec<u8>,
    bytes_written: u64,
    /// Held back, since the next step may continue it.
    kept: std::ops::Range<usize>,
    has_kept_any: bool,
}

fn tag_and_length(value: &Value) -> (u8, usize) {
    match value {
        Value::Str(text) => (tag::STR, text.len()),
        Value::List(list) => (tag::LIST, list.len()),
        Value::Map(map) => (tag::MAP, map.len()),
        _ => unreachable!("no other value is large"),
    }
}

impl ScriptWriter {
    pub fn new(id: i64, new: Value, old: Option<Value>, stored: &LargeValues) -> Self {
        let (tag, length) = tag_and_length(&new);
        let old = old.filter(|old| old.tag() == new.tag());
        // Scripts are given up before they outweigh the value, which bounds both their space and the time to load.
        let allowance = new.bytes().min(length * LARGE_VALUE) as u64 / 2;
        let is_worth_it = |(_, base): &(i64, Head)| {
            length >= SHORTEST_WITH_BASE
                && length as u64 * 2 >= base.whole_length
                && base.script_bytes < allowance
        };
        let base = old
            .as_ref()
            .and_then(|old| stored.id_of(old))
            .map(|id| (id, stored.head(id)))
            .filter(is_worth_it);
        let head = match base {
            Some((base, head)) => Head { base, pieces: 0, ..head },
            None => Head { tag, is_held: true, ..Head::default() },
        };
        Self {
            id,
            head,
            new,
            old,
            sequence: if base.is_some() { SequenceWalk::default() } else { SequenceWalk::inserting_all() },
            entries: MapWalk::default(),
            piece: Vec::new(),
            bytes_written: 0,
            kept: 0..0,
            has_kept_any: false,
        }
    }

    /// True once the value is all written.
    pub fn step(&mut self, encoder: &mut Encoder) -> bool {
        std::mem::swap(&mut self.piece, &mut encoder.bytes);
        let is_done = self.write_step(encoder).is_none();
        if is_done {
            write_kept(&mut self.kept, encoder);
        }
        std::mem::swap(&mut self.piece, &mut encoder.bytes);
        if self.piece.len() >= PIECE_BYTES || is_done && !self.piece.is_empty() {
            self.head.pieces += 1;
            self.bytes_written += self.piece.len() as u64;
            encoder.batch.add(Space::LargeValues.key(self.id, self.head.pieces.into()), Some(&self.piece));
            self.piece.clear();
        }
        if is_done {
            let head = match self.has_kept_any {
                true => Head {
                    script_bytes: self.head.script_bytes + self.bytes_written + OVERHEAD_BYTES,
                    ..self.head
                },
                false => Head {
                    base: 0,
                    script_bytes: 0,
                    whole_length: tag_and_length(&self.new).1 as u64,
                    ..self.head
                },
            };
            head.write(self.id, encoder.batch);
            encoder.ledger.large.set_head(self.id, head);
        }
        is_done
    }

    fn write_step(&mut self, encoder: &mut Encoder) -> Option<()> {
        let Self { head, new, old, sequence, entries, kept, has_kept_any, .. } = self;
        let mut keep = |range: std::ops::Range<usize>, encoder: &mut Encoder| {
            *has_kept_any = true;
            if range.start != kept.end {
                write_kept(kept, encoder);
                kept.start = range.start;
            }
            kept.end = range.end;
        };
        match new {
            Value::Str(new) => {
                match sequence.next(old.as_ref().and_then(Value::as_str).map_or(&[], |old| old), new)? {
                    Step::Keep(range) => keep(range, encoder),
                    Step::Insert((bytes, _)) => {
                        write_kept(kept, encoder);
                        encoder.bytes(bytes);
                    }
                }
            }
            Value::List(new) => {
                match sequence.next(old.as_ref().and_then(Value::as_list).map_or(&[], |old| old), new)? {
                    Step::Keep(range) => keep(range, encoder),
                    Step::Insert((items, replaced)) => {
                        write_kept(kept, encoder);
                        encoder.put(&items.len());
                        for (index, item) in items.iter().enumerate() {
                            head.has_large_items |= encoder.item(item, || replaced.get(index));
                        }
                    }
                }
            }
            Value::Map(new) => {
                let old = old.as_ref().and_then(Value::as_map);
                match entries.next(old.filter(|_| head.base != 0), new)? {
                    Step::Keep(range) => keep(range, encoder),
                    Step::Insert([]) => {}
                    Step::Insert(inserted) => {
                        write_kept(kept, encoder);
                        encoder.put(&inserted.len());
                        for (key, item) in inserted {
                            head.has_large_items |= encoder.item(key, || None);
                            head.has_large_items |= encoder.item(item, || old?.get(key));
                        }
                    }
                }
            }
            _ => unreachable!("no other value is large"),
        }
        Some(())
    }
}

fn write_kept(kept: &mut std::ops::Range<usize>, encoder: &mut Encoder) {
    if kept.start < kept.end {
        encoder.number(-(kept.len() as i64));
        encoder.put(&kept.start);
        kept.start = kept.end;
    }
}
