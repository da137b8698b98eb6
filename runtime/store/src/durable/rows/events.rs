//! The rows of events. They refer to no other row, since they outlive them all.

use stampede_value::ObjId;
use stampede_world::{Action, Author, Event, VerbChange};

use super::decoder::Decoder;
use super::encoder::Encoder;
use crate::durable::log::key::Space;

/// The author's time must be by the wall clock.
pub fn write_event(encoder: &mut Encoder, Event { object, author, action }: &Event) {
    let key = Space::Events.key(*object, encoder.ledger.new_id());
    encoder.row(key, |encoder| {
        encoder.put(&(author.player, author.time));
        match action {
            Action::Created => encoder.byte(0),
            Action::Recycled { name } => {
                encoder.byte(1);
                encoder.bytes(name);
            }
            Action::RenumberedTo(number) => {
                encoder.byte(2);
                encoder.put(number);
            }
            Action::RenumberedFrom(number) => {
                encoder.byte(3);
                encoder.put(number);
            }
            Action::Verb(change) => {
                encoder.byte(4);
                encoder.put(&change.before);
                encoder.put(&change.after);
            }
            Action::Restored { member, time } => {
                encoder.byte(5);
                encoder.bytes(member);
                encoder.put(time);
            }
        }
    });
}

pub fn read_event(decoder: &mut Decoder, object: ObjId) -> Option<Event> {
    let author = Author { player: decoder.get()?, time: decoder.get()? };
    let action = match decoder.byte()? {
        0 => Action::Created,
        1 => Action::Recycled { name: decoder.text()? },
        2 => Action::RenumberedTo(decoder.get()?),
        3 => Action::RenumberedFrom(decoder.get()?),
        4 => Action::Verb(Box::new(VerbChange { before: decoder.get()?, after: decoder.get()? })),
        5 => Action::Restored { member: decoder.text()?, time: decoder.get()? },
        _ => return None,
    };
    Some(Event { object, author, action })
}
