//! The commands that the server handles itself: `.program`, and those that set output delimiters.

use std::rc::Rc;

use stampede_lang::ast::Program;
use stampede_value::{AMBIGUOUS, FAILED_MATCH, NOTHING, ObjId, SYSTEM, Str, Value};
use stampede_vm::Vm;
use stampede_world::{VerbFlags, VerbProgram, World, verb_name_matches};

use crate::login::describe;
use crate::matching::Matcher;
use crate::parser::Command;
use crate::scheduler::{scheduler, split};

const NAMES: [&str; 5] = [".program", "PREFIX", "SUFFIX", "OUTPUTPREFIX", "OUTPUTSUFFIX"];
/// `.program` keeps no more source than this.
const MAX_PROGRAM_BYTES: usize = 16 << 20;

/// The `intrinsic-commands` option: a bit for each of [`NAMES`].
#[derive(Clone, Copy)]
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

/// A `.program` that is collecting lines.
pub struct Programming {
    object: ObjId,
    verb: Str,
    /// None once it has grown too long.
    source: Option<Vec<u8>>,
}

/// Returns false if the command is not an intrinsic one for this player.
pub(crate) fn run_intrinsic(vm: &mut Vm, player: ObjId, command: &Command) -> bool {
    let Some(index) = index_of(&command.verb) else { return false };
    let (world, scheduler) = split(vm);
    let Some(terminal) =
        scheduler.terminals.get_mut(&player).filter(|terminal| terminal.intrinsics.has(index))
    else {
        return false;
    };
    match NAMES[index] {
        "PREFIX" | "OUTPUTPREFIX" => terminal.prefix = command.argstr.clone(),
        "SUFFIX" | "OUTPUTSUFFIX" => terminal.suffix = command.argstr.clone(),
        _ if !world.is_programmer(player) => return false,
        _ => {
            let target = match &command.args[..] {
                [Value::Str(reference)] => find_verb_for_programming(world, player, reference),
                _ => Err(Str::new("Usage:  .program object:verb")),
            };
            let message = target.map(|VerbToProgram { object, name, greeting, .. }| {
                if world.dialect().logs_code_changes() {
                    tracing::info!(
                        "CODE_CHANGE: {} set verb #{object}:{name} via .PROGRAM",
                        describe(world, player)
                    );
                }
                terminal.programming =
                    Some(Box::new(Programming { object, verb: name, source: Some(Vec::new()) }));
                greeting
            });
            scheduler.notify(player, &message.unwrap_or_else(|refusal| refusal));
        }
    }
    true
}

/// Returns false if the player is not in the middle of `.program`.
pub(crate) fn continue_programming(vm: &mut Vm, player: ObjId, line: &[u8]) -> bool {
    let Some(terminal) = scheduler(vm).terminals.get_mut(&player) else { return false };
    let Some(mut programming) = terminal.programming.take() else { return false };
    if line == b"." {
        for message in install(vm, *programming) {
            scheduler(vm).notify(player, &message);
        }
    } else {
        programming.source.take_if(|source| source.len() + line.len() >= MAX_PROGRAM_BYTES);
        programming.source.iter_mut().for_each(|source| source.extend(line.iter().chain(b"\n")));
        terminal.programming = Some(programming);
    }
    true
}

/// Compiles and stores the program, and gives the lines to show.
fn install(vm: &mut Vm, programming: Programming) -> Vec<Str> {
    let Programming { object, verb, source } = programming;
    if !vm.world.valid(object) {
        return vec![Str::new("That object appears to have disappeared ...")];
    }
    let Some(index) = vm.world.find_defined_verb(object, &verb) else {
        return vec![Str::new("That verb appears to have disappeared ...")];
    };
    let too_long = || vec![Str::from(format!("The program is longer than {MAX_PROGRAM_BYTES} bytes."))];
    match source.ok_or_else(too_long).and_then(|source| compile(vm, &source)) {
        Ok(program) => {
            vm.world.set_verb_program(object, index, Rc::new(VerbProgram::from_syntax(program)));
            vec![Str::new("0 error(s)."), Str::new("Verb programmed.")]
        }
        Err(mut errors) => {
            errors.extend([format!("{} error(s).", errors.len()).into(), Str::new("Verb not programmed.")]);
            errors
        }
    }
}

/// [`Vm::parse`], with the messages as players see them.
pub fn compile(vm: &Vm, source: &[u8]) -> Result<Program, Vec<Str>> {
    vm.parse(source).map_err(|errors| errors.iter().map(|error| error.to_string().into()).collect())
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
        None => Matcher::default().find(world, player, object_name),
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
