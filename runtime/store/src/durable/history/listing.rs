//! What changed: the events, which say who did it, and the differences between saves, which cannot.

use std::collections::BTreeMap;
use std::path::Path;

use foldhash::{HashMap, HashSet};
use stampede_value::{ObjId, Str};
use stampede_world::{Action, Event, Verb, verb_name_matches};

use super::changes::{Aspect, Difference, FLAGS, HEADER_FIELDS, Versions};
use super::definitions::Definitions;
use super::past::{Failure, HistoryError, Past, lone_referents, with_past};
use super::target::{Member, Target};
use crate::durable::log::catalog::Save;
use crate::durable::log::database::Trouble;
use crate::durable::log::key::Space;

/// How many entries a listing of the whole world has at most.
const MOST_FOR_THE_WORLD: usize = 1000;

pub struct Entry {
    pub time: u64,
    pub object: ObjId,
    pub happening: Happening,
}

pub enum Happening {
    /// With no player, it was the operator's doing.
    Event { player: Option<ObjId>, action: Action },
    /// It stands for `count` changes, of which this is the latest.
    Change { difference: Difference, count: usize },
}

#[derive(Default)]
pub struct Listing {
    pub start: u64,
    /// The target's object.
    pub object: Option<ObjId>,
    /// The oldest first.
    pub entries: Vec<Entry>,
    /// How many older entries were left out.
    pub omitted: usize,
    pub player_names: HashMap<ObjId, Str>,
    /// By identity.
    pub property_names: HashMap<u64, Str>,
}

impl Listing {
    fn add(&mut self, entry: Entry) {
        self.entries.push(entry);
        if self.entries.len() >= 2 * MOST_FOR_THE_WORLD && self.object.is_none() {
            self.sort_and_trim();
        }
    }

    fn sort_and_trim(&mut self) {
        self.entries.sort_by_key(|entry| entry.time);
        if self.object.is_none() {
            self.omitted +=
                self.entries.drain(..self.entries.len().saturating_sub(MOST_FOR_THE_WORLD)).count();
        }
    }
}

/// With no `since`, or one before the history starts, all that there is.
pub fn list(directory: &Path, target: Option<&Target>, since: Option<u64>) -> Result<Listing, HistoryError> {
    with_past(directory, |past| {
        let catalog = &past.reader.catalog;
        let start = since.unwrap_or(0).max(catalog.earliest_time());
        let first = if start > catalog.earliest_time() { past.save_at(start)? } else { catalog.saves[0] };
        let object = target.map(|target| past.object_of(target, first.number)).transpose()?;
        let member = target.map_or(&Member::Whole, |target| &target.member);
        let mut listing = Listing { start, object, ..Listing::default() };
        let objects = object.map_or([0, ObjId::MAX], |id| [id, id]);
        let mut events = Vec::new();
        past.each_event(objects, first.number, |event| match member {
            Member::Whole => add_event(&mut listing, event),
            _ => events.push(event),
        })?;
        events_of(member, events).into_iter().for_each(|event| add_event(&mut listing, event));
        if !matches!(member, Member::Verb(_)) {
            let own = add_changes(past, objects, first, &mut listing)?;
            let definitions = object.map_or(Ok(own), |id| past.definitions(id, first.number))?;
            listing.entries.retain(|entry| !is_left_over(entry, &definitions, &catalog.saves));
            listing.property_names = definitions.names;
        }
        if let Member::Property(name) = member {
            keep_property(&mut listing, name.as_bytes());
        }
        listing.sort_and_trim();
        name_players(past, &mut listing)?;
        object.map_or(Ok(()), |id| check_target(past, id, member, &listing))?;
        Ok(listing)
    })
}

/// A misspelt name must not pass for one that has not changed.
fn check_target(past: &Past, id: ObjId, member: &Member, listing: &Listing) -> Result<(), Failure> {
    let is_about_a_verb =
        |entry: &Entry| matches!(entry.happening, Happening::Event { action: Action::Verb(_), .. });
    let is_known = match member {
        Member::Whole => !listing.entries.is_empty() || past.header(id)?.is_some(),
        Member::Verb(name) => {
            listing.entries.iter().any(is_about_a_verb)
                || past.verbs(id)?.iter().any(|verb| is_named(verb, name))
                || past.header(id)?.is_none() && !listing.entries.is_empty()
        }
        Member::Property(name) => {
            let builtin = HEADER_FIELDS.into_iter().chain(FLAGS.map(|(flag, _)| flag)).map(str::as_bytes);
            let mut names = builtin.chain(listing.property_names.values().map(Str::as_bytes));
            names.any(|known| known.eq_ignore_ascii_case(name.as_bytes()))
        }
    };
    match is_known {
        true => Ok(()),
        false => {
            Err(Failure::Refused(format!("there is no #{id}{member}, and the history has none in that time")))
        }
    }
}

/// A row keeps the entry of a deleted property until it is next written, which is no change.
fn is_left_over(entry: &Entry, definitions: &Definitions, saves: &[Save]) -> bool {
    let Happening::Change {
        difference:
            Difference { aspect: Aspect::Value(identity) | Aspect::Permissions(identity), after: None, .. },
        ..
    } = &entry.happening
    else {
        return false;
    };
    let end = definitions.ends.get(identity).copied().unwrap_or(0);
    saves.get(saves.partition_point(|save| save.number < end)).is_some_and(|save| save.time <= entry.time)
}

fn add_event(listing: &mut Listing, Event { object, author, action }: Event) {
    // A restore has an event of its own.
    let is_implied = author.player.is_none() && matches!(action, Action::Created);
    if author.time >= listing.start && !is_implied {
        listing.add(Entry {
            time: author.time,
            object,
            happening: Happening::Event { player: author.player, action },
        });
    }
}

pub(super) fn is_named(verb: &Verb, name: &str) -> bool {
    verb.names.eq_ignore_ascii_case(name.as_bytes()) || verb_name_matches(&verb.names, name.as_bytes())
}

/// Those of the member and of its whole object. A verb is followed back through its changes of name.
fn events_of(member: &Member, mut events: Vec<Event>) -> Vec<Event> {
    let mut earlier_names: Vec<Str> = Vec::new();
    events.reverse();
    events.retain(|event| match (&event.action, member) {
        (Action::Verb(change), Member::Verb(name)) => {
            let is_it = |verb: &Verb| is_named(verb, name);
            let is_traced = change.after.as_ref().is_some_and(|verb| earlier_names.contains(&verb.names));
            let is_wanted = is_traced || change.after.iter().chain(&change.before).any(is_it);
            if is_wanted {
                earlier_names.retain(|names| change.after.as_ref().is_none_or(|verb| verb.names != *names));
                earlier_names
                    .extend(change.before.iter().filter(|verb| !is_it(verb)).map(|verb| verb.names.clone()));
            }
            is_wanted
        }
        (Action::Verb(_), _) => false,
        (Action::Restored { member: restored, .. }, _) => {
            restored.is_empty() || restored.eq_ignore_ascii_case(member.to_string().as_bytes())
        }
        _ => true,
    });
    events.reverse();
    events
}

/// Gives the properties that those objects define.
fn add_changes(
    past: &Past,
    [first, last]: [ObjId; 2],
    since: Save,
    listing: &mut Listing,
) -> Result<Definitions, Trouble> {
    let saves = &past.reader.catalog.saves;
    let saves = &saves[saves.partition_point(|save| save.number < since.number)..];
    let mut definitions = Definitions::new();
    let referents = &mut lone_referents();
    let mut finish = |object: ObjId, versions: Versions| {
        // For the whole world, each aspect is listed once, and a new object's not at all.
        let mut latest: BTreeMap<Aspect, (u64, Difference, usize)> = BTreeMap::new();
        let entry = |time, difference, count| Entry {
            time,
            object,
            happening: Happening::Change { difference, count },
        };
        versions.each_difference(saves, referents, |save, is_new, difference| {
            if listing.object.is_some() {
                listing.add(entry(save.time, difference, 1));
            } else if !is_new {
                let count = latest.get(&difference.aspect).map_or(0, |(.., count)| *count);
                latest.insert(difference.aspect, (save.time, difference, count + 1));
            }
        })?;
        latest
            .into_values()
            .for_each(|(time, difference, count)| listing.add(entry(time, difference, count)));
        Ok::<(), Trouble>(())
    };
    let mut current = (first, Versions::default());
    past.reader.each_version(Space::Objects.keys(first, last), since.number, |version| {
        if version.key.id != current.0 {
            let (object, versions) = std::mem::replace(&mut current, (version.key.id, Versions::default()));
            finish(object, versions)?;
        }
        current.1.add(version);
        definitions.add(version)
    })?;
    finish(current.0, current.1)?;
    Ok(definitions)
}

fn keep_property(listing: &mut Listing, name: &[u8]) {
    let is_it = |known: &Str| known.eq_ignore_ascii_case(name);
    let named = listing.property_names.iter().filter(|(_, known)| is_it(known));
    let mut identities: HashSet<u64> = named.map(|(identity, _)| *identity).collect();
    for entry in &listing.entries {
        if let Happening::Change { difference, .. } = &entry.happening
            && let Aspect::Definition(identity) = difference.aspect
            && difference.before.iter().any(is_it)
        {
            identities.insert(identity);
        }
    }
    listing.entries.retain(|entry| match &entry.happening {
        Happening::Event { .. } => true,
        Happening::Change { difference, .. } => match difference.aspect {
            Aspect::Builtin(builtin) => builtin.as_bytes().eq_ignore_ascii_case(name),
            Aspect::Definition(identity) | Aspect::Permissions(identity) | Aspect::Value(identity) => {
                identities.contains(&identity)
            }
        },
    });
}

fn name_players(past: &Past, listing: &mut Listing) -> Result<(), Trouble> {
    let player_of =
        |entry: &Entry| if let Happening::Event { player, .. } = entry.happening { player } else { None };
    for player in listing.entries.iter().filter_map(player_of).collect::<HashSet<_>>() {
        listing.player_names.extend(past.header(player)?.map(|header| (player, header.name)));
    }
    Ok(())
}
