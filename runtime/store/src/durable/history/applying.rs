//! Puts what a parcel holds into a world, between two tasks. It calls no verbs.

use stampede_engine::Engine;
use stampede_value::{ObjId, Value};
use stampede_world::{Action, Author, ObjectKey, Parents, World, WorldBuilder};

use super::copies;
use super::editing::{Editor, Report, check_not_builtin, check_parents};
use super::image::{ObjectImage, WaifImage};
use super::parcel::{IMAGE, LABEL, Label};
use super::target::Member;
use super::times::show_time;
use super::verb_trails;
use crate::durable::log::batch::Batch;
use crate::durable::log::database;
use crate::durable::log::key::{Key, Space};
use crate::durable::rows::decoder::{Decoder, Referents};
use crate::durable::rows::fields::Field;

const DAMAGED: &str = "what was sent to be restored makes no sense";

/// Gives the lines that say what it did, or the reason why it changed nothing.
pub fn apply(engine: &mut Engine, parcel: Vec<u8>) -> Result<Vec<String>, String> {
    let world = &mut engine.vm.world;
    world.events.author = Author { player: None, time: engine.host.tasks.clock.now() };
    let batch = Batch::from_bytes(parcel).ok_or(DAMAGED)?;
    let rows = batch.sorted().into_iter().filter_map(|(key, row)| Some((key, row?))).collect();
    let mut parcel = Parcel { rows, referents: Referents::new(database::VERSION, batch.bytes()) };
    parcel.referents.dialect = world.dialect();
    let (lines, used) = match restore(world, &mut parcel) {
        Ok((lines, used)) => (Ok(lines), copies::reached(world, used)),
        Err(reason) => (Err(reason), Default::default()),
    };
    let Referents { waifs, anonymous, large, .. } = parcel.referents;
    drop(large);
    let all = waifs.into_values().map(Value::Waif).chain(anonymous.into_values().map(Value::Anon));
    copies::discard(world, all, &used);
    let note = "Its waifs and anonymous objects are new copies of the old ones.";
    lines.map(|lines| lines.into_iter().chain((!used.is_empty()).then(|| note.into())).collect())
}

struct Parcel<'a> {
    rows: Vec<(Key, &'a [u8])>,
    referents: Referents,
}

impl Parcel<'_> {
    fn read<T: Field>(&mut self, wanted: Key) -> Result<T, String> {
        let index = self.rows.binary_search_by_key(&wanted, |(key, _)| *key).map_err(|_| DAMAGED)?;
        Decoder::new(self.rows[index].1, &mut self.referents).get().ok_or_else(|| DAMAGED.into())
    }

    fn keys_in(&self, space: Space) -> Vec<Key> {
        self.rows.iter().map(|(key, _)| *key).filter(|key| key.space == space).collect()
    }

    fn label(&mut self) -> Result<Label, String> {
        for &(key, row) in self.rows.iter().filter(|(key, _)| key.space == Space::LargeValues) {
            self.referents.large.add_row(key, row).ok_or(DAMAGED)?;
        }
        self.read(LABEL)
    }

    /// Makes the waifs and anonymous objects, and gives a note on whatever they lack.
    fn make_copies(&mut self, world: &mut World) -> Result<Vec<String>, String> {
        let mut notes = Vec::new();
        // All the handles are made first, since they may refer to each other.
        for key in self.keys_in(Space::Waifs) {
            let (class, owner) = self.read(key)?;
            self.referents.waifs.insert(key.id, world.new_waif(class, owner));
        }
        for key in self.keys_in(Space::Anonymous) {
            let (parents, owner): (Parents, ObjId) = self.read(key)?;
            let anon = world.create_anonymous(parents, owner).unwrap_or_else(|_| {
                notes.push(
                    "An anonymous object in it is invalid, since its parents no longer go together.".into(),
                );
                WorldBuilder::invalid_anonymous_handle()
            });
            self.referents.anonymous.insert(key.id, anon);
        }
        for key in self.keys_in(Space::Waifs) {
            let lost = self.read::<WaifImage>(key)?.fill(world, self.referents.waif(key.id));
            notes.extend(lost.iter().map(|name| {
                format!("A waif in it lacks {}, which its class no longer defines.", name.to_text())
            }));
        }
        for key in self.keys_in(Space::Anonymous) {
            let image: ObjectImage = self.read(key)?;
            let copy = ObjectKey::Anonymous(self.referents.anonymous(key.id).slot.get());
            if world.get(copy).is_some() {
                let report = &mut Report::default();
                let mut editor = Editor { world, key: copy, report };
                let outcome = editor.ancestry_and_definitions(&image).and_then(|()| editor.contents(&image));
                let faults = outcome.err().map(|reason| format!("It is blank, because {reason}."));
                notes.extend(
                    report
                        .notes
                        .drain(..)
                        .chain(faults)
                        .map(|note| format!("Of an anonymous object in it: {note}")),
                );
            }
        }
        notes.sort();
        notes.dedup();
        Ok(notes)
    }
}

/// Also gives the values that it put into the world.
fn restore(world: &mut World, parcel: &mut Parcel) -> Result<(Vec<String>, Vec<Value>), String> {
    let label = parcel.label()?;
    let id = label.object;
    let member = Member::from_suffix(&label.member.to_text()).ok_or(DAMAGED)?;
    match (label.is_recycled, world.valid(id)) {
        (true, true) => return Err(format!("the number #{id} is in use again")),
        (false, false) => return Err(format!("#{id} has just been recycled; try again")),
        (true, false) => revive(world, id, &label.outline)?,
        (false, true) => {}
    }
    let mut report = Report::default();
    match edit(Editor { world, key: id.into(), report: &mut report }, parcel, &label, &member) {
        Ok(()) => {}
        Err(reason) if report.done.is_empty() && !label.is_recycled => return Err(reason),
        // No check foresees that a change to a vast family would take too long.
        Err(reason) => report.notes.push(format!("The rest was not restored, because {reason}.")),
    }
    report.notes.extend(
        label
            .lost_owners
            .iter()
            .map(|owner| format!("#{owner} is gone, so what it owned here belongs to #-1.")),
    );
    let summary = summarise(world, &label, &mut report);
    Ok((std::iter::once(summary).chain(report.notes).collect(), report.used))
}

fn edit(mut editor: Editor, parcel: &mut Parcel, label: &Label, member: &Member) -> Result<(), String> {
    // The object may be the class or the parent of what it holds.
    if *member == Member::Whole {
        editor.ancestry_and_definitions(&label.outline)?;
    }
    let notes = parcel.make_copies(editor.world)?;
    let image: ObjectImage = parcel.read(IMAGE)?;
    match (member, &image.verbs[..], &image.properties[..]) {
        (Member::Whole, ..) => editor.contents(&image)?,
        (Member::Verb(_), [verb], _) => {
            let verbs = editor.world[editor.key].verbs().iter().map(Some);
            let present = label.successor.as_ref().and_then(|successor| verb_trails::find(verbs, successor));
            editor.verb(verb, present.unwrap_or(label.index), present.is_some());
        }
        (Member::Property(_), _, [property, ..]) => editor.property(property)?,
        (Member::Property(name), ..) => editor.builtin(&name.to_ascii_lowercase(), &image)?,
        _ => return Err(DAMAGED.into()),
    }
    editor.report.notes.extend(notes);
    Ok(())
}

fn revive(world: &mut World, id: ObjId, outline: &ObjectImage) -> Result<(), String> {
    let own: Vec<_> = outline.properties.iter().map(|property| &property.name).collect();
    own.iter().try_for_each(|name| check_not_builtin(world, name))?;
    check_parents(world, outline, &own, &[], false)?;
    let revived = world.revive(id, outline.parents.clone(), outline.owner);
    revived.map(drop).map_err(|_| "its parents no longer go together".into())
}

/// Puts the restore in the history too, if it changed anything.
fn summarise(world: &World, label: &Label, report: &mut Report) -> String {
    let id = label.object;
    let member = label.member.to_text();
    let when = show_time(label.time);
    if !label.is_recycled && report.done.is_empty() {
        return format!("Nothing was changed: #{id}{member} is already as it was at {when}.");
    }
    world.events.record(id, || Action::Restored { member: label.member.clone(), time: label.time });
    if !label.is_recycled {
        return format!("Restored #{id}{member} as it was at {when}: {}.", report.done.join(", "));
    }
    report.notes.push("What was inside it, and its children, stay where they are now.".into());
    let object = &world[id];
    format!(
        "Brought back #{id} ({}) as it was at {when}, in #{}.",
        object.name().to_text(),
        object.location()
    )
}
