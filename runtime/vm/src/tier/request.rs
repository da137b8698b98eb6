//! A copy of everything needed to compile one entry point, for another thread.
//!
//! The addresses in it are only for the machine code. Those of an inlined verb or a callee are good while the
//! machine code lists the assumption that came with it.

use stampede_lang::ast::Predefined;
use stampede_value::{ObjId, Value};
use stampede_world::{PropertyRoute, SlotRoute};

use super::feedback::{ProfiledInstruction, ProfiledScatter, TypeSet};
use super::recovery::Recovery;
use crate::bytecode::{Instruction, Operand, Place, Scope, Update};
use crate::signature::{ArgType, Reach};

/// Names one of the assumptions that the VM offered with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AssumptionId(pub(crate) usize);

pub struct Request {
    /// The one to compile, then those to inline.
    pub verbs: Vec<VerbCopy>,
    pub entry_point: usize,
    pub start: usize,
    /// The types that each live register has had at the entry point, from the first variable on.
    pub entry_types: Vec<TypeSet>,
    /// These two are set if they have always been the same at the entry point.
    pub programmer: Option<ObjId>,
    pub argument_count: Option<usize>,
    /// The objects that the verbs name, and their owners.
    pub objects: Vec<ObjectFacts>,
    /// Compile the paths that have never run, too.
    pub everything: bool,
    /// Guess the types of operations that have never run.
    pub guess: bool,
    pub settings: Settings,
}

/// What all machine code is compiled for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub string_length: usize,
    pub list_length: usize,
    pub list_bytes: usize,
    /// Tracebacks carry each frame's variables.
    pub shows_variables: bool,
    /// A profiler is counting calls and ticks.
    pub is_metered: bool,
    pub floors_modulus: bool,
    pub iterates_strings: bool,
    pub promotes_numbers: bool,
    pub tick_floor_address: usize,
    pub single_byte_table: usize,
}

pub struct VerbCopy {
    /// Such as `#1:look`.
    pub label: String,
    pub listing: Option<String>,
    pub instructions: Vec<ProfiledInstruction>,
    pub instructions_address: usize,
    pub code_address: usize,
    pub constants: Vec<Constant>,
    pub operands: Vec<Operand>,
    pub places: Vec<Place>,
    pub scopes: Vec<Scope>,
    pub scatters: Vec<ProfiledScatter>,
    pub updates: Vec<Update>,
    /// By site.
    pub properties: Vec<PropertyFacts>,
    /// These three are by instruction, in order.
    pub calls: Vec<(usize, CallFacts)>,
    pub builtins: Vec<(usize, BuiltinFacts)>,
    pub recoveries: Vec<(usize, Recovery)>,
    /// Each loop's head, and the position after its back edge.
    pub loop_ends: Vec<(usize, usize)>,
    pub variables_end: u32,
    pub frame_size: u32,
    pub debug: bool,
    /// The registers of `player`, `argstr` and its kin where the verb assigns them, since callees then read those.
    pub inherited: Vec<(Predefined, Operand)>,
}

impl VerbCopy {
    pub fn operand_list(&self, instruction: &Instruction) -> &[Operand] {
        let start = if instruction.count == 0 { 0 } else { instruction.target as usize };
        &self.operands[start..][..instruction.count.into()]
    }

    pub fn instruction_address(&self, index: usize) -> usize {
        self.instructions_address + index * size_of::<ProfiledInstruction>()
    }

    pub fn call(&self, index: usize) -> Option<&CallFacts> {
        at_instruction(&self.calls, index)
    }

    pub fn builtin(&self, index: usize) -> Option<&BuiltinFacts> {
        at_instruction(&self.builtins, index)
    }

    pub fn recovery(&self, index: usize) -> Option<Recovery> {
        at_instruction(&self.recoveries, index).copied()
    }
}

fn at_instruction<T>(facts: &[(usize, T)], index: usize) -> Option<&T> {
    facts.binary_search_by_key(&index, |(at, _)| *at).ok().map(|found| &facts[found].1)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Constant {
    pub tag: u64,
    pub payload: u64,
    /// That of a string or a list.
    pub length: u32,
    /// That of a string.
    pub first_byte: u8,
    /// What [`Value::bytes`] gives.
    pub bytes: u32,
}

impl Constant {
    pub fn of(value: &Value) -> Constant {
        let payload = match value {
            Value::Bool(truth) => u64::from(*truth),
            Value::Unbound => 0,
            // SAFETY: every other value's second word is initialised.
            _ => unsafe { *std::ptr::from_ref(value).cast::<u64>().add(1) },
        };
        let length = value.as_str().map(|text| text.len()).or(value.as_list().map(|list| list.len()));
        Constant {
            tag: value.tag(),
            payload,
            length: length.unwrap_or(0) as u32,
            first_byte: value.as_str().and_then(|text| text.first().copied()).unwrap_or(0),
            bytes: value.bytes() as u32,
        }
    }
}

#[derive(Clone, Copy)]
pub struct ObjectFacts {
    pub id: ObjId,
    pub address: usize,
    pub class: u64,
    pub is_wizard: bool,
    pub assumption: AssumptionId,
}

pub struct PropertyFacts {
    pub site_address: usize,
    pub route: Option<PropertyRoute>,
    /// The slot in the classes of waifs, and the key of their own values.
    pub waif_route: Option<(SlotRoute, u64)>,
    /// False for a built-in property.
    pub is_ordinary: bool,
    /// A layout that is known to lack an ordinary property.
    pub lacking_layout: u64,
    /// What the site gives on `#0`, if that is an object that has stayed the same.
    pub on_system: Option<(ObjId, AssumptionId)>,
}

#[derive(Default)]
pub struct CallFacts {
    /// None where the name is computed, and for `pass()`.
    pub selector_address: Option<usize>,
    /// For `pass()`, the address of the callee that it has been made from.
    pub passes_from: Option<usize>,
    pub has_one_class: bool,
    /// Whether it has reached nothing but its targets.
    pub is_complete: bool,
    /// The commonest first.
    pub targets: Vec<Target>,
}

pub struct Target {
    pub callee: CalleeFacts,
    /// One class of objects that find it.
    pub class: Option<u64>,
    pub assumption: AssumptionId,
    /// Its index in [`Request::verbs`], if it is to be inlined.
    pub inlined: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct CalleeFacts {
    pub address: usize,
    pub code_address: usize,
    pub owner: ObjId,
    pub verb_variable: Constant,
}

#[derive(Clone, Copy)]
pub struct BuiltinFacts {
    pub name: &'static str,
    pub min_args: usize,
    pub max_args: Option<usize>,
    pub types: &'static [ArgType],
    pub result: TypeSet,
    pub reach: Reach,
    /// The address of its [`DirectFn`](crate::abi::DirectFn).
    pub direct: Option<usize>,
    /// Then none of the above holds, since a verb may run in its place.
    pub is_protected: bool,
}

impl Request {
    /// The instructions of all its verbs.
    pub(crate) fn size(&self) -> usize {
        self.verbs.iter().map(|verb| verb.instructions.len()).sum()
    }
}
