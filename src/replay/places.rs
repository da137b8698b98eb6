//! A world as named places that hold lines of text, and the places in which one world differs from another.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use foldhash::{HashMap, HashSet};
use stampede_lang::{Style, unparse_within};
use stampede_value::{ObjId, Str, Value, with_stack};
use stampede_world::{Flag, Object, Verb, World};

use super::literals::{items, leaves, string};
use super::transcript::text_of;

/// The rest of a larger value is not compared. Shared lists can make a literal far larger than its world.
const MOST_BYTES: usize = 16 << 20;
const FLAGS: [(Flag, &str); 6] = [
    (Flag::Player, "player"),
    (Flag::Programmer, "programmer"),
    (Flag::Wizard, "wizard"),
    (Flag::Read, "r"),
    (Flag::Write, "w"),
    (Flag::Fertile, "f"),
];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Part {
    /// Its name, owner, flags, parents and location.
    Attributes,
    Contents,
    Children,
    /// The properties that it defines or has its own permissions for.
    Properties,
    /// The names, owners, flags and arguments of its verbs.
    Verbs,
    Value(Vec<u8>),
    /// A verb's names, and how many earlier verbs have the same.
    Code(Vec<u8>, usize),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub object: ObjId,
    pub part: Part,
}

fn is_identifier(name: &[u8]) -> bool {
    name.first().is_some_and(|first| !first.is_ascii_digit())
        && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// A server that lacks a built-in saves its calls as `call_function()`. That matters only if the verb is run.
fn with_direct_calls(line: &str) -> String {
    let mut pieces = line.split("call_function(\"");
    let start = pieces.next().unwrap_or_default().to_string();
    pieces
        .filter_map(|piece| piece.split_once('"'))
        .fold(start, |line, (name, rest)| format!("{line}{name}({}", rest.strip_prefix(", ").unwrap_or(rest)))
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let id = self.object;
        match &self.part {
            Part::Attributes => write!(out, "#{id}"),
            Part::Contents => write!(out, "#{id}.contents"),
            Part::Children => write!(out, "children(#{id})"),
            Part::Properties => write!(out, "properties(#{id})"),
            Part::Verbs => write!(out, "verbs(#{id})"),
            Part::Value(name) if is_identifier(name) => write!(out, "#{id}.{}", text_of(name)),
            Part::Value(name) => write!(out, "#{id}.({})", text_of(&Value::str(name).to_literal())),
            Part::Code(names, _) => write!(out, "#{id}:{}", text_of(names)),
        }
    }
}

impl Place {
    /// Statements that put in `it` something that changes with the place, on a running server.
    pub fn code(&self) -> String {
        let id = self.object;
        let each = |list: &str, item: &str| {
            format!("it = {{}}; for i in [1..length({list}(#{id}))] it = {{@it, {item}}}; endfor")
        };
        let literal = |text: &[u8]| Value::str(text).to_literal().to_string();
        match &self.part {
            Part::Attributes => format!(
                "o = #{id}; it = {{o.name, o.owner, is_player(o), o.programmer, o.wizard, o.r, o.w, o.f, parent(o), o.location}};"
            ),
            Part::Contents => format!("it = #{id}.contents;"),
            Part::Children => format!("it = children(#{id});"),
            Part::Properties => {
                each("properties", &format!("{{n = properties(#{id})[i], property_info(#{id}, n)}}"))
            }
            Part::Verbs => each("verbs", &format!("{{verb_info(#{id}, i), verb_args(#{id}, i)}}")),
            Part::Value(name) => format!("it = #{id}.({});", literal(name)),
            Part::Code(names, _) => {
                let first = names.split(|&byte| byte == b' ').next().unwrap_or_default();
                let name: Vec<u8> = first.iter().copied().filter(|&byte| byte != b'*').collect();
                format!("it = verb_code(#{id}, {}, 0, 0);", literal(&name))
            }
        }
    }

    /// From the literal of what [`code`](Self::code) gives.
    pub fn lines_of(&self, literal: &[u8]) -> Vec<String> {
        match self.part {
            Part::Code(..) => items(literal).map(|line| text_of(&string(line))).collect(),
            _ => lines_of_literal(literal),
        }
    }
}

/// What the places that differ from the starting world hold. One that has gone holds nothing.
pub type Changes = BTreeMap<Place, Vec<String>>;

fn lines_of_literal(literal: &[u8]) -> Vec<String> {
    leaves(literal).map(text_of).collect()
}

pub struct Places<'a> {
    world: &'a World,
    property_names: HashMap<u64, &'a Str>,
}

impl<'a> Places<'a> {
    pub fn of(world: &'a World) -> Places<'a> {
        let objects = world.objects().map(|(_, object)| object);
        let all = objects.chain(world.anonymous_objects().map(|(_, object)| object));
        Places { world, property_names: all.flat_map(Object::keyed_definitions).collect() }
    }

    pub fn changes_in(&self, later: &World) -> Changes {
        Places::of(later).changes_since(self)
    }

    fn changes_since(&self, start: &Places) -> Changes {
        let mut changes = Changes::new();
        for object in 0..=self.world.max_object().max(start.world.max_object()) {
            for part in self.suspects(start, object) {
                let place = Place { object, part };
                let lines = self.lines(&place);
                if lines != start.lines(&place) {
                    changes.insert(place, lines);
                }
            }
        }
        changes
    }

    /// Leaves out values and code that are plainly the same, since writing them as text is slow.
    fn suspects(&self, other: &Places, id: ObjId) -> BTreeSet<Part> {
        let mut parts =
            BTreeSet::from([Part::Attributes, Part::Contents, Part::Children, Part::Properties, Part::Verbs]);
        let values = [self.values(id), other.values(id)];
        let verbs = [self.verbs(id), other.verbs(id)];
        let source =
            |verb: &Verb| verb.program.as_ref().and_then(|it| it.source()).map(|(text, _)| text.to_vec());
        for (one, another) in [(0, 1), (1, 0)] {
            let is_same =
                |name, value: &Value| values[another].get(name).is_some_and(|it| it.equals(value, true));
            let differing = values[one].iter().filter(|(name, value)| !is_same(*name, value));
            parts.extend(differing.map(|(name, _)| Part::Value(name.to_vec())));
            let is_same = |part, verb| verbs[another].get(part).is_some_and(|it| source(it) == source(verb));
            parts.extend(
                verbs[one].iter().filter(|(part, verb)| !is_same(*part, verb)).map(|(part, _)| part.clone()),
            );
        }
        parts
    }

    fn named_values(&self, object: &'a Object) -> BTreeMap<&'a [u8], &'a Value> {
        let named = |(identity, value)| Some((self.property_names.get(&identity)?.as_bytes(), value));
        object.keyed_values().filter_map(named).collect()
    }

    fn values(&self, id: ObjId) -> BTreeMap<&'a [u8], &'a Value> {
        self.world.object(id).map(|object| self.named_values(object)).unwrap_or_default()
    }

    fn verbs(&self, id: ObjId) -> BTreeMap<Part, &'a Verb> {
        let mut namesakes = HashMap::<&[u8], usize>::default();
        let keyed = self.world.object(id).into_iter().flat_map(Object::verbs).map(|verb| {
            let count = namesakes.entry(verb.names.as_bytes()).or_default();
            *count += 1;
            (Part::Code(verb.names.to_vec(), *count - 1), verb)
        });
        keyed.collect()
    }

    pub fn lines(&self, Place { object: id, part }: &Place) -> Vec<String> {
        let Some(object) = self.world.object(*id) else { return Vec::new() };
        let ids = |ids: &mut dyn Iterator<Item = ObjId>| ids.map(|id| format!("#{id}")).collect::<Vec<_>>();
        match part {
            Part::Attributes => {
                let flags: Vec<_> =
                    FLAGS.iter().filter(|(flag, _)| object.has(*flag)).map(|(_, name)| *name).collect();
                vec![
                    format!("name: {}", text_of(object.name())),
                    format!("owner: #{}", object.owner()),
                    format!("flags: {}", flags.join(" ")),
                    format!("parents: {}", ids(&mut object.parents().as_slice().iter().copied()).join(" ")),
                    format!("location: #{}", object.location()),
                ]
            }
            Part::Contents => ids(&mut object.content_ids()),
            Part::Children => ids(&mut object.children()),
            Part::Properties => {
                let mut lines: Vec<_> = object.property_names().map(|name| text_of(name)).collect();
                let defined = lines.len();
                for (identity, own) in self.world.keyed_permissions(object) {
                    let name =
                        self.property_names.get(&identity).map(|name| text_of(name)).unwrap_or_default();
                    lines.push(format!(
                        "{name}: owner #{}, flags {}",
                        own.owner.unwrap_or(object.owner()),
                        own.flags.0
                    ));
                }
                lines[defined..].sort();
                lines
            }
            Part::Verbs => object.verbs().iter().map(crate::history::verb_heading).collect(),
            Part::Value(name) => self.values(*id).get(&name[..]).map_or_else(Vec::new, |value| {
                let mut literal = Vec::new();
                self.write(value, &mut literal, &mut HashSet::default());
                lines_of_literal(&literal)
            }),
            Part::Code(..) => self.verbs(*id).get(part).map_or_else(Vec::new, |verb| self.code(verb)),
        }
    }

    /// As `verb_code()` gives it, since each server spells a dump's code in its own way.
    fn code(&self, verb: &Verb) -> Vec<String> {
        let Some(program) = &verb.program else { return Vec::new() };
        let style = Style { parenthesize: false, indent: false };
        let syntax = program.syntax(&|_| true).ok();
        let listing = syntax.and_then(|syntax| unparse_within(&syntax, style, MOST_BYTES));
        let text = listing.unwrap_or_else(|| stampede_store::verb_text(program).into_owned());
        text.split_inclusive(|&byte| byte == b'\n')
            .map(|line| with_direct_calls(&text_of(line.trim_ascii_end())))
            .collect()
    }

    /// As `toliteral()`, but with what waifs and anonymous objects hold, once for each.
    fn write(&self, value: &Value, out: &mut Vec<u8>, seen: &mut HashSet<usize>) {
        let mut sequence =
            |brackets: [&str; 2], items: &mut dyn Iterator<Item = (Option<Value>, Value)>, seen: &mut _| {
                out.extend(brackets[0].as_bytes());
                for (index, (key, item)) in items.enumerate() {
                    if out.len() > MOST_BYTES {
                        break;
                    }
                    out.extend(if index > 0 { ", " } else { "" }.as_bytes());
                    if let Some(key) = key {
                        key.write_literal(out);
                        out.extend(b" -> ");
                    }
                    with_stack(|| self.write(&item, out, seen));
                }
                out.extend(brackets[1].as_bytes());
            };
        match value {
            Value::List(list) => {
                sequence(["{", "}"], &mut list.iter().map(|item| (None, item.clone())), seen)
            }
            Value::Map(map) => sequence(
                ["[", "]"],
                &mut map.iter().map(|(key, item)| (Some(key.clone()), item.clone())),
                seen,
            ),
            Value::Waif(waif) if seen.insert(waif.address()) => {
                let waif = self.world.saved_waif(waif);
                let heading = format!("waif of #{} for #{} [", waif.class, waif.owner);
                let mut values =
                    waif.values.into_iter().map(|(place, item)| (Some((place + 1).into()), item));
                sequence([&heading, "]"], &mut values, seen)
            }
            Value::Anon(_)
                if let Some(object) = self.world.object_of(value)
                    && seen.insert(std::ptr::from_ref(object).addr()) =>
            {
                let heading = format!("anonymous child of #{} [", object.parent());
                let mut values = self
                    .named_values(object)
                    .into_iter()
                    .map(|(name, item)| (Some(Value::str(name)), item.clone()));
                sequence([&heading, "]"], &mut values, seen)
            }
            _ => value.write_literal(out),
        }
    }
}
