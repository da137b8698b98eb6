//! `object_bytes()`. Cores charge quota by it, so it gives the old server's figure and not our own.

use stampede_lang::classic::{self, Encoding};
use stampede_value::Dialect;
use stampede_world::{Object, Verb, VerbProgram};

use super::listings::syntax_of;
use super::*;
use crate::values::conversions::value_bytes;

/// Without the record of its main vector.
const PROGRAM_RECORD: usize = 80;
const VECTOR_RECORD: usize = 24;
const POINTER: usize = 8;

/// The sizes of an old server's records, as built for a 64-bit machine.
struct RecordSizes {
    object: usize,
    verb: usize,
    definition: usize,
    /// A property of an object, with a value that needs no more room than an integer.
    slot: usize,
}

impl RecordSizes {
    fn of(dialect: Dialect) -> Self {
        dialect.pick(
            Self { object: 88, verb: 32, definition: 16, slot: 24 },
            Self { object: 160, verb: 40, definition: 16, slot: 32 },
        )
    }
}

fn program_bytes(vm: &Vm, program: &VerbProgram) -> usize {
    *program.bytes.get_or_init(|| {
        let Some(syntax) = syntax_of(vm, program) else { return 0 };
        let compiled = classic::compile(&syntax, Encoding::of(vm.dialect()));
        let vectors = compiled.vectors.iter().map(|vector| VECTOR_RECORD + vector.size() as usize);
        let literals = compiled.literals.iter().map(|literal| value_bytes(vm, literal));
        let names = syntax.variables.iter().map(|name| POINTER + name.len() + 1);
        PROGRAM_RECORD + vectors.chain(literals).chain(names).sum::<usize>()
    })
}

/// What an object adds to `object_bytes()` apart from its verbs, if all its values are integers.
pub fn record_bytes(vm: &Vm, object: &Object) -> usize {
    let sizes = RecordSizes::of(vm.dialect());
    let definitions = object.property_names().map(|name| sizes.definition + name.len() + 1);
    sizes.object + object.name().len() + 1 + sizes.slot * object.property_count() + definitions.sum::<usize>()
}

/// What a verb adds to `object_bytes()`.
pub fn verb_bytes(vm: &Vm, verb: &Verb) -> usize {
    let code = verb.program.as_ref().map_or(0, |program| program_bytes(vm, program));
    RecordSizes::of(vm.dialect()).verb + verb.names.len() + 1 + code
}

builtins!(
    /// The memory that the old server would use for the object, with its verbs and property values. For
    /// wizards.
    fn object_bytes(vm: &Vm, object: AnyObject) -> Result<usize, Stop> {
        require_object(object.0)?;
        if vm.dialect().checks_wizard_before_measuring() {
            require_wizard(vm)?;
        }
        let object = vm.world.object_of(object.0).ok_or(Error::InvInd)?;
        require_wizard(vm)?;
        let mut bytes = record_bytes(vm, object);
        for verb in object.verbs() {
            vm.check_time()?;
            bytes += verb_bytes(vm, verb);
        }
        for value in object.own_values() {
            vm.check_time()?;
            bytes = bytes.saturating_add(value_bytes(vm, value) - Value::ZERO.bytes());
        }
        Ok(bytes.min(i64::MAX as usize))
    }
);
