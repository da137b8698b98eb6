//! The commands that the server handles itself: `.program`, and those that set output delimiters.

use serde::{Deserialize, Serialize};
use stampede_value::{AMBIGUOUS, FAILED_MATCH, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_world::{VerbFlags, World, verb_name_matches};

use super::matching::ObjectMatcher;
use crate::latin1::Bytes;

const NAMES: [&str; 5] = [".program", "PREFIX", "SUFFIX", "OUTPUTPREFIX", "OUTPUTSUFFIX"];
/// `.program` keeps no more source than this.
const MAX_PROGRAM_BYTES: usize = 16 << 20;

/// The `intrinsic-commands` option: a bit for each of [`NAMES`].
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct IntrinsicSet(u8);

impl IntrinsicSet {
    pub const ALL: Self = Self((1 << NAMES.len()) - 1);

    pub fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::Int(all) => Some(if *all == 0 { Self(0) } else { Self::ALL }),
            Value::List(names) => {
                names.iter().try_fold(0, |bits, name| Some(bits | 1 << index_of(name.as_str()?)?)).map(Self)
            }
            _ => None,
        }
    }

    pub fn to_value(self) -> Value {
        Value::list((0..NAMES.len()).filter(|&index| self.has(index)).map(|index| NAMES[index].into()))
    }

    /// The command that `word` names, if it is in the set.
    pub fn find(self, word: &[u8]) -> Option<IntrinsicCommand> {
        Some(match NAMES[index_of(word).filter(|&index| self.has(index))?] {
            "PREFIX" | "OUTPUTPREFIX" => IntrinsicCommand::Prefix,
            "SUFFIX" | "OUTPUTSUFFIX" => IntrinsicCommand::Suffix,
            _ => IntrinsicCommand::Program,
        })
    }

    fn has(self, index: usize) -> bool {
        self.0 & 1 << index != 0
    }
}

fn index_of(word: &[u8]) -> Option<usize> {
    if word.starts_with(b".") {
        verb_name_matches(b".pr*ogram", word).then_some(0)
    } else {
        NAMES.iter().position(|name| name.as_bytes() == word)
    }
}

#[derive(Clone, Copy)]
pub enum IntrinsicCommand {
    Program,
    Prefix,
    Suffix,
}

/// A `.program` that is collecting lines.
#[derive(Clone, Serialize, Deserialize)]
pub struct Programming {
    pub object: ObjId,
    #[serde(with = "crate::latin1")]
    pub verb: Str,
    /// None once it has grown too long.
    source: Option<Bytes>,
}

impl Programming {
    pub(crate) fn new(object: ObjId, verb: Str) -> Self {
        Self { object, verb, source: Some(Bytes(Vec::new())) }
    }

    pub(crate) fn add_line(&mut self, line: &[u8]) {
        self.source.take_if(|Bytes(source)| source.len() + line.len() >= MAX_PROGRAM_BYTES);
        if let Some(Bytes(source)) = &mut self.source {
            source.extend(line.iter().chain(b"\n"));
        }
    }

    /// What was typed, or the message that says why it was not kept.
    pub fn source(&self) -> Result<&[u8], Str> {
        self.source
            .as_ref()
            .map(|Bytes(source)| &source[..])
            .ok_or_else(|| format!("The program is longer than {MAX_PROGRAM_BYTES} bytes.").into())
    }
}

pub struct VerbToProgram {
    pub object: ObjId,
    pub name: Str,
    /// Among the object's verbs.
    pub index: usize,
    /// "Now programming ...".
    pub greeting: Str,
}

/// The verb that `object:verb` names, if `player` may program it; otherwise the message that says why not.
pub fn find_verb_for_programming(
    world: &World,
    player: ObjId,
    reference: &[u8],
) -> Result<VerbToProgram, Str> {
    let colon = reference.iter().position(|&byte| byte == b':').filter(|colon| colon + 1 < reference.len());
    let colon = colon.ok_or("You must specify a verb; use the format object:verb.")?;
    let (object_name, name) = (&reference[..colon], Str::new(&reference[colon + 1..]));
    let object = match object_name.strip_prefix(b"$") {
        Some(property) => {
            world.property(SYSTEM, &Str::new(property)).and_then(|value| value.as_obj()).unwrap_or(NOTHING)
        }
        None => ObjectMatcher::default().find(world, player, object_name),
    };
    let quoting =
        |before: &str, after: &str| Str::from([before.as_bytes(), object_name, after.as_bytes()].concat());
    let holder = world.object(object).ok_or_else(|| match object {
        FAILED_MATCH => quoting("I don't see \"", "\" here."),
        AMBIGUOUS => quoting("I don't know which \"", "\" you mean."),
        _ => quoting("\"", "\" is not a valid object."),
    })?;
    let index =
        world.find_defined_verb(object, &name).ok_or("That object does not have that verb definition.")?;
    let verb = &holder.verbs()[index];
    let protected = world.server_option("protect_set_verb_code").is_some_and(|value| value.is_true());
    if !(verb.flags.has(VerbFlags::WRITE) || world.acts_for(player, verb.owner))
        || (protected && !world.is_wizard(player))
    {
        return Err(Str::new("Permission denied."));
    }
    let greeting: [&[u8]; 5] =
        [b"Now programming ", holder.name(), b":", &verb.names, b".  Use \".\" to end."];
    Ok(VerbToProgram { object, name, index, greeting: greeting.concat().into() })
}
