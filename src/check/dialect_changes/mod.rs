//! Finds what in a world depends on a difference between the dialects, for a world that is changing its own.

mod catalogue;
mod code;
mod evident;
mod settings;

use std::collections::{BTreeMap, BTreeSet};

use stampede_lang::ast::Program;
use stampede_value::Dialect;
use stampede_world::{Verb, VerbFlags, World};

pub use self::catalogue::Change;
use crate::check::verb_name::VerbName;

/// Whether a use is sure to meet the difference, or only when an operation fails.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exposure {
    Direct,
    ThroughErrors,
}

/// The lines of one verb that depend on each difference.
type Uses = BTreeMap<(Exposure, Change), BTreeSet<u32>>;

/// For code on its own.
pub struct DialectScanner(code::Context);

impl Default for DialectScanner {
    fn default() -> Self {
        Self(code::Context::new(true))
    }
}

impl DialectScanner {
    /// Those that it meets whether or not an operation fails.
    pub fn changes_in(&self, program: &Program) -> Vec<Change> {
        let uses = code::scan(program, true, &self.0).into_keys();
        uses.filter(|(exposure, _)| *exposure == Exposure::Direct).map(|(_, change)| change).collect()
    }
}

pub struct DialectChanges {
    target: Dialect,
    context: code::Context,
    places: BTreeMap<(Exposure, Change), Vec<String>>,
}

impl DialectChanges {
    /// Starts with the world's properties and hooks. The world has been loaded in its new dialect.
    pub fn in_world(world: &World) -> Self {
        let context = code::Context::new(settings::has_default_ticks(world));
        let mut places = BTreeMap::<_, Vec<_>>::new();
        for (change, place) in settings::find(world) {
            places.entry((Exposure::Direct, change)).or_default().push(place);
        }
        Self { target: world.dialect(), context, places }
    }

    pub fn add_verb(&mut self, name: &VerbName, verb: &Verb, program: &Program) {
        for (key, lines) in code::scan(program, verb.flags.has(VerbFlags::DEBUG), &self.context) {
            let noun = if lines.len() == 1 { "line" } else { "lines" };
            let lines: Vec<String> = lines.iter().map(u32::to_string).collect();
            self.places.entry(key).or_default().push(format!("{name}, {noun} {}", lines.join(", ")));
        }
    }

    /// Each difference in words, with the places that depend on it.
    pub fn entries(&self, wanted: Exposure) -> Vec<(String, &[String])> {
        let found = self.places.iter().filter(|((exposure, _), _)| *exposure == wanted);
        found.map(|((_, change), places)| (change.describe(self.target), &places[..])).collect()
    }
}
