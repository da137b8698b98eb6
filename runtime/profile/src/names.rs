//! Names and source from the world, as text that is safe to print.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use stampede_lang::ast::Program;
use stampede_lang::{Style, unparse};
use stampede_value::{NOTHING, Value};
use stampede_vm::{Activation, Callee, Code};
use stampede_world::{World, verb_name_matches};

const MAX_NAME_BYTES: usize = 80;
const MAX_LINE_BYTES: usize = 400;

/// A name, cut to a length that fits a table, with nothing that a terminal or an XML parser would act on.
pub fn printable(name: &[u8]) -> String {
    printable_within(name, MAX_NAME_BYTES)
}

fn printable_within(bytes: &[u8], limit: usize) -> String {
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(limit)]);
    text.replace('\t', " ").replace(is_unsafe, "\u{fffd}") + if bytes.len() > limit { "…" } else { "" }
}

/// Such as `#3:look`, for the verb `l*ook examine` defined on #3.
pub fn verb_label(callee: &Callee) -> String {
    match callee.definer {
        Value::Obj(NOTHING) => format!("#-1:{}", printable(&callee.names)),
        Value::Obj(id) => format!("#{id}:{}", first_name(&callee.names)),
        _ => format!("*anonymous*:{}", first_name(&callee.names)),
    }
}

fn first_name(names: &[u8]) -> String {
    let first =
        printable(names.split(|&byte| byte == b' ').find(|name| !name.is_empty()).unwrap_or_default());
    if first == "*" { first } else { first.replace('*', "") }
}

/// What the task whose first frame is `root` was started by.
pub(crate) fn command_label(root: Activation<'_>) -> String {
    let callee = root.callee();
    // What reaches `huh` is whatever was typed, which may be a password.
    let is_its_name = verb_name_matches(&callee.names, &callee.name);
    let word = match callee.definer {
        Value::Obj(NOTHING) => "eval".into(),
        _ if is_its_name => printable(&callee.name).to_ascii_lowercase(),
        _ => first_name(&callee.names),
    };
    if is_fork_body(callee, root.code()) { format!("fork in {word}") } else { word }
}

pub(crate) fn is_fork_body(callee: &Callee, code: &Code) -> bool {
    !std::ptr::eq(code, &*callee.code)
}

/// A verb, whatever its code. It holds no MOO value, so that profiling keeps nothing in the world alive.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct SampledVerb {
    pub label: String,
    pub names: String,
    pub object_name: String,
    pub owner: i64,
    pub owner_name: String,
}

impl SampledVerb {
    pub fn of(world: &World, callee: &Callee) -> SampledVerb {
        let name_of = |object| world.object_of(object).map(|it| printable(it.name())).unwrap_or_default();
        SampledVerb {
            label: verb_label(callee),
            names: printable(&callee.names),
            object_name: name_of(&callee.definer),
            owner: callee.owner,
            owner_name: name_of(&Value::Obj(callee.owner)),
        }
    }
}

/// One version of a verb's code.
#[derive(Debug)]
pub(crate) struct SourceListing {
    pub verb: Arc<SampledVerb>,
    pub first_line: u32,
    pub lines: Vec<String>,
    fingerprint: u64,
}

impl SourceListing {
    pub fn of(verb: Arc<SampledVerb>, program: &Program) -> SourceListing {
        let lines = unparse(program, Style { parenthesize: false, indent: true });
        let lines: Vec<String> = lines.iter().map(|line| printable_within(line, MAX_LINE_BYTES)).collect();
        let first_line = program.body.first().map_or(1, |first| first.line);
        let fingerprint = foldhash::quality::FixedState::default().hash_one((&verb, first_line, &lines));
        SourceListing { verb, first_line, lines, fingerprint }
    }
}

impl PartialEq for SourceListing {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for SourceListing {}

impl Hash for SourceListing {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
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
    fn a_verb_goes_by_its_first_name_in_full() {
        assert_eq!([&b"l*ook examine"[..], b" get*", b"*", b""].map(first_name), ["look", "get", "*", ""]);
    }
}
