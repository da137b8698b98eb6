//! Follows an object's verbs through its events. A verb has no identity but what it is like.

use stampede_world::{Action, Event, Verb, VerbChange};

use super::image::is_same_verb;

fn has_same_heading(left: &Verb, right: &Verb) -> bool {
    left.names == right.names && left.args == right.args
}

/// The index of the candidate that is this verb. Its owner may have changed with no event.
pub(super) fn find<'a>(
    candidates: impl Iterator<Item = Option<&'a Verb>> + Clone,
    verb: &Verb,
) -> Option<usize> {
    let position = |is_it: fn(&Verb, &Verb) -> bool| {
        candidates.clone().position(|candidate| candidate.is_some_and(|candidate| is_it(candidate, verb)))
    };
    position(is_same_verb).or_else(|| position(has_same_heading))
}

pub(super) fn replay(verbs: &mut Vec<Verb>, VerbChange { before, after }: &VerbChange) {
    let found = before.as_ref().and_then(|before| find(verbs.iter().map(Some), before));
    verbs.splice(found.map_or(verbs.len()..verbs.len(), |index| index..index + 1), after.clone());
}

/// What each of the verbs has become, or None if it is gone. One that was deleted lives on in a new verb with its
/// names and arguments.
pub(super) fn follow<'a>(verbs: &[Verb], events: impl Iterator<Item = &'a Event>) -> Vec<Option<Verb>> {
    let mut latest: Vec<Option<Verb>> = verbs.iter().cloned().map(Some).collect();
    for event in events {
        match &event.action {
            Action::Recycled { .. } => latest.fill(None),
            Action::Verb(change) => {
                let index = match (&change.before, &change.after) {
                    (Some(before), _) => find(latest.iter().map(Option::as_ref), before),
                    (None, Some(added)) => {
                        find(verbs.iter().zip(&latest).map(|(old, now)| now.is_none().then_some(old)), added)
                    }
                    (None, None) => None,
                };
                match index {
                    Some(index) => latest[index] = change.after.clone(),
                    None => latest.push(change.after.clone()),
                }
            }
            _ => {}
        }
    }
    latest.truncate(verbs.len());
    latest
}
