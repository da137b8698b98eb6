//! The rows of an object and of a waif.
//!
//! Properties go under the identities of their definitions, which are never used twice. So a row outlives any change
//! to its object's ancestors, and an entry whose definition is gone means nothing.

use stampede_value::{ObjId, Str, Value, Waif};
use stampede_world::{KeyedBuffer, Object, ObjectRecord, PackedProperties, Part};
use xxhash_rust::xxh3::xxh3_128;

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::fields::Field;
use super::layout::{PARTS, part_number};
use super::ledger::Pages;
use crate::durable::log::key::Space;

/// A part with more properties or verbs is cut into pages, and only the pages that differ are written.
const MOST_PROPERTIES_ON_ONE_PAGE: usize = 256;
const IDENTITIES_PER_PAGE: u64 = 64;
const VERBS_PER_PAGE: usize = 16;
/// More contents, children or players are stored as a large value, and so as a change to the last.
const MOST_MEMBERS_IN_A_ROW: usize = 1024;

/// Whose rows are being written.
#[derive(Clone, Copy)]
pub struct Owner {
    pub space: Space,
    pub id: i64,
    /// It has no rows yet, so there are none to delete.
    pub is_new: bool,
}

/// With no object, it deletes the parts.
pub fn write_object(encoder: &mut Encoder, owner: Owner, object: Option<&Object>, parts: u8) {
    for part in PARTS.into_iter().filter(|part| part.is_in(parts)) {
        let Some(object) = object else {
            write_pages::<()>(encoder, owner, part, &[], |_, _| {});
            continue;
        };
        match part {
            Part::Header => write_pages(encoder, owner, part, &[(0, object)], write_header),
            Part::Contents => {
                let page = (!object.contents().is_empty()).then_some((0, object.contents()));
                write_pages(encoder, owner, part, page.as_slice(), |encoder, contents| {
                    write_members(encoder, object.content_ids(), contents.len(), || {
                        (*contents).clone().into()
                    });
                });
            }
            Part::Children => {
                let page = Some((0, object.children().len())).filter(|(_, count)| *count > 0);
                write_pages(encoder, owner, part, page.as_slice(), |encoder, &count| {
                    write_members(encoder, object.children(), count, || {
                        Value::list(object.children().map(Value::Obj))
                    });
                });
            }
            Part::Verbs => {
                let first_page = i64::from(object.verbs().len() > VERBS_PER_PAGE);
                let pages: Vec<_> = (first_page..).zip(object.verbs().chunks(VERBS_PER_PAGE)).collect();
                write_pages(encoder, owner, part, &pages, |encoder, verbs| {
                    verbs.iter().for_each(|verb| encoder.put(verb))
                });
            }
            Part::Definitions => {
                write_keyed(encoder, owner, part, object.keyed_definitions().collect(), |encoder, name| {
                    encoder.bytes(name)
                });
            }
            Part::Permissions => {
                write_keyed(encoder, owner, part, encoder.world.keyed_permissions(object), |encoder, own| {
                    encoder.put(own)
                });
            }
            Part::Values => {
                let mut values = Vec::with_capacity(object.own_values().len());
                values.extend(object.keyed_values());
                write_keyed(encoder, owner, part, values, |encoder, value| encoder.put(*value));
            }
        }
    }
}

/// `pages` is empty, or has page 0 alone, or has later pages only.
fn write_pages<T>(
    encoder: &mut Encoder,
    Owner { space, id, is_new }: Owner,
    part: Part,
    pages: &[(i64, T)],
    fill: impl Fn(&mut Encoder, &T),
) {
    let key = |page| space.key(id, part_number(part, page));
    let mut old = encoder.ledger.take_pages(space, id, part);
    if let [(0, all)] = pages {
        encoder.row(key(0), |encoder| fill(encoder, all));
    } else {
        if old.is_none() && !is_new {
            encoder.delete(key(0));
        }
        let mut new = Pages::with_capacity_and_hasher(pages.len(), Default::default());
        for (page, content) in pages {
            encoder.draft(key(*page), |encoder| fill(encoder, content));
            let hash = page_hash(&encoder.bytes);
            new.insert(*page, hash);
            if old.as_mut().and_then(|old| old.remove(page)) != Some(hash) {
                encoder.keep_draft();
            }
        }
        if !new.is_empty() {
            *encoder.ledger.pages_mut(space, id, part) = new;
        }
    }
    old.into_iter().flatten().for_each(|(page, _)| encoder.delete(key(page)));
}

pub fn page_hash(bytes: &[u8]) -> u128 {
    xxh3_128(bytes)
}

fn write_keyed<T>(
    encoder: &mut Encoder,
    owner: Owner,
    part: Part,
    mut entries: Vec<(u64, T)>,
    write: impl Fn(&mut Encoder, &T),
) {
    entries.sort_by_key(|(identity, _)| *identity);
    let fill = |encoder: &mut Encoder, entries: &&[(u64, T)]| write_entries(encoder, entries, &write);
    if (1..=MOST_PROPERTIES_ON_ONE_PAGE).contains(&entries.len()) {
        return write_pages(encoder, owner, part, &[(0, &entries[..])], fill);
    }
    let page_of = |(identity, _): &(u64, T)| (1 + identity / IDENTITIES_PER_PAGE) as i64;
    let pages = entries.chunk_by(|left, right| page_of(left) == page_of(right));
    write_pages(encoder, owner, part, &pages.map(|page| (page_of(&page[0]), page)).collect::<Vec<_>>(), fill);
}

/// Each identity as its distance from the one before.
fn write_entries<T>(encoder: &mut Encoder, entries: &[(u64, T)], write: impl Fn(&mut Encoder, &T)) {
    let mut last = 0;
    for (identity, content) in entries {
        encoder.put(&identity.wrapping_sub(std::mem::replace(&mut last, *identity)));
        encoder.place = *identity;
        write(encoder, content);
    }
}

#[inline]
pub fn read_entries<'a, T>(
    decoder: &mut Decoder<'a>,
    entries: &mut Vec<(u64, T)>,
    mut read: impl FnMut(&mut Decoder<'a>) -> Option<T>,
) -> Option<()> {
    let mut identity: u64 = 0;
    decoder.all(entries, |decoder| {
        identity = identity.wrapping_add(decoder.get()?);
        decoder.place = identity;
        Some((identity, read(decoder)?))
    })
}

fn write_header(encoder: &mut Encoder, object: &&Object) {
    encoder.put(object.name());
    encoder.put(&object.flags());
    encoder.number(object.owner());
    encoder.number(object.location());
    encoder.put(&object.last_move());
    encoder.inline(&object.parents().to_value());
}

pub fn read_header(decoder: &mut Decoder) -> Option<ObjectRecord> {
    Some(ObjectRecord {
        name: decoder.get()?,
        flags: decoder.get()?,
        owner: decoder.get()?,
        location: decoder.get()?,
        last_move: Some(decoder.get()?),
        parents: decoder.get()?,
        contents: Vec::new(),
        children: Vec::new(),
        verbs: Vec::new(),
        property_names: Vec::new(),
        properties: PackedProperties::default(),
    })
}

pub fn write_members(
    encoder: &mut Encoder,
    members: impl Iterator<Item = ObjId>,
    count: usize,
    as_list: impl FnOnce() -> Value,
) {
    encoder.put(&(count > MOST_MEMBERS_IN_A_ROW).then(as_list));
    if count <= MOST_MEMBERS_IN_A_ROW {
        // Each as its distance from the one before, which is mostly a single byte.
        members.fold(0, |last, member| {
            encoder.number(member.wrapping_sub(last));
            member
        });
    }
}

pub fn read_members(decoder: &mut Decoder) -> Option<Vec<ObjId>> {
    match decoder.get::<Option<Value>>()? {
        Some(list) => list.as_list()?.iter().map(Value::as_obj).collect(),
        None => read_distances(decoder),
    }
}

pub fn read_distances(decoder: &mut Decoder) -> Option<Vec<ObjId>> {
    let mut members = Vec::new();
    let mut member: ObjId = 0;
    decoder.all(&mut members, |decoder| {
        member = member.wrapping_add(decoder.number()?);
        Some(member)
    })?;
    Some(members)
}

/// Adds a page of any part but the header.
pub fn read_part(
    decoder: &mut Decoder,
    part: Part,
    record: &mut ObjectRecord,
    buffer: &mut KeyedBuffer,
) -> Option<()> {
    match part {
        Part::Header => return None,
        Part::Contents => record.contents = read_members(decoder)?,
        Part::Children => record.children = read_members(decoder)?,
        Part::Verbs => decoder.all(&mut record.verbs, Field::get)?,
        Part::Definitions => {
            let mut definitions: Vec<(u64, Str)> = Vec::new();
            read_entries(decoder, &mut definitions, Decoder::text)?;
            buffer.definitions.extend(definitions.iter().map(|(identity, _)| identity));
            record.property_names.extend(definitions.into_iter().map(|(_, name)| name));
        }
        Part::Permissions => read_entries(decoder, &mut buffer.permissions, Field::get)?,
        Part::Values => read_entries(decoder, &mut buffer.values, Field::get)?,
    }
    Some(())
}

pub fn write_waif(encoder: &mut Encoder, waif: &Waif) {
    encoder.row(Space::Waifs.key(waif.stored.id(), 0), |encoder| {
        encoder.put(&(waif.class.get(), waif.owner.get()));
        write_entries(encoder, &waif.properties.borrow(), |encoder, value| encoder.put(value));
    });
}

/// Gives the waif its class and owner. Its values are for [`stampede_world::World::fill_waif`].
pub fn read_waif(decoder: &mut Decoder, id: i64) -> Option<(Waif, Vec<(u64, Value)>)> {
    let waif = decoder.referents.waif(id).clone();
    waif.class.set(decoder.get()?);
    waif.owner.set(decoder.get()?);
    let mut values = Vec::new();
    read_entries(decoder, &mut values, Field::get)?;
    values.shrink_to_fit();
    Some((waif, values))
}
