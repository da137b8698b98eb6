//! The properties that have been defined, as the versions of the rows tell them.

use foldhash::HashMap;
use stampede_value::Str;
use stampede_world::Part;

use crate::durable::log::database::{self, Trouble};
use crate::durable::log::key::Key;
use crate::durable::log::run::{SaveNumber, Version};
use crate::durable::rows::decoder::{Decoder, Referents};
use crate::durable::rows::{layout, objects};

/// The maps are by identity.
pub(super) struct Definitions {
    /// The latest of each.
    pub names: HashMap<u64, Str>,
    /// A save by which each was gone.
    pub ends: HashMap<u64, SaveNumber>,
    last_seen: Option<(Key, SaveNumber)>,
    referents: Referents,
}

impl Definitions {
    pub fn new() -> Self {
        Self {
            names: HashMap::default(),
            ends: HashMap::default(),
            last_seen: None,
            referents: Referents::new(database::VERSION, 0),
        }
    }

    /// A row's versions must come together, the newest first. Those of other parts are ignored.
    pub fn add(&mut self, Version { key, save, end, row }: Version) -> Result<(), Trouble> {
        if !matches!(layout::part_and_page(key), Some((Part::Definitions, _))) {
            return Ok(());
        }
        let successor = self.last_seen.replace((key, save)).filter(|(last, _)| *last == key);
        let end = end.into_iter().chain(successor.map(|(_, save)| save)).min().unwrap_or(SaveNumber::MAX);
        let mut entries = Vec::new();
        let mut decoder = Decoder::new(row.unwrap_or_default(), &mut self.referents);
        objects::read_entries(&mut decoder, &mut entries, Decoder::text)
            .ok_or_else(|| Trouble::nonsense(key))?;
        for (identity, name) in entries {
            if self.ends.get(&identity).is_none_or(|&known| known < end) {
                self.ends.insert(identity, end);
                self.names.insert(identity, name);
            }
        }
        Ok(())
    }
}
