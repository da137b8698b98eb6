//! Takes one thing out of the past, as bytes that a server can apply without reading the store.
//!
//! A parcel is a batch of rows: a [`Label`], the image of the object with all but the target left out, and the large
//! values, waifs and anonymous objects that those reach.

use std::path::Path;

use stampede_value::{ObjId, Str};
use stampede_world::{Action, Change, ObjectKey, Verb, World};

use super::fates::{Fate, Relatives, fate};
use super::image::{ObjectImage, WaifImage, is_same_verb};
use super::listing::is_named;
use super::past::{Failure, HistoryError, with_past};
use super::target::{Member, Target};
use super::times::show_time;
use super::verb_trails;
use crate::durable::log::batch::Batch;
use crate::durable::log::key::{Key, Space};
use crate::durable::rows::decoder::Decoder;
use crate::durable::rows::encoder::Encoder;
use crate::durable::rows::fields::{Field, structs};
use crate::durable::rows::ledger::Ledger;
use crate::read::LoadOptions;

pub(super) const LABEL: Key = Space::World.key(0, 0);
pub(super) const IMAGE: Key = Space::World.key(1, 0);

/// It has no waif or anonymous object, so it can be read before they are made.
pub(super) struct Label {
    pub object: ObjId,
    /// A [`Member`], as it is displayed.
    pub member: Str,
    /// The moment that the image shows.
    pub time: u64,
    /// What the latest save says. A server that finds otherwise refuses the parcel.
    pub is_recycled: bool,
    /// For a verb, its place among the object's verbs, and what it has become if it was not deleted.
    pub index: usize,
    pub successor: Option<Verb>,
    pub outline: ObjectImage,
    /// What they owned now has no owner.
    pub lost_owners: Vec<ObjId>,
}

structs! {
    Label { object, member, time, is_recycled, index, successor, outline, lost_owners }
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
        let events = past.events_of(id)?;
        let world = std::mem::ManuallyDrop::new(past.world(save, options)?);
        let world = &world.world;
        let when = show_time(time);
        let mut image = world.valid(id).then(|| ObjectImage::of(world, id.into()));
        for event in events.iter().filter(|event| (save.time + 1..=time).contains(&event.author.time)) {
            replay(&mut image, &event.action);
        }
        let mut image = image.ok_or_else(|| Failure::Refused(format!("there was no #{id} at {when}")))?;
        let is_recycled = is_recycled(fate(&events, time), id, &target.member, &when)?;
        let mut relatives = Relatives::new(past, time, id);
        image.is_location_gone = !relatives.follow(&mut image.location)?;
        let mut index = 0;
        let mut successor = None;
        match &target.member {
            Member::Whole => {
                if let Some(parent) = relatives.gone_parent(&mut image)? {
                    return refuse(format!("the parent of #{id}, #{parent}, is gone; restore that first"));
                }
                relatives.disown_if_gone(&mut image.owner)?;
            }
            Member::Verb(name) => {
                let later = events.iter().filter(|event| event.author.time > time);
                let mut successors = verb_trails::follow(&image.verbs, later);
                index = choose_verb(&image.verbs, &successors, name)
                    .ok_or_else(|| no_verb(world, id, name, &when))?;
                successor = successors.swap_remove(index);
                image.verbs = vec![image.verbs.swap_remove(index)];
                image.properties.clear();
            }
            Member::Property(name) => {
                image.verbs.clear();
                image.properties.retain(|property| property.name.eq_ignore_ascii_case(name.as_bytes()));
                if image.properties.is_empty() && !world.is_builtin_property(name.as_bytes()) {
                    return refuse(format!("#{id} had no property {name} at {when}"));
                }
                if name.eq_ignore_ascii_case("owner") {
                    relatives.disown_if_gone(&mut image.owner)?;
                }
            }
        }
        relatives.disown_members(&mut image)?;

        let mut ledger = Ledger::default();
        let mut batch = Batch::default();
        let encoder = &mut Encoder::new(world, &mut ledger, &mut batch);
        encoder.row(IMAGE, |encoder| encoder.put(&image));
        pack_what_is_reached(encoder, &mut relatives)?;
        let member = target.member.to_string().into();
        let lost_owners = relatives.lost_owners;
        let label = Label {
            object: id,
            member,
            time,
            is_recycled,
            index,
            successor,
            outline: image.into_outline(),
            lost_owners,
        };
        encoder.row(LABEL, |encoder| encoder.put(&label));
        while encoder.continue_script() {}
        Ok(batch.to_bytes())
    })
}

fn refuse<T>(reason: String) -> Result<T, Failure> {
    Err(Failure::Refused(reason))
}

fn is_recycled(fate: Fate, id: ObjId, member: &Member, when: &str) -> Result<bool, Failure> {
    match fate {
        Fate::Same => Ok(false),
        Fate::Recycled if *member == Member::Whole => Ok(true),
        Fate::Recycled => refuse(format!("#{id} has been recycled; restore the object itself")),
        Fate::Renumbered { new, .. } => refuse(format!("#{id} has been renumbered to #{new} since {when}")),
        Fate::Replaced => {
            refuse(format!("#{id} has been recycled since {when}, and its number is in use again"))
        }
    }
}

/// Brings an image's verbs up to date.
fn replay(image: &mut Option<ObjectImage>, action: &Action) {
    match (action, image.as_mut()) {
        (Action::Created, _) => *image = Some(ObjectImage::default()),
        (Action::Recycled { .. } | Action::RenumberedTo(_), _) => *image = None,
        (Action::Verb(change), Some(image)) => verb_trails::replay(&mut image.verbs, change),
        _ => {}
    }
}

/// The first that had the name, or else has it now. Among several with the very same names, the first that has changed.
fn choose_verb(verbs: &[Verb], successors: &[Option<Verb>], name: &str) -> Option<usize> {
    let is_named_now = |&index: &usize| successors[index].as_ref().is_some_and(|verb| is_named(verb, name));
    let first =
        verbs.iter().position(|verb| is_named(verb, name)).or_else(|| (0..verbs.len()).find(is_named_now))?;
    let has_changed =
        |&index: &usize| successors[index].as_ref().is_none_or(|now| !is_same_verb(&verbs[index], now));
    let mut namesakes = (first..verbs.len()).filter(|&index| verbs[index].names == verbs[first].names);
    namesakes.find(has_changed).or(Some(first))
}

fn no_verb(world: &World, id: ObjId, name: &str, when: &str) -> Failure {
    let mut ancestors = world.object(id).into_iter().flat_map(|object| world.ancestors(object));
    let definer = ancestors.find(|(_, ancestor)| ancestor.verbs().iter().any(|verb| is_named(verb, name)));
    let hint = definer.map_or(String::new(), |(definer, _)| format!("; it inherited one from #{definer}"));
    Failure::Refused(format!("#{id} had no verb {name} at {when}{hint}"))
}

fn pack_what_is_reached(encoder: &mut Encoder, relatives: &mut Relatives) -> Result<(), Failure> {
    let world = encoder.world;
    loop {
        while encoder.continue_script() {}
        match world.changes.take() {
            Some(Change::Waif(waif)) => {
                let mut image = WaifImage::of(world, &waif);
                if !relatives.follow(&mut image.class)? {
                    return refuse(format!(
                        "it held a waif whose class, #{}, is gone; restore that first",
                        image.class
                    ));
                }
                relatives.disown_if_gone(&mut image.owner)?;
                encoder.row(Space::Waifs.key(waif.stored.id(), 0), |encoder| encoder.put(&image));
            }
            Some(Change::Object(key @ ObjectKey::Anonymous(slot)))
                if let Some(id) = world.changes.anonymous_id(slot) =>
            {
                let mut image = ObjectImage::of(world, key);
                if let Some(parent) = relatives.gone_parent(&mut image)? {
                    return refuse(format!(
                        "it held an anonymous object whose parent, #{parent}, is gone; restore that first"
                    ));
                }
                relatives.disown_if_gone(&mut image.owner)?;
                relatives.disown_members(&mut image)?;
                encoder.row(Space::Anonymous.key(id, 0), |encoder| encoder.put(&image));
            }
            Some(_) => {}
            None => return Ok(()),
        }
    }
}
