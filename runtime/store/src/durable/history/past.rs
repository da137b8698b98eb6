//! Questions about the stored past that need no world to be loaded, and loading one.

use std::path::Path;
use std::time::SystemTime;

use foldhash::HashSet;
use stampede_tasks::micros;
use stampede_value::{ObjId, SYSTEM, Value};
use stampede_world::{Event, ObjectRecord, Part, Verb};

use super::definitions::Definitions;
use super::target::{ObjectName, Target};
use super::times::show_time;
use crate::durable::directory::read_with;
use crate::durable::loading;
use crate::durable::log::catalog::Save;
use crate::durable::log::database::{self, Trouble};
use crate::durable::log::key::{Key, Space};
use crate::durable::log::reader::Reader;
use crate::durable::log::run::SaveNumber;
use crate::durable::rows::decoder::{Decoder, Referents};
use crate::durable::rows::events::read_event;
use crate::durable::rows::{layout, objects};
use crate::error::StoreError;
use crate::read::{Dump, LoadOptions};

#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    Refused(String),
}

pub(super) enum Failure {
    Trouble(Trouble),
    Refused(String),
}

impl From<Trouble> for Failure {
    fn from(trouble: Trouble) -> Self {
        Self::Trouble(trouble)
    }
}

pub(super) struct Past {
    pub reader: Reader,
}

pub(super) fn with_past<T>(
    directory: &Path,
    mut ask: impl FnMut(&mut Past) -> Result<T, Failure>,
) -> Result<T, HistoryError> {
    let answer = read_with(directory, |database| {
        if database.version == 1 {
            let path = directory.display();
            return Ok(Err(format!(
                "{path} has no history yet: it starts when this release first serves the world"
            )));
        }
        match ask(&mut Past { reader: Reader::new(database)? }) {
            Ok(answer) => Ok(Ok(answer)),
            Err(Failure::Refused(reason)) => Ok(Err(reason)),
            Err(Failure::Trouble(trouble)) => Err(trouble),
        }
    })?;
    answer.map_err(HistoryError::Refused)
}

/// The world as it was, and the time of the save that it comes from.
pub fn read_at(directory: &Path, time: u64, options: &LoadOptions) -> Result<(Dump, u64), HistoryError> {
    with_past(directory, |past| {
        let save = past.save_at(time)?;
        Ok((past.world(save, options)?, save.time))
    })
}

/// As [`read_at`], but a time before the history gives its first save, unless only the present is kept.
pub fn read_at_or_earliest(
    directory: &Path,
    time: u64,
    options: &LoadOptions,
) -> Result<(Dump, u64), HistoryError> {
    with_past(directory, |past| {
        let catalog = &past.reader.catalog;
        // A world that has not changed since its import has one save too, but has forgotten none.
        if let [only] = catalog.saves[..]
            && only.number > 1
            && time < only.time
        {
            return Err(Failure::Refused(format!(
                "{} has no history before its last save, at {}: it is served with --keep-history 0, or has not \
                 changed for as long as its history is kept",
                directory.display(),
                show_time(only.time)
            )));
        }
        let save = past.save_at(time.max(catalog.earliest_time()))?;
        Ok((past.world(save, options)?, save.time))
    })
}

/// For reading a row alone. Its large values and waifs come out as stand-ins.
pub(super) fn lone_referents() -> Referents {
    let mut referents = Referents::new(database::VERSION, 0);
    referents.absent = Value::str("(a large value)");
    referents.only_names_waifs = true;
    referents
}

pub(super) fn decode<T>(
    key: Key,
    bytes: &[u8],
    referents: &mut Referents,
    read: impl FnOnce(&mut Decoder) -> Option<T>,
) -> Result<T, Trouble> {
    read(&mut Decoder::new(bytes, referents)).ok_or_else(|| Trouble::nonsense(key))
}

impl Past {
    pub fn save_at(&self, time: u64) -> Result<Save, Failure> {
        /// Whoever counts in whole seconds may round up.
        const LEEWAY: u64 = 1_000_000;
        let catalog = &self.reader.catalog;
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, micros).max(catalog.latest().time);
        catalog.save_at(time).filter(|_| time <= now + LEEWAY).ok_or_else(|| {
            let [time, start, end] = [time, catalog.earliest_time(), now].map(show_time);
            Failure::Refused(format!("{time} is outside the history, which runs from {start} to {end}"))
        })
    }

    pub fn world(&mut self, save: Save, options: &LoadOptions) -> Result<Dump, Trouble> {
        loading::load(&mut self.reader, save.number, options).map(|(dump, _)| dump)
    }

    /// Those of these objects that came after a save, in order of object and then of time.
    pub fn each_event(
        &self,
        [first, last]: [ObjId; 2],
        since: SaveNumber,
        mut visit: impl FnMut(Event),
    ) -> Result<(), Trouble> {
        let referents = &mut lone_referents();
        self.reader.each_version(Space::Events.keys(first, last), since, |version| {
            if let Some(bytes) = version.row.filter(|_| version.save > since) {
                visit(decode(version.key, bytes, referents, |decoder| read_event(decoder, version.key.id))?);
            }
            Ok(())
        })
    }

    /// As of the latest save.
    pub fn header(&self, id: ObjId) -> Result<Option<ObjectRecord>, Trouble> {
        let key = Space::Objects.key(id, layout::part_number(Part::Header, 0));
        let mut header = None;
        self.reader.each_row(key..=key, self.reader.catalog.latest().number, |key, bytes| {
            header = Some(decode(key, bytes, &mut lone_referents(), objects::read_header)?);
            Ok(())
        })?;
        Ok(header)
    }

    pub fn events_of(&self, id: ObjId) -> Result<Vec<Event>, Trouble> {
        let mut events = Vec::new();
        self.each_event([id, id], 0, |event| events.push(event)).map(|()| events)
    }

    /// The items on all the pages of one part of an object.
    fn items<T>(
        &self,
        id: ObjId,
        wanted: Part,
        save: SaveNumber,
        read: impl Fn(&mut Decoder, &mut Vec<T>) -> Option<()>,
    ) -> Result<Vec<T>, Trouble> {
        let referents = &mut lone_referents();
        let mut items = Vec::new();
        self.reader.each_row(
            Space::Objects.keys(id, id),
            save,
            |key, bytes| match layout::part_and_page(key) {
                Some((part, _)) if part == wanted => {
                    decode(key, bytes, referents, |decoder| read(decoder, &mut items))
                }
                _ => Ok(()),
            },
        )?;
        Ok(items)
    }

    /// As of the latest save.
    pub fn verbs(&self, id: ObjId) -> Result<Vec<Verb>, Trouble> {
        self.items(id, Part::Verbs, self.reader.catalog.latest().number, |decoder, verbs| {
            decoder.all(verbs, Decoder::get)
        })
    }

    /// Those of the properties that the object has had since that save.
    pub fn definitions(&self, id: ObjId, since: SaveNumber) -> Result<Definitions, Trouble> {
        let referents = &mut lone_referents();
        let mut definitions = Definitions::new();
        let mut seen = HashSet::from_iter([id]);
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            self.reader.each_version(Space::Objects.keys(id, id), since, |version| {
                if let (Some((Part::Header, _)), Some(bytes)) =
                    (layout::part_and_page(version.key), version.row)
                {
                    let header = decode(version.key, bytes, referents, objects::read_header)?;
                    pending.extend(header.parents.as_slice().iter().filter(|&&parent| seen.insert(parent)));
                }
                definitions.add(version)
            })?;
        }
        Ok(definitions)
    }

    /// A `$name` means what it does now, or failing that what it did at `fallback`.
    pub fn object_of(&self, target: &Target, fallback: SaveNumber) -> Result<ObjId, Failure> {
        let name = match &target.object {
            ObjectName::Number(id) => return Ok(*id),
            ObjectName::System(name) => name,
        };
        let names = self.definitions(SYSTEM, fallback)?.names;
        for save in [self.reader.catalog.latest().number, fallback] {
            let values: Vec<(u64, Value)> = self.items(SYSTEM, Part::Values, save, |decoder, values| {
                objects::read_entries(decoder, values, Decoder::get)
            })?;
            let is_named = |identity| {
                names.get(identity).is_some_and(|known| known.eq_ignore_ascii_case(name.as_bytes()))
            };
            let found = values.iter().rfind(|(identity, _)| is_named(identity));
            if let Some(&(_, Value::Obj(id @ 0..))) = found {
                return Ok(id);
            }
        }
        Err(Failure::Refused(format!("${name} does not name an object")))
    }
}
