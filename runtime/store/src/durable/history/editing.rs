//! Makes a live object, or one of its members, as an image has it. Everything is checked before anything changes.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use stampede_value::{Error, NOTHING, ObjId, Str, Value};
use stampede_world::{Flag, Object, ObjectKey, Parents, Verb, World};

use super::changes::FLAGS;
use super::copies::are_alike;
use super::image::{ObjectImage, PropertyImage, is_same_verb, properties_of};

pub(super) struct Editor<'a> {
    pub world: &'a mut World,
    pub key: ObjectKey,
    pub report: &'a mut Report,
}

#[derive(Default)]
pub(super) struct Report {
    /// A few words on each thing that was changed.
    pub done: Vec<String>,
    /// What could not be made as it was.
    pub notes: Vec<String>,
    /// The values that were put into the world.
    pub used: Vec<Value>,
    /// The properties that were defined again, whose values need no mention.
    added: HashSet<Vec<u8>>,
}

fn folded(name: &Str) -> Vec<u8> {
    name.to_ascii_lowercase()
}

/// The checks leave only E_QUOTA, for a change to a vast family.
fn failed(error: Error) -> String {
    format!("the world refused a change with {}", Value::Err(error).to_literal().to_text())
}

/// A change of dialect adds built-in properties.
pub(super) fn check_not_builtin(world: &World, name: &Str) -> Result<(), String> {
    match world.is_builtin_property(name) {
        true => Err(format!("{} is now a built-in property", name.to_text())),
        false => Ok(()),
    }
}

/// Why an object with these definitions could not have the image's parents, above these heirs. Parents that it has
/// already may have come to clash with each other.
pub(super) fn check_parents(
    world: &World,
    image: &ObjectImage,
    own: &[&Str],
    heirs: &[ObjectKey],
    has_them_already: bool,
) -> Result<(), String> {
    let mut above = Vec::new();
    for &id in image.parents.as_slice() {
        let parent =
            world.object(id).ok_or_else(|| format!("its parent, #{id}, is gone; restore that first"))?;
        if heirs.contains(&id.into()) {
            return Err(format!("its parent, #{id}, is now one of its descendants"));
        }
        above.extend(properties_of(world, parent));
    }
    let mut names = HashMap::default();
    let clash = |name: &Str, place| Err(format!("the property {} is now defined {place}", name.to_text()));
    for (identity, name) in above {
        if *names.entry(folded(name)).or_insert(identity) != identity && !has_them_already {
            return clash(name, "above two of its parents");
        }
    }
    for name in own {
        if names.insert(folded(name), 0).is_some() {
            return clash(name, "on an ancestor");
        }
    }
    let mut below = heirs.iter().flat_map(|&heir| world[heir].property_names());
    below.find(|name| names.contains_key(&folded(name))).map_or(Ok(()), |name| clash(name, "on a descendant"))
}

impl Editor<'_> {
    fn object(&self) -> &Object {
        &self.world[self.key]
    }

    /// All that [`ancestry_and_definitions`](Self::ancestry_and_definitions) leaves.
    pub fn contents(&mut self, image: &ObjectImage) -> Result<(), String> {
        for name in ["name", "owner"].into_iter().chain(FLAGS.map(|(name, _)| name)) {
            self.builtin(name, image)?;
        }
        if let Err(reason) = self.builtin("location", image) {
            self.report.notes.push(format!("It is in #{}, because {reason}.", self.object().location()));
        }
        let names: HashMap<u64, Str> = properties_of(self.world, self.object())
            .map(|(identity, name)| (identity, name.clone()))
            .collect();
        let claimed: HashSet<Vec<u8>> = image
            .properties
            .iter()
            .filter_map(|property| names.get(&property.identity))
            .map(folded)
            .collect();
        for property in &image.properties {
            let name = names.get(&property.identity).unwrap_or(&property.name);
            let is_displaced = !names.contains_key(&property.identity) && claimed.contains(&folded(name));
            if (is_displaced || self.contents_of_property(name, property).is_err())
                && property.value.is_some()
            {
                self.report
                    .notes
                    .push(format!("It lacks .{}, which its ancestors no longer define.", name.to_text()));
            }
        }
        self.verbs(&image.verbs);
        Ok(())
    }

    pub fn ancestry_and_definitions(&mut self, image: &ObjectImage) -> Result<(), String> {
        let key = self.key;
        let wanted: Vec<&PropertyImage> =
            image.properties.iter().filter(|property| property.is_defined_here).collect();
        let by_identity: HashMap<u64, &Str> =
            wanted.iter().map(|property| (property.identity, &property.name)).collect();
        let present: Vec<(u64, Str)> =
            self.object().keyed_definitions().map(|(identity, name)| (identity, name.clone())).collect();
        let mut missing: HashSet<Vec<u8>> = wanted.iter().map(|property| folded(&property.name)).collect();
        let (known, others): (Vec<_>, Vec<_>) =
            present.into_iter().partition(|(identity, _)| by_identity.contains_key(identity));
        for (identity, _) in &known {
            missing.remove(&folded(by_identity[identity]));
        }
        let heirs = self.world.heirs_in_order(key);
        let classes: HashSet<ObjectKey> =
            self.world.waif_counts().into_iter().map(|(class, _)| class.into()).collect();
        let has_waifs = heirs.iter().chain([&key]).any(|key| classes.contains(key));
        let is_in_use =
            |name: &Str| has_waifs && name.starts_with(b":") || self.heir_with_value(&heirs, name).is_some();
        let newer = others.into_iter().map(|(_, name)| name).filter(|name| !missing.remove(&folded(name)));
        let (kept, deleted): (Vec<Str>, Vec<Str>) = newer.partition(is_in_use);
        let own: Vec<&Str> = wanted.iter().map(|property| &property.name).chain(&kept).collect();
        let renamed: Vec<_> = known.iter().filter(|(identity, name)| name != by_identity[identity]).collect();
        let undefined: Vec<_> =
            wanted.iter().filter(|property| missing.contains(&folded(&property.name))).collect();
        let mut new_names = renamed
            .iter()
            .map(|(identity, _)| by_identity[identity])
            .chain(undefined.iter().map(|property| &property.name));
        new_names.try_for_each(|name| check_not_builtin(self.world, name))?;
        check_parents(self.world, image, &own, &heirs, *self.object().parents() == image.parents)?;
        self.check_heirs_lose_nothing(image, &heirs, has_waifs)?;

        for name in &deleted {
            self.world.delete_property(key, name).map_err(failed)?;
            self.report.done.push(format!("deleted .{}", name.to_text()));
        }
        for name in &kept {
            self.report
                .notes
                .push(format!("It keeps the newer .{}, which descendants or waifs may use.", name.to_text()));
        }
        // Names may have been swapped, or be in the old parents' way, so they go by way of one that is free.
        let interim = |identity: u64| Str::new(format!("\0{identity}"));
        for (identity, name) in &renamed {
            self.world.rename_property(key, name, interim(*identity)).map_err(failed)?;
        }
        let mut outcome = Ok(());
        if *self.object().parents() != image.parents {
            outcome = self.world.set_parents(key, image.parents.clone());
            self.report.done.extend(outcome.is_ok().then(|| "set its parents".into()));
        }
        for (identity, name) in renamed {
            let wanted = if outcome.is_ok() { by_identity[identity] } else { name };
            self.world.rename_property(key, &interim(*identity), wanted.clone()).map_err(failed)?;
            self.report.done.push(format!("renamed .{} to .{}", name.to_text(), wanted.to_text()));
        }
        outcome.map_err(failed)?;
        undefined.into_iter().try_for_each(|property| self.define(property))
    }

    fn heir_with_value(&self, heirs: &[ObjectKey], name: &Str) -> Option<ObjectKey> {
        heirs
            .iter()
            .copied()
            .find(|&heir| self.world.find_property(heir, name).is_some_and(|found| !found.is_clear))
    }

    fn check_heirs_lose_nothing(
        &self,
        image: &ObjectImage,
        heirs: &[ObjectKey],
        has_waifs: bool,
    ) -> Result<(), String> {
        let world = &*self.world;
        let inherited = |parents: &'_ Parents| {
            let above = parents.as_slice().iter().flat_map(|&parent| properties_of(world, &world[parent]));
            above.collect::<BTreeMap<_, _>>()
        };
        let kept = inherited(&image.parents);
        for (_, name) in
            inherited(self.object().parents()).iter().filter(|(identity, _)| !kept.contains_key(identity))
        {
            let heir = match self.heir_with_value(heirs, name) {
                Some(ObjectKey::Numbered(id)) => format!("#{id}"),
                Some(ObjectKey::Anonymous(_)) => "an anonymous object".into(),
                None if has_waifs && name.starts_with(b":") => {
                    return Err(format!("with the old parents, its waifs would lose {}", name.to_text()));
                }
                None => continue,
            };
            return Err(format!(
                "with the old parents, {heir} would lose its value of {}; clear that first",
                name.to_text()
            ));
        }
        Ok(())
    }

    /// Its value comes later.
    fn define(&mut self, property: &PropertyImage) -> Result<(), String> {
        let PropertyImage { name, owner, flags, .. } = property;
        check_not_builtin(self.world, name)?;
        self.world.add_property(self.key, name.clone(), Value::ZERO, *owner, *flags).map_err(|error| {
            match error {
                Error::InvArg => format!("the property {} is now defined on a descendant", name.to_text()),
                _ => failed(error),
            }
        })?;
        self.report.added.insert(folded(name));
        self.report.done.push(format!("added .{}", name.to_text()));
        Ok(())
    }

    /// It follows a property that has been renamed, and leaves its name.
    pub fn property(&mut self, property: &PropertyImage) -> Result<(), String> {
        let same =
            properties_of(self.world, self.object()).find(|(identity, _)| *identity == property.identity);
        let is_gone = same.is_none();
        let name = same
            .map(|(_, name)| name.clone())
            .filter(|_| self.world.find_property(self.key, &property.name).is_none());
        if let Some(name) = &name {
            self.report.notes.push(format!("The property is now called {}.", name.to_text()));
        }
        let name = name.as_ref().unwrap_or(&property.name);
        if property.is_defined_here && self.world.find_property(self.key, name).is_none() {
            self.define(property)?;
            if !self.world.heirs_in_order(self.key).is_empty() {
                self.report
                    .notes
                    .push("Its descendants inherit this value. Restore any that had its own.".into());
            }
        }
        self.contents_of_property(name, property)?;
        if is_gone && self.report.added.is_empty() && !self.report.done.is_empty() {
            self.report
                .notes
                .push("That property was deleted, and this is the one that has its name now.".into());
        }
        Ok(())
    }

    fn contents_of_property(&mut self, name: &Str, image: &PropertyImage) -> Result<(), String> {
        let text = name.to_text();
        let found = self.world.find_property(self.key, name);
        let found = found
            .ok_or_else(|| format!("no ancestor defines {text} any more; restore it on the one that did"))?;
        let now = self.world.property(self.key, name).filter(|_| !found.is_clear);
        match (&image.value, now) {
            (None, None) => {}
            (None, Some(_)) => {
                self.world
                    .clear_property(found)
                    .map_err(|_| format!("{text} was clear, and is now defined here"))?;
                self.report.done.push(format!("cleared .{text}"));
            }
            (Some(then), Some(now)) if are_alike(self.world, then, &now) => {}
            (Some(then), _) => {
                self.world.set_property_value(found, then.clone());
                self.report.used.push(then.clone());
                if !self.report.added.contains(&folded(name)) {
                    self.report.done.push(format!("set .{text}"));
                }
            }
        }
        if (found.owner, found.flags) != (image.owner, image.flags) {
            self.world.set_property_permissions(found, image.owner, image.flags);
            self.report.done.push(format!("set the owner and flags of .{text}"));
        }
        Ok(())
    }

    /// `name` is in lower case.
    pub fn builtin(&mut self, name: &str, image: &ObjectImage) -> Result<(), String> {
        let key = self.key;
        let object = &self.world[key];
        let has = |flag: Flag| image.flags & flag as u32 != 0;
        match (name, key, FLAGS.iter().find(|(known, _)| *known == name)) {
            ("name", ..) if *object.name() != image.name => self.world.set_name(key, image.name.clone()),
            ("owner", ..) if object.owner() != image.owner => self.world.set_owner(key, image.owner),
            ("location", ObjectKey::Numbered(id), _) if object.location() != image.location => {
                self.put_back(id, image)?
            }
            (.., Some(&(_, flag))) if object.has(flag) != has(flag) => {
                self.world.set_flag(key, flag, has(flag))
            }
            ("name" | "owner" | "location", ..) | (.., Some(_)) => return Ok(()),
            _ => {
                return Err(format!(
                    "{name} follows from where objects are; restore their locations instead"
                ));
            }
        }
        self.report.done.push(if name == "player" {
            "set its player flag".into()
        } else {
            format!("set .{name}")
        });
        Ok(())
    }

    fn put_back(&mut self, id: ObjId, image: &ObjectImage) -> Result<(), String> {
        let location = image.location;
        if location != NOTHING && (image.is_location_gone || !self.world.valid(location)) {
            return Err(format!("its old location, #{location}, is gone"));
        }
        if self.world.is_within(location, id) {
            return Err(format!("its old location, #{location}, is now inside it"));
        }
        self.world.set_location(id, location, Some(image.position));
        Ok(())
    }

    fn verbs(&mut self, wanted: &[Verb]) {
        let names: HashSet<&[u8]> = wanted.iter().map(|verb| verb.names.as_bytes()).collect();
        for index in (0..self.object().verbs().len()).rev() {
            if !names.contains(self.object().verbs()[index].names.as_bytes()) {
                self.delete_verb(index);
            }
        }
        for (index, verb) in wanted.iter().enumerate() {
            let is_in_place =
                self.object().verbs().get(index).is_some_and(|present| present.names == verb.names);
            self.verb(verb, index, is_in_place);
        }
        (wanted.len()..self.object().verbs().len()).rev().for_each(|index| self.delete_verb(index));
    }

    fn delete_verb(&mut self, index: usize) {
        self.report.done.push(format!("deleted :{}", self.object().verbs()[index].names.to_text()));
        self.world.delete_verb(self.key, index);
    }

    /// Replaces the verb at `index`, or adds one there.
    pub fn verb(&mut self, verb: &Verb, index: usize, is_present: bool) {
        let names = verb.names.to_text();
        if !is_present {
            self.world.insert_verb(self.key, index.min(self.object().verbs().len()), verb.clone());
            self.report.done.push(format!("added :{names}"));
        } else if !is_same_verb(&self.object().verbs()[index], verb) {
            self.world.replace_verb(self.key, index, verb.clone());
            self.report.done.push(format!("set :{names}"));
        }
    }
}
