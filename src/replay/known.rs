//! Labels a difference with the entries of `docs/dialects.md` that may explain it.

use std::collections::BTreeSet;
use std::rc::Rc;

use stampede_lang::ast::Program;
use stampede_lang::{ParseOptions, parse};
use stampede_value::Dialect;
use stampede_world::{Verb, VerbArgs, World, verb_name_matches};

use super::kinds::{EVAL, kind_of_line};
use super::places::{Part, Place};
use super::report::{ByServer, DiffLine};
use super::runs::Traits;
use crate::check::{DialectChange, DialectScanner};

const MOST_LABELS: usize = 3;
const SYNTAX: &str = "Maps, bit operators and other newer syntax: only in the toaststunt dialect.";
const INTEGERS: &str = "Integers: 32 bits in LambdaMOO, and 64 in Stampede.";
const HIGH_BYTES: &str = "Input bytes above 127: the old servers drop them, and Stampede keeps them.";
const STATISTICS: &str =
    "gc_stats(), verb_cache_stats() and other statistics: each server gives its own figures.";
const OLD_NAMES: &str =
    "tonum() and connection_option(): ToastStunt has dropped them, and Stampede keeps them.";
const OWN_BUILTINS: &str = "Timers, spawn(), keyed task-local values and profiling: only in Stampede.";

/// Text in a command, and the entry for where Stampede departs from the old servers.
const BY_MENTION: [(&str, &str); 11] = [
    ("_stats(", STATISTICS),
    ("memory_usage(", STATISTICS),
    ("queued_tasks(", STATISTICS),
    ("listeners(", "A listener's interface: ToastStunt gives its host name, and Stampede its address."),
    ("max_object(", "max_object() when the highest number is a recycled one: ToastStunt may lower it."),
    ("disassemble(", "A float in disassemble(): LambdaMOO does not show its value."),
    ("url_encode(", "url_encode(), url_decode() with outbound connections off: they work only in Stampede."),
    ("url_decode(", "url_encode(), url_decode() with outbound connections off: they work only in Stampede."),
    ("run_gc(", "run_gc(), or losing very many values at once: in Stampede other tasks run meanwhile."),
    ("9223372036854775807 / -1", "-9223372036854775807 / -1: ToastStunt gives the dividend."),
    ("function_info()", OWN_BUILTINS),
];

/// What only one dialect prints.
const BY_OUTPUT: [(&str, DialectChange); 5] = [
    (" not found: ", DialectChange::ErrorDetails),
    ("Type mismatch (", DialectChange::ErrorDetails),
    ("Incorrect number of arguments (", DialectChange::ErrorDetails),
    (" from localhost, port ", DialectChange::ConnectionName),
    (" from 127.0.0.1, port ", DialectChange::ConnectionName),
];

/// So many verbs use these that finding one in a verb says nothing.
const COMMONPLACE: [DialectChange; 6] = [
    DialectChange::Move,
    DialectChange::Create,
    DialectChange::Recycle,
    DialectChange::ClearProperty,
    DialectChange::ErrorDetails,
    DialectChange::Variables,
];

pub fn known_for_place(place: &Place) -> Option<String> {
    let is_limit = matches!(&place.part, Part::Value(name) if name == b"maxint" || name == b"minint");
    (place.object == 0 && is_limit).then(|| DialectChange::IntegerLimits.contrast())
}

pub struct Labeller<'a> {
    /// Stampede is first.
    pub servers: Vec<(&'a str, &'a Traits)>,
    /// As Stampede left it, so that it has the verbs that the players wrote.
    pub world: Option<&'a World>,
    pub scanner: DialectScanner,
}

impl Labeller<'_> {
    /// `input` is empty if it is not known. A server may have several diffs.
    pub fn labels(&self, input: &str, diffs: &ByServer<Vec<DiffLine>>) -> Vec<String> {
        let mut labels = Vec::new();
        for &(name, theirs) in
            self.servers.iter().filter(|(name, _)| diffs.0.iter().any(|(other, _)| other == name))
        {
            let lines = || diffs.0.iter().filter(|(other, _)| other == name).flat_map(|(_, diff)| diff);
            let side =
                |pick: fn(&DiffLine) -> Option<&str>| lines().filter_map(pick).collect::<Vec<_>>().join("\n");
            let sides = [
                side(|line| if let DiffLine::Ours(text) = line { Some(text) } else { None }),
                side(|line| if let DiffLine::Theirs(text) = line { Some(text) } else { None }),
            ];
            if theirs.dialect != self.servers[0].1.dialect {
                labels.extend(self.between_dialects(input, &sides));
            }
            if !theirs.is_stampede {
                labels.extend(from_old_server(input, &sides, theirs).into_iter().map(String::from));
            }
        }
        let mut seen = BTreeSet::new();
        labels.retain(|label| seen.insert(label.clone()));
        labels.truncate(MOST_LABELS);
        labels
    }

    fn between_dialects(&self, input: &str, [ours, theirs]: &[String; 2]) -> Vec<String> {
        let is_one_sided = |sign: &str| ours.contains(sign) != theirs.contains(sign);
        let mut changes = Vec::new();
        let mut called = vec![input.split_whitespace().next().unwrap_or_default()];
        let is_eval = kind_of_line(input.as_bytes()) == EVAL;
        if is_eval {
            let code = input.trim_start().trim_start_matches("eval").trim_start_matches(';');
            let Some(program) = compile(code, Dialect::ToastStunt) else { return Vec::new() };
            if compile(code, Dialect::LambdaMoo).is_none() {
                return vec![SYNTAX.into()];
            }
            changes.extend(self.scanner.changes_in(&program));
            called = calls_in(code, ":").collect();
        }
        changes.extend(BY_OUTPUT.iter().filter(|(sign, _)| is_one_sided(sign)).map(|&(_, change)| change));
        if [ours, theirs].iter().any(|side| side.contains("(this == "))
            && without_this(ours) == without_this(theirs)
        {
            changes.push(DialectChange::ErrorDetails);
        }
        if changes.is_empty() {
            let in_verbs =
                self.verbs_named(&called, is_eval).flat_map(|program| self.scanner.changes_in(&program));
            changes.extend(in_verbs.filter(|change| !COMMONPLACE.contains(change)));
        }
        changes.into_iter().map(DialectChange::contrast).collect()
    }

    /// On any object, since it is not known which the command found, and with those that they call on `this`.
    fn verbs_named(&self, names: &[&str], is_call: bool) -> impl Iterator<Item = Rc<Program>> {
        let is_named = |verb: &Verb, name: &str| {
            &verb.names[..] != b"*" && verb_name_matches(&verb.names, name.as_bytes())
        };
        let mut found = Vec::new();
        for (_, object) in self.world.into_iter().flat_map(World::objects) {
            let verbs = object.verbs().iter().filter(|verb| is_call || verb.args != VerbArgs::THIS_NONE_THIS);
            for verb in verbs.filter(|verb| names.iter().any(|name| is_named(verb, name))) {
                let text = verb.program.as_deref().map(stampede_store::verb_text).unwrap_or_default();
                let text = String::from_utf8_lossy(&text);
                found.push(verb);
                found.extend(
                    object
                        .verbs()
                        .iter()
                        .filter(|other| calls_in(&text, "this:").any(|name| is_named(other, name))),
                );
            }
        }
        found.into_iter().filter_map(|verb| verb.program.as_ref()?.syntax(&|_| true).ok())
    }
}

/// The names of the verbs that follow `before`.
fn calls_in<'a>(code: &'a str, before: &'a str) -> impl Iterator<Item = &'a str> {
    code.split(before).skip(1).filter_map(|call| Some(call.split_once('(')?.0))
}

fn without_this(traceback: &str) -> String {
    let pieces = traceback.split(" (this == ").enumerate();
    pieces
        .map(|(index, piece)| piece.split_once(')').filter(|_| index > 0).map_or(piece, |(_, rest)| rest))
        .collect()
}

/// As an expression, or else as statements.
fn compile(code: &str, dialect: Dialect) -> Option<Program> {
    let options = ParseOptions::new(dialect, &|_| true);
    [format!("return {code};"), format!("{code};")]
        .iter()
        .find_map(|text| parse(text.as_bytes(), &options).ok())
}

fn from_old_server(input: &str, [ours, theirs]: &[String; 2], traits: &Traits) -> Vec<&'static str> {
    let has_large_integer = |text: &str| {
        let numbers = text.split(|letter: char| !letter.is_ascii_digit() && letter != '.');
        numbers
            .filter_map(|digits| digits.trim_matches('.').parse::<u64>().ok())
            .any(|number| number > i32::MAX as u64)
    };
    let has_high_bytes = |text: &str| !text.replace('…', "").is_ascii() || text.contains("\\x");
    let is_unknown = |text: &str| text.contains("Unknown built-in function");
    let is_old_name = theirs.contains("tonum") || theirs.contains("connection_option");
    let found = [
        (traits.has_small_integers && (has_large_integer(input) || has_large_integer(ours)), INTEGERS),
        (has_high_bytes(input) || has_high_bytes(ours) && !has_high_bytes(theirs), HIGH_BYTES),
        (is_unknown(theirs) && !is_unknown(ours), if is_old_name { OLD_NAMES } else { OWN_BUILTINS }),
    ];
    let mentioned = BY_MENTION.iter().map(|&(text, label)| (input.contains(text), label));
    found.into_iter().chain(mentioned).filter_map(|(applies, label)| applies.then_some(label)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(input: &str, ours: &str, theirs: &str, dialect: Dialect, is_stampede: bool) -> Vec<String> {
        let has_small_integers = dialect == Dialect::LambdaMoo && !is_stampede;
        let other = Traits { version: String::new(), dialect, has_small_integers, is_stampede };
        let own = Traits { dialect: Dialect::LambdaMoo, ..other.clone() };
        let servers = vec![("stampede", &own), ("old", &other)];
        let diff = vec![DiffLine::Theirs(theirs.into()), DiffLine::Ours(ours.into())];
        let labeller = Labeller { servers, world: None, scanner: DialectScanner::default() };
        let labels = labeller.labels(input, &ByServer(vec![("old".into(), diff)]));
        labels.iter().map(|label| label.split(':').next().unwrap().into()).collect()
    }

    #[test]
    fn a_dialects_entry_needs_two_dialects() {
        assert_eq!(labels(";-7 % 3", "-1", "2", Dialect::ToastStunt, true), ["% with a negative operand"]);
        assert_eq!(labels(";;x = [1 -> 2];", "error", "0", Dialect::ToastStunt, true), [&SYNTAX[..42]]);
        assert!(labels(";-7 % 3", "-1", "2", Dialect::LambdaMoo, false).is_empty());
        assert!(labels(";7 % 3", "1", "2", Dialect::ToastStunt, false).is_empty());
    }

    #[test]
    fn a_tracebacks_this_is_labelled() {
        let found = labels(
            ";1 / 0",
            "#1:a (this == #2), line 1\n#3:b, line 2",
            "#1:a, line 1\n#3:b (this == #3), line 2",
            Dialect::ToastStunt,
            true,
        );
        assert_eq!(found, ["An error's message, value and traceback"]);
    }

    #[test]
    fn an_old_servers_entry_needs_an_old_server() {
        assert_eq!(labels(";2 ^ 40", "=> 1099511627776", "=> 0", Dialect::LambdaMoo, false), ["Integers"]);
        assert_eq!(labels("read note", "café", "caf", Dialect::LambdaMoo, false), ["Input bytes above 127"]);
        assert!(labels("read note", "café", "caf", Dialect::LambdaMoo, true).is_empty());
    }

    #[test]
    fn the_manual_has_each_entry() {
        let manual = include_str!("../../docs/dialects.md").replace('`', "");
        for label in BY_MENTION.map(|(_, label)| label).into_iter().chain([INTEGERS, HIGH_BYTES]) {
            let subject = label.split([':', ',']).next().unwrap();
            assert!(manual.contains(&format!("| {subject}")), "{subject}");
        }
    }
}
