//! What differs between an object's rows from one kept save to the next.

use std::collections::BTreeMap;

use stampede_value::{Str, Value};
use stampede_world::{Flag, OwnPermissions, Part, PropertyFlags};

use super::past::decode;
use crate::durable::log::catalog::Save;
use crate::durable::log::database::Trouble;
use crate::durable::log::key::Key;
use crate::durable::log::run::{SaveNumber, Version};
use crate::durable::rows::decoder::{Decoder, Referents};
use crate::durable::rows::layout::{self, tag};
use crate::durable::rows::objects;

/// The flags that are properties or can be set, under their names.
pub(super) const FLAGS: [(&str, Flag); 7] = [
    ("player", Flag::Player),
    ("programmer", Flag::Programmer),
    ("wizard", Flag::Wizard),
    ("r", Flag::Read),
    ("w", Flag::Write),
    ("f", Flag::Fertile),
    ("a", Flag::Anonymous),
];

pub(super) const HEADER_FIELDS: [&str; 4] = ["name", "owner", "location", "parents"];

/// The numbers are the identities of properties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aspect {
    Builtin(&'static str),
    Definition(u64),
    Permissions(u64),
    Value(u64),
}

/// A side is None if the property was not defined, had its parent's permissions, or was clear.
pub struct Difference {
    pub aspect: Aspect,
    pub before: Option<Str>,
    pub after: Option<Str>,
}

/// Each aspect with the bytes to compare and the value to show.
type Aspects<'a> = BTreeMap<Aspect, (&'a [u8], Shown)>;

#[derive(PartialEq)]
enum Shown {
    Literal(Value),
    Words(Str),
}

impl Shown {
    fn text(&self) -> Str {
        match self {
            Self::Literal(value) => value.to_literal(),
            Self::Words(words) => words.clone(),
        }
    }
}

struct KeptVersion {
    key: Key,
    save: SaveNumber,
    end: Option<SaveNumber>,
    row: Option<Vec<u8>>,
}

/// One object's versions, as the reader gives them.
#[derive(Default)]
pub(super) struct Versions(Vec<KeptVersion>);

/// A row as one save has it, and as the one before did.
struct RowChange<'a> {
    key: Key,
    rows: [Option<&'a [u8]>; 2],
}

impl Versions {
    pub fn add(&mut self, Version { key, save, end, row }: Version) {
        if !matches!(layout::part_and_page(key), Some((Part::Contents | Part::Children | Part::Verbs, _))) {
            self.0.push(KeptVersion { key, save, end, row: row.map(Vec::from) });
        }
    }

    /// `saves` start with the one to compare with. `visit` is also told whether the object is new in that save.
    pub fn each_difference(
        &self,
        saves: &[Save],
        referents: &mut Referents,
        mut visit: impl FnMut(Save, bool, Difference),
    ) -> Result<(), Trouble> {
        for (index, changes) in self.row_changes(saves) {
            let header = changes.iter().find(|change| change.key.part == 0).map(|change| change.rows);
            if let Some([_, None]) = header {
                continue;
            }
            let mut sides = [Aspects::new(), Aspects::new()];
            for RowChange { key, rows } in changes {
                for (side, row) in sides.iter_mut().zip(rows).filter_map(|(side, row)| Some((side, row?))) {
                    read_aspects(key, row, referents, side)?;
                }
            }
            let [mut before, after] = sides;
            let mut report = |aspect, sides: [Option<&Shown>; 2]| {
                let [before, after] = sides.map(|shown| shown.map(Shown::text));
                visit(saves[index], matches!(header, Some([None, _])), Difference { aspect, before, after });
            };
            for (aspect, new) in &after {
                let old = before.remove(aspect);
                let is_same =
                    |old: &(&[u8], Shown)| if new.0.is_empty() { old.1 == new.1 } else { old.0 == new.0 };
                let is_part_of_adding = matches!(*aspect, Aspect::Permissions(identity) if old.is_none() && after.contains_key(&Aspect::Definition(identity)));
                let is_unset_flag = old.is_none()
                    && matches!(aspect, Aspect::Builtin(_))
                    && new.1 == Shown::Literal(Value::ZERO);
                if !old.as_ref().is_some_and(is_same) && !is_part_of_adding && !is_unset_flag {
                    report(*aspect, [old.as_ref().map(|old| &old.1), Some(&new.1)]);
                }
            }
            before.iter().for_each(|(aspect, old)| report(*aspect, [Some(&old.1), None]));
        }
        Ok(())
    }

    /// By the index of the save.
    fn row_changes(&self, saves: &[Save]) -> BTreeMap<usize, Vec<RowChange<'_>>> {
        let first_from = |number| saves.partition_point(|save| save.number < number);
        let mut changes: BTreeMap<usize, Vec<RowChange>> = BTreeMap::new();
        for versions in self.0.chunk_by(|left, right| left.key == right.key) {
            let mut states: BTreeMap<usize, Option<&[u8]>> = BTreeMap::new();
            for version in versions.iter().rev() {
                let start = first_from(version.save);
                // An older version's end is only a bound.
                states.split_off(&start);
                states.insert(start, version.row.as_deref());
                states.extend(version.end.map(|end| (first_from(end), None)));
            }
            let mut last = None;
            for (index, row) in states {
                let rows = [std::mem::replace(&mut last, row), row];
                if (1..saves.len()).contains(&index) && rows[0] != rows[1] {
                    changes.entry(index).or_default().push(RowChange { key: versions[0].key, rows });
                }
            }
        }
        changes
    }
}

fn read_aspects<'a>(
    key: Key,
    row: &'a [u8],
    referents: &mut Referents,
    aspects: &mut Aspects<'a>,
) -> Result<(), Trouble> {
    let (part, _) = layout::part_and_page(key).ok_or_else(|| Trouble::nonsense(key))?;
    if part == Part::Header {
        let header = decode(key, row, referents, objects::read_header)?;
        let flags = FLAGS.map(|(name, flag)| (name, Value::flag(header.flags & flag as u32 != 0)));
        let fields = [
            header.name.into(),
            Value::Obj(header.owner),
            Value::Obj(header.location),
            header.parents.to_value(),
        ];
        let all = HEADER_FIELDS.into_iter().zip(fields).chain(flags);
        aspects.extend(all.map(|(name, value)| (Aspect::Builtin(name), (&[][..], Shown::Literal(value)))));
        return Ok(());
    }
    let read_entry = |decoder: &mut Decoder| {
        let start = row.len() - decoder.rest.len();
        let shown = match part {
            Part::Definitions => Shown::Words(decoder.text()?),
            Part::Permissions => Shown::Words(describe_permissions(decoder.get()?).into()),
            _ => match (*row.get(start)?, decoder.get()?) {
                (tag::LARGE, _) => Shown::Words("a large value".into()),
                (tag::WAIF, _) => Shown::Words("a waif".into()),
                (tag::ANON, _) => Shown::Words("an anonymous object".into()),
                (_, value) => Shown::Literal(value),
            },
        };
        Some((&row[start..row.len() - decoder.rest.len()], shown))
    };
    let mut entries = Vec::new();
    decode(key, row, referents, |decoder| objects::read_entries(decoder, &mut entries, read_entry))?;
    let aspect = match part {
        Part::Definitions => Aspect::Definition,
        Part::Permissions => Aspect::Permissions,
        _ => Aspect::Value,
    };
    aspects.extend(entries.into_iter().map(|(identity, entry)| (aspect(identity), entry)));
    Ok(())
}

fn describe_permissions(OwnPermissions { owner, flags }: OwnPermissions) -> String {
    let letters = [('r', PropertyFlags::READ), ('w', PropertyFlags::WRITE), ('c', PropertyFlags::CHOWN)];
    let letters: String =
        letters.into_iter().filter(|(_, flag)| flags.has(*flag)).map(|(letter, _)| letter).collect();
    format!("{{{}, \"{letters}\"}}", owner.map_or("the object's owner".into(), |owner| format!("#{owner}")))
}
