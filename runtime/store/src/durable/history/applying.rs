//! Puts what a parcel holds into a world, between two tasks. It calls no verbs.

use stampede_engine::Engine;
use stampede_value::{ObjId, Value};
use stampede_world::{Action, Author, ObjectKey, Parents, Verb, World, WorldBuilder};

use super::copies;
use super::editing::{Editor, check_parents};
use super::image::ObjectImage;
use super::listing::is_named;
use super::parcel::{IMAGE, LABEL, Label};
use super::target::Member;
use super::times::show_time;
use crate::durable::log::batch::Batch;
use crate::durable::log::database;
use crate::durable::log::key::Space;
use crate::durable::rows::decoder::{Decoder, Referents};
use crate::durable::rows::objects::read_waif;

const DAMAGED: &str = "what was sent to be restored makes no sense";

/// Gives the lines that say what it did, or the reason why it changed nothing.
pub fn apply(engine: &mut Engine, parcel: Vec<u8>) -> Result<Vec<String>, String> {
    let world = &mut engine.vm.world;
    world.events.author = Author { player: None, time: engine.host.tasks.clock.now() };
    let batch = Batch::from_bytes(parcel).ok_or(DAMAGED)?;
    let mut referents = Referents::new(database::VERSION, batch.bytes());
    referents.dialect = world.dialect();
    let outcome =
        unpack(world, &batch, &mut referents).and_then(|(label, image)| restore(world, &label, &image));
    let (lines, used) = match outcome {
        Ok((lines, used)) => (Ok(lines), copies::reached(world, used)),
        Err(reason) => (Err(reason), Default::default()),
    };
    let Referents { waifs, anonymous, large, .. } = referents;
    drop(large);
    let all = waifs.into_values().map(Value::Waif).chain(anonymous.into_values().map(Value::Anon));
    copies::discard(world, all, &used);
    let note = "Its waifs and anonymous objects are new copies of the old ones.";
    lines.map(|lines| lines.into_iter().chain((!used.is_empty()).then(|| note.into())).collect())
}

fn unpack(
    world: &mut World,
    batch: &Batch,
    referents: &mut Referents,
) -> Result<(Label, ObjectImage), String> {
    let rows: Vec<_> = batch.sorted().into_iter().filter_map(|(key, row)| Some((key, row?))).collect();
    referents.anonymous.insert(0, WorldBuilder::invalid_anonymous_handle());
    // All the handles are made first, since they may refer to each other.
    for &(key, row) in &rows {
        let mut decoder = Decoder::new(row, referents);
        match key.space {
            Space::LargeValues => referents.large.add_row(key, row).ok_or(DAMAGED)?,
            Space::Waifs => {
                let (class, owner) = decoder.get().ok_or(DAMAGED)?;
                referents.waifs.insert(key.id, world.new_waif(class, owner));
            }
            Space::Anonymous => {
                let (parents, owner): (Parents, ObjId) = decoder.get().ok_or(DAMAGED)?;
                let described = parents.to_value().to_literal();
                let anon = world.create_anonymous(parents, owner).map_err(|_| {
                    format!("it held an anonymous object whose parent, {}, is gone", described.to_text())
                })?;
                referents.anonymous.insert(key.id, anon);
            }
            _ => {}
        }
    }
    let mut label = None;
    let mut image = None;
    for (key, row) in rows {
        let mut decoder = Decoder::new(row, referents);
        match key.space {
            _ if key == LABEL => label = decoder.get(),
            _ if key == IMAGE => image = decoder.get(),
            Space::Waifs => {
                let (waif, values) = read_waif(&mut decoder, key.id).ok_or(DAMAGED)?;
                world.fill_waif(&waif, values);
            }
            Space::Anonymous => {
                let image = decoder.get().ok_or(DAMAGED)?;
                let copy = ObjectKey::Anonymous(referents.anonymous(key.id).slot.get());
                Editor::new(world, copy)
                    .whole(&image)
                    .map_err(|reason| format!("it held an anonymous object, and {reason}"))?;
            }
            _ => {}
        }
    }
    label.zip(image).ok_or(DAMAGED.into())
}

/// Also gives the values that it put into the world.
fn restore(
    world: &mut World,
    label: &Label,
    image: &ObjectImage,
) -> Result<(Vec<String>, Vec<Value>), String> {
    let id = label.object;
    let member = Member::from_suffix(&label.member.to_text()).ok_or(DAMAGED)?;
    match (label.is_recycled, world.valid(id)) {
        (true, true) => return Err(format!("the number #{id} is in use again")),
        (false, false) => return Err(format!("#{id} has just been recycled; try again")),
        (true, false) => {
            let own: Vec<_> = image
                .properties
                .iter()
                .filter(|property| property.is_defined_here)
                .map(|property| &property.name)
                .collect();
            check_parents(world, image, &own, &[])?;
            world
                .revive(id, image.parents.clone(), image.owner)
                .map_err(|_| "its parents no longer go together")?;
        }
        (false, true) => {}
    }
    let mut editor = Editor::new(world, id.into());
    match (&member, &image.verbs[..], &image.properties[..]) {
        (Member::Whole, ..) => editor.whole(image)?,
        (Member::Verb(name), [verb], _) => {
            let present = counterpart(editor.world[id].verbs(), verb, name, label.index);
            editor.verb(verb, present.unwrap_or(label.index), present.is_some());
        }
        (Member::Property(_), _, [property, ..]) => editor.property(property)?,
        (Member::Property(name), ..) => editor.builtin(&name.to_ascii_lowercase(), image)?,
        _ => return Err(DAMAGED.into()),
    }
    let Editor { done, mut notes, used, .. } = editor;
    let when = show_time(label.time);
    let summary = if label.is_recycled {
        notes.push("What was inside it, and its children, stay where they are now.".into());
        let object = &world[id];
        format!(
            "Brought back #{id} ({}) as it was at {when}, in #{}.",
            object.name().to_text(),
            object.location()
        )
    } else if done.is_empty() {
        let summary = format!("Nothing was changed: #{id}{member} is already as it was at {when}.");
        return Ok((std::iter::once(summary).chain(notes).collect(), used));
    } else {
        format!("Restored #{id}{member} as it was at {when}: {}.", done.join(", "))
    };
    world.events.record(id, || Action::Restored { member: label.member.clone(), time: label.time });
    Ok((std::iter::once(summary).chain(notes).collect(), used))
}

/// The verb that has taken the place of an old one, which was at `index`. One that answers to `name` only by a
/// wildcard of its own is another verb.
fn counterpart(verbs: &[Verb], old: &Verb, name: &str, index: usize) -> Option<usize> {
    let words = |verb: &Verb| {
        verb.names.to_ascii_lowercase().split(|&byte| byte == b' ').map(Vec::from).collect::<Vec<_>>()
    };
    let has_its_names = |&index: &usize| verbs.get(index).is_some_and(|verb| verb.names == old.names);
    let shares_a_name =
        |verb: &Verb| is_named(verb, name) && words(verb).iter().any(|word| words(old).contains(word));
    std::iter::once(index)
        .chain(0..verbs.len())
        .find(has_its_names)
        .or_else(|| verbs.iter().position(shares_a_name))
}
