//! Makes large values from their scripts, each when it is first needed.
//!
//! A chain of scripts is composed into one before any item is moved, so its cost does not grow with its length
//! times that of the value.

use foldhash::HashMap;
use stampede_value::{List, Map, Value, with_stack};

use super::decoder::{Decoder, Referents};
use super::large_values::Head;
use super::layout::tag;
use crate::durable::log::key::Key;

struct Script {
    head: Head,
    pieces: Vec<Vec<u8>>,
}

#[derive(Default)]
pub struct StoredValues {
    pub heads: HashMap<i64, Head>,
    successors: HashMap<i64, u32>,
    unread: HashMap<i64, Script>,
    pub values: HashMap<i64, Value>,
}

impl StoredValues {
    /// The rows must come in order.
    pub fn add_row(&mut self, key: Key, bytes: &[u8]) -> Option<()> {
        if key.part != 0 {
            return self.unread.get_mut(&key.id).map(|script| script.pieces.push(bytes.into()));
        }
        let head = Head::read(bytes)?;
        *self.successors.entry(head.base).or_default() += 1;
        self.heads.insert(key.id, head);
        self.unread.insert(key.id, Script { head, pieces: Vec::new() });
        Some(())
    }

    /// For one that needs no script.
    pub fn add_value(&mut self, id: i64, value: Value) {
        self.heads.insert(id, Head { is_held: true, ..Head::default() });
        self.values.insert(id, value);
    }

    pub fn is_held(&self, id: i64) -> bool {
        self.heads.get(&id).is_some_and(|head| head.is_held)
    }
}

/// Some items of the new version: from the base, or from those that the scripts insert.
#[derive(Clone, Copy)]
struct Span {
    is_inserted: bool,
    start: usize,
    length: usize,
}

/// What the scripts of a chain insert. A map's entries take two values each.
#[derive(Default)]
struct Inserted {
    bytes: Vec<u8>,
    values: Vec<Value>,
    count: usize,
}

pub fn value(referents: &mut Referents, id: i64) -> Option<Value> {
    if let Some(value) = referents.large.values.get(&id) {
        return Some(value.clone());
    }
    let value = with_stack(|| build(referents, id))?;
    referents.large.values.insert(id, value.clone());
    Some(value)
}

fn build(referents: &mut Referents, id: i64) -> Option<Value> {
    let stored = &mut referents.large;
    let mut chain = vec![stored.unread.remove(&id)?];
    let tag = chain[0].head.tag;
    let mut base = chain[0].head.base;
    // A base that something else needs too is made by itself, so that its items stay shared.
    while base != 0 && !stored.is_held(base) && stored.successors.get(&base) == Some(&1) {
        let script = stored.unread.remove(&base)?;
        base = script.head.base;
        chain.push(script);
    }
    let base = if base == 0 { None } else { Some(value(referents, base)?) };
    let mut inserted = Inserted::default();
    let scripts = chain.into_iter().rev().map(|script| read_script(referents, script, tag, &mut inserted));
    let mut scripts: Vec<Vec<Span>> = scripts.collect::<Option<_>>()?;
    while scripts.len() > 1 {
        let compose_pair = |pair: &mut [Vec<Span>]| match pair {
            [earlier, later] => compose(earlier, later),
            _ => Some(std::mem::take(&mut pair[0])),
        };
        scripts = scripts.chunks_mut(2).map(compose_pair).collect::<Option<_>>()?;
    }
    let items = assemble(tag, &scripts[0], base.as_ref(), inserted)?;
    // A map that is only a base stays a list, since the keys that it has lost would upset its order.
    let Some(listing) = items.as_list().filter(|_| tag == tag::MAP && referents.large.is_held(id)) else {
        return Some(items);
    };
    let entries = listing.as_chunks().0;
    entries.iter().all(|[key, _]| key.is_key()).then(|| Map::from_listing(entries).into())
}

fn read_script(
    referents: &mut Referents,
    script: Script,
    tag: u8,
    inserted: &mut Inserted,
) -> Option<Vec<Span>> {
    if script.pieces.len() != script.head.pieces as usize || script.head.tag != tag {
        return None;
    }
    let mut spans = Vec::new();
    for piece in script.pieces {
        let mut decoder = Decoder::new(&piece, referents);
        while !decoder.rest.is_empty() {
            let step = decoder.number()?;
            let length =
                usize::try_from(step.unsigned_abs()).ok().filter(|&length| length <= u32::MAX as usize)?;
            if step < 0 {
                push(&mut spans, Span { is_inserted: false, start: decoder.get::<u32>()? as usize, length });
                continue;
            }
            push(&mut spans, Span { is_inserted: true, start: inserted.count, length });
            inserted.count += length;
            if tag == tag::STR {
                inserted.bytes.extend_from_slice(decoder.rest.split_off(..length)?);
            } else {
                for _ in 0..if tag == tag::MAP { 2 * length } else { length } {
                    inserted.values.push(decoder.value()?);
                }
            }
        }
    }
    Some(spans)
}

fn push(spans: &mut Vec<Span>, span: Span) {
    match spans.last_mut() {
        Some(last) if last.is_inserted == span.is_inserted && last.start + last.length == span.start => {
            last.length += span.length;
        }
        _ => spans.push(span),
    }
}

/// One script that does what the two do in turn.
fn compose(earlier: &[Span], later: &[Span]) -> Option<Vec<Span>> {
    let mut composed = Vec::new();
    let mut sources = earlier;
    // Where the first of `sources` starts in the version between the two.
    let mut offset = 0;
    for &span in later {
        if span.is_inserted {
            push(&mut composed, span);
            continue;
        }
        let mut wanted = span.start..span.start + span.length;
        while !wanted.is_empty() {
            let source = *sources.first()?;
            let skipped = wanted.start.checked_sub(offset)?;
            if skipped >= source.length {
                offset += source.length;
                sources = &sources[1..];
                continue;
            }
            let length = wanted.len().min(source.length - skipped);
            push(&mut composed, Span { start: source.start + skipped, length, ..source });
            wanted.start += length;
        }
    }
    Some(composed)
}

/// A map comes out as the list of its keys and values.
fn assemble(tag: u8, spans: &[Span], base: Option<&Value>, mut inserted: Inserted) -> Option<Value> {
    let range = |span: &Span, width| span.start * width..(span.start + span.length) * width;
    if tag == tag::STR {
        let base = base.and_then(Value::as_str).map_or(&[][..], |base| base);
        let part =
            |span: &Span| if span.is_inserted { &inserted.bytes[..] } else { base }.get(range(span, 1));
        return Some(Value::str(spans.iter().map(part).collect::<Option<Vec<_>>>()?.concat()));
    }
    let width = if tag == tag::MAP { 2 } else { 1 };
    let base = match base {
        Some(Value::Map(map)) => map.iter().flat_map(|(key, item)| [key.clone(), item.clone()]).collect(),
        other => other.and_then(Value::as_list).cloned().unwrap_or_default(),
    };
    let count = spans.iter().map(|span| span.length * width).sum::<usize>();
    let mut items = List::with_capacity(count.min(base.len() + inserted.values.len()));
    for span in spans {
        match span.is_inserted {
            true => items.extend(inserted.values.get_mut(range(span, width))?.iter_mut().map(Value::take)),
            false => items.extend_from_slice(base.get(range(span, width))?),
        }
    }
    Some(items.into())
}
