//! Names from the world, as text that is safe to print.

use serde::{Deserialize, Serialize};
use stampede_value::{NOTHING, ObjId};
use stampede_vm::{Activation, Callee, Code, Starter, VerbName};
use stampede_world::{World, verb_name_matches};

pub(crate) const MAX_NAME_BYTES: usize = 80;
const NOT_LOGGED_IN: ObjId = -2;

/// A name, cut to a length that fits a table, with nothing that a terminal or an XML parser would act on.
pub fn printable(name: &[u8]) -> String {
    printable_within(name, MAX_NAME_BYTES)
}

pub(super) fn printable_within(bytes: &[u8], limit: usize) -> String {
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(limit)]);
    text.replace('\t', " ").replace(is_unsafe, "\u{fffd}") + if bytes.len() > limit { "…" } else { "" }
}

/// Such as `#3:look`, for the verb `l*ook examine` defined on #3.
pub fn verb_label(callee: &Callee) -> String {
    label_of(&callee.verb_name())
}

pub(crate) fn label_of(verb: &VerbName) -> String {
    match verb.definer {
        Some(NOTHING) => format!("#-1:{}", printable(&verb.names)),
        Some(id) => format!("#{id}:{}", first_name(&verb.names)),
        None => format!("*anonymous*:{}", first_name(&verb.names)),
    }
}

/// Empty if there is no such object.
pub fn object_name(world: &World, id: ObjId) -> String {
    world.object(id).map(|object| printable(object.name())).unwrap_or_default()
}

fn first_name(names: &[u8]) -> String {
    let first =
        printable(names.split(|&byte| byte == b' ').find(|name| !name.is_empty()).unwrap_or_default());
    if first == "*" { first } else { first.replace('*', "") }
}

/// The command, hook or other verb that began a chain of tasks. It is never more than one of the verb's own names:
/// what reaches `huh`, or a name that ends in a star, is whatever was typed, which may be a password.
pub fn starter_label(starter: &Starter) -> String {
    if starter.is_eval {
        return "eval".into();
    }
    match starter.names.split(|&byte| byte == b' ').find(|name| verb_name_matches(name, &starter.name)) {
        Some(name) if name.ends_with(b"*") => first_name(name),
        Some(_) => printable(&starter.name).to_ascii_lowercase(),
        None => first_name(&starter.names),
    }
}

/// Where a task came from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Provenance {
    /// What the task itself began as: a command, a hook, or a fork in some verb.
    pub command: String,
    /// What began its chain, and for whom.
    pub first_command: String,
    pub player: ObjId,
    pub player_name: String,
}

impl Provenance {
    /// For the task whose first frame is `root`.
    pub fn of(world: &World, root: Activation<'_>, starter: Option<Starter>) -> Provenance {
        let own = Starter::new(root.player(), root.callee());
        let word = starter_label(&own);
        let command = if is_fork_body(root.callee(), root.code()) { format!("fork in {word}") } else { word };
        Provenance { command, ..Provenance::of_chain(world, &starter.unwrap_or(own)) }
    }

    pub fn of_chain(world: &World, starter: &Starter) -> Provenance {
        let (player, player_name) = match starter.player {
            NOTHING => (NOTHING, "the server".into()),
            // Each has a new number, and they are all one to an operator.
            ..NOTHING => (NOT_LOGGED_IN, "not logged in".into()),
            player => (player, object_name(world, player)),
        };
        let command = starter_label(starter);
        Provenance { first_command: command.clone(), command, player, player_name }
    }
}

pub(crate) fn is_fork_body(callee: &Callee, code: &Code) -> bool {
    !std::ptr::eq(code, &*callee.code)
}

/// A verb, whatever its code. It holds no MOO value, so that profiling keeps nothing in the world alive.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SampledVerb {
    pub label: String,
    pub names: String,
    pub object_name: String,
    pub owner: i64,
    pub owner_name: String,
}

impl SampledVerb {
    pub fn of(world: &World, verb: &VerbName) -> SampledVerb {
        SampledVerb {
            label: label_of(verb),
            names: printable(&verb.names),
            object_name: verb.definer.map(|id| object_name(world, id)).unwrap_or_default(),
            owner: verb.owner,
            owner_name: object_name(world, verb.owner),
        }
    }

    /// Whether its code was typed as a command, or put together from one, and is no part of the world.
    pub fn is_eval(&self) -> bool {
        self.label.starts_with("#-1:")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lose_control_characters_and_excess_length() {
        assert_eq!(printable("a\x1b[2J\né\u{9b}".as_bytes()), "a\u{fffd}[2J\u{fffd}é\u{fffd}");
        assert_eq!(printable(&[b'x'; 1000]), "x".repeat(80) + "…");
    }

    #[test]
    fn a_command_is_labelled_with_no_more_than_a_name_of_its_verb() {
        let label = |names: &str, name: &str| {
            starter_label(&Starter { player: 2, name: name.into(), names: names.into(), is_eval: false })
        };
        assert_eq!([label("l*ook examine", "LO"), label("l*ook examine", "examine")], ["lo", "examine"]);
        assert_eq!(
            [label("huh", "secret"), label("*", "secret"), label("page '*", "'secret")],
            ["huh", "*", "'"]
        );
    }

    #[test]
    fn a_verb_goes_by_its_first_name_in_full() {
        assert_eq!([&b"l*ook examine"[..], b" get*", b"*", b""].map(first_name), ["look", "get", "*", ""]);
    }
}
