//! Whether a number still means the object that it meant at some time.

use foldhash::HashMap;
use stampede_value::{NOTHING, ObjId};
use stampede_world::{Action, Event};

use super::image::ObjectImage;
use super::past::Past;
use crate::durable::log::database::Trouble;

/// What has become of the object that had a number at some time.
#[derive(PartialEq)]
pub(super) enum Fate {
    Same,
    Recycled,
    Renumbered { new: ObjId, time: u64 },
    Replaced,
}

pub(super) fn fate(events: &[Event], time: u64) -> Fate {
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
                renumberings.push((holder_at(&holders, u64::MAX), *new, author.time));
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
        _ if let Some(&(_, new, time)) = renumberings.iter().find(|(holder, ..)| *holder == then) => {
            Fate::Renumbered { new, time }
        }
        None => Fate::Recycled,
        Some(_) => Fate::Replaced,
    }
}

/// The objects that a restored thing refers to. One whose number another has taken is gone.
pub(super) struct Relatives<'a> {
    past: &'a Past,
    time: u64,
    present_numbers: HashMap<ObjId, Option<ObjId>>,
    pub lost_owners: Vec<ObjId>,
}

impl<'a> Relatives<'a> {
    /// `target` is there, or will be.
    pub fn new(past: &'a Past, time: u64, target: ObjId) -> Self {
        Self {
            past,
            time,
            present_numbers: HashMap::from_iter([(target, Some(target))]),
            lost_owners: Vec::new(),
        }
    }

    /// Follows the object if it has been renumbered. False if it is gone.
    pub fn follow(&mut self, id: &mut ObjId) -> Result<bool, Trouble> {
        if !self.present_numbers.contains_key(id) {
            self.present_numbers.insert(*id, self.present_number(*id, self.time)?);
        }
        Ok(self.present_numbers[id].inspect(|&number| *id = number).is_some())
    }

    fn present_number(&self, mut id: ObjId, mut since: u64) -> Result<Option<ObjId>, Trouble> {
        loop {
            match fate(&self.past.events_of(id)?, since) {
                Fate::Same => return Ok(Some(id)),
                Fate::Renumbered { new, time } if new < id => {
                    id = new;
                    since = time;
                }
                _ => return Ok(None),
            }
        }
    }

    /// Follows the parents, and gives one that is gone.
    pub fn gone_parent(&mut self, image: &mut ObjectImage) -> Result<Option<ObjId>, Trouble> {
        for parent in image.parents.as_mut_slice() {
            if !self.follow(parent)? {
                return Ok(Some(*parent));
            }
        }
        Ok(None)
    }

    /// Otherwise old code would run with the permissions of whoever has the number next.
    pub fn disown_if_gone(&mut self, owner: &mut ObjId) -> Result<(), Trouble> {
        if !self.follow(owner)? {
            let lost = std::mem::replace(owner, NOTHING);
            if !self.lost_owners.contains(&lost) {
                self.lost_owners.push(lost);
            }
        }
        Ok(())
    }

    /// The same for the owners of its verbs and properties.
    pub fn disown_members(&mut self, image: &mut ObjectImage) -> Result<(), Trouble> {
        let verbs = image.verbs.iter_mut().map(|verb| &mut verb.owner);
        let mut owners = verbs.chain(image.properties.iter_mut().map(|property| &mut property.owner));
        owners.try_for_each(|owner| self.disown_if_gone(owner))
    }
}
