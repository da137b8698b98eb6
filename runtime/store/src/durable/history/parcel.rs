//! Takes one thing out of the past, as bytes that a server can apply without reading the store.
//!
//! A parcel is a batch of rows: a [`Label`], the image of the object with all but the target left out, and the large
//! values, waifs and anonymous objects that those reach.

use std::path::Path;

use stampede_value::{ObjId, Str};
use stampede_world::{Action, Change, Event, ObjectKey, Verb, World};

use super::image::{ObjectImage, is_same_verb};
use super::listing::is_named;
use super::past::{Failure, HistoryError, Past, with_past};
use super::target::{Member, Target};
use super::times::show_time;
use crate::durable::log::batch::Batch;
use crate::durable::log::database::Trouble;
use crate::durable::log::key::{Key, Space};
use crate::durable::rows::decoder::Decoder;
use crate::durable::rows::encoder::Encoder;
use crate::durable::rows::fields::{Field, structs};
use crate::durable::rows::ledger::Ledger;
use crate::durable::rows::objects::write_waif;
use crate::read::LoadOptions;

pub(super) const LABEL: Key = Space::World.key(0, 0);
pub(super) const IMAGE: Key = Space::World.key(1, 0);

pub(super) struct Label {
    pub object: ObjId,
    /// A [`Member`], as it is displayed.
    pub member: Str,
    /// The moment that the image shows.
    pub time: u64,
    /// What the latest save says. A server that finds otherwise refuses the parcel.
    pub is_recycled: bool,
    /// For a verb, its place among the object's verbs.
    pub index: usize,
}

structs! {
    Label { object, member, time, is_recycled, index }
}

pub fn prepare(
    directory: &Path,
    target: &Target,
    time: u64,
    options: &LoadOptions,
) -> Result<Vec<u8>, HistoryError> {
    with_past(directory, |past| {
        let save = past.save_at(time)?;
        let id = past.object_of(target, save.number)?;
        // Events have every version of a verb, even between the saves that are kept.
        let time = if matches!(target.member, Member::Verb(_)) { time } else { save.time };
        let events = events_of(past, id)?;
        let world = std::mem::ManuallyDrop::new(past.world(save, options)?);
        let world = &world.world;
        let when = show_time(time);
        let mut image = world.valid(id).then(|| ObjectImage::of(world, id.into()));
        for event in events.iter().filter(|event| (save.time + 1..=time).contains(&event.author.time)) {
            replay(&mut image, &event.action);
        }
        let mut image = image.ok_or_else(|| Failure::Refused(format!("there was no #{id} at {when}")))?;
        let is_recycled = match fate(&events, time) {
            Fate::Same => false,
            Fate::Recycled if target.member == Member::Whole => true,
            Fate::Recycled => return refuse(format!("#{id} has been recycled; restore the object itself")),
            Fate::Renumbered(new) => {
                return refuse(format!("#{id} has been renumbered to #{new} since {when}"));
            }
            Fate::Replaced => {
                return refuse(format!(
                    "#{id} has been recycled since {when}, and its number is in use again"
                ));
            }
        };
        let mut index = 0;
        match &target.member {
            Member::Whole => check_relatives(past, id, &mut image, time)?,
            Member::Verb(name) => {
                index = find_verb(world, id, &image.verbs, name, &when)?;
                image.verbs = vec![image.verbs.swap_remove(index)];
                image.properties.clear();
            }
            Member::Property(name) => {
                image.verbs.clear();
                image.is_location_gone = is_gone(past, image.location, time)?;
                image.properties.retain(|property| property.name.eq_ignore_ascii_case(name.as_bytes()));
                if image.properties.is_empty() && !world.is_builtin_property(name.as_bytes()) {
                    return refuse(format!("#{id} had no property {name} at {when}"));
                }
            }
        }
        let label = Label { object: id, member: target.member.to_string().into(), time, is_recycled, index };
        Ok(pack(world, &label, &image).to_bytes())
    })
}

fn refuse<T>(reason: String) -> Result<T, Failure> {
    Err(Failure::Refused(reason))
}

fn events_of(past: &Past, id: ObjId) -> Result<Vec<Event>, Trouble> {
    let mut events = Vec::new();
    past.each_event([id, id], 0, |event| events.push(event)).map(|()| events)
}

/// Brings an image's verbs up to date.
fn replay(image: &mut Option<ObjectImage>, action: &Action) {
    match (action, image.as_mut()) {
        (Action::Created, _) => *image = Some(ObjectImage::default()),
        (Action::Recycled { .. } | Action::RenumberedTo(_), _) => *image = None,
        (Action::Verb(change), Some(ObjectImage { verbs, .. })) => {
            let is_it = |verb: &Verb| change.before.as_ref().is_some_and(|before| is_same_verb(verb, before));
            let has_its_names =
                |verb: &Verb| change.before.as_ref().is_some_and(|before| before.names == verb.names);
            let found = verbs.iter().position(is_it).or_else(|| verbs.iter().position(has_its_names));
            let place = found.map_or(verbs.len()..verbs.len(), |index| index..index + 1);
            verbs.splice(place, change.after.clone());
        }
        _ => {}
    }
}

/// What has become of the object that had a number at some time.
#[derive(PartialEq)]
enum Fate {
    Same,
    Recycled,
    Renumbered(ObjId),
    Replaced,
}

fn fate(events: &[Event], time: u64) -> Fate {
    // Each object that has had the number is known by when it came. The one from before the history came at 0.
    let mut holders: Vec<(u64, Option<usize>)> = Vec::new();
    let holder_at = |holders: &[(u64, Option<usize>)], time| {
        holders.iter().rfind(|(since, _)| *since <= time).map_or(Some(0), |(_, holder)| *holder)
    };
    let mut renumberings = Vec::new();
    for (Event { author, action, .. }, place) in events.iter().zip(1..) {
        let holder = match action {
            Action::Created | Action::RenumberedFrom(_) => Some(place),
            Action::Recycled { .. } => None,
            Action::RenumberedTo(new) => {
                renumberings.push((holder_at(&holders, u64::MAX), *new));
                None
            }
            Action::Restored { member, time } if member.is_empty() => holder_at(&holders, *time),
            Action::Restored { .. } | Action::Verb(_) => continue,
        };
        holders.push((author.time, holder));
    }
    let then = holder_at(&holders, time);
    match holder_at(&holders, u64::MAX) {
        now if now == then => Fate::Same,
        _ if let Some((_, new)) = renumberings.iter().find(|(holder, _)| *holder == then) => {
            Fate::Renumbered(*new)
        }
        None => Fate::Recycled,
        Some(_) => Fate::Replaced,
    }
}

/// A number that another object has taken since does not count as the same parent or place.
fn check_relatives(past: &Past, id: ObjId, image: &mut ObjectImage, time: u64) -> Result<(), Failure> {
    for &parent in image.parents.as_slice() {
        if is_gone(past, parent, time)? {
            return refuse(format!("the parent of #{id}, #{parent}, is gone; restore that first"));
        }
    }
    image.is_location_gone = is_gone(past, image.location, time)?;
    Ok(())
}

fn is_gone(past: &Past, id: ObjId, time: u64) -> Result<bool, Trouble> {
    Ok(fate(&events_of(past, id)?, time) != Fate::Same)
}

fn find_verb(world: &World, id: ObjId, verbs: &[Verb], name: &str, when: &str) -> Result<usize, Failure> {
    verbs.iter().position(|verb| is_named(verb, name)).ok_or_else(|| {
        let mut ancestors = world.object(id).into_iter().flat_map(|object| world.ancestors(object));
        let definer =
            ancestors.find(|(_, ancestor)| ancestor.verbs().iter().any(|verb| is_named(verb, name)));
        let hint =
            definer.map_or(String::new(), |(definer, _)| format!("; it inherited one from #{definer}"));
        Failure::Refused(format!("#{id} had no verb {name} at {when}{hint}"))
    })
}

fn pack(world: &World, label: &Label, image: &ObjectImage) -> Batch {
    let mut ledger = Ledger::default();
    let mut batch = Batch::default();
    let encoder = &mut Encoder::new(world, &mut ledger, &mut batch);
    encoder.row(LABEL, |encoder| encoder.put(label));
    encoder.row(IMAGE, |encoder| encoder.put(image));
    loop {
        while encoder.continue_script() {}
        match world.changes.take() {
            Some(Change::Waif(waif)) => write_waif(encoder, &waif),
            Some(Change::Object(key @ ObjectKey::Anonymous(slot)))
                if let Some(id) = world.changes.anonymous_id(slot) =>
            {
                let image = ObjectImage::of(world, key);
                encoder.row(Space::Anonymous.key(id, 0), |encoder| encoder.put(&image));
            }
            Some(_) => {}
            None => return batch,
        }
    }
}
