//! The VM's functions that machine code calls by one general rule, and how each takes its operands.

use stampede_vm::abi::operators::{self, Edit};
use stampede_vm::abi::{calls, properties, values};
use stampede_vm::bytecode::Opcode;

use super::types::{self, TypeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Helper {
    CompareTexts,
    IsPartEqual,
    FindText,
    FindByte,
    StartsWith,
    Sublist,
    /// The same, where leaving it to an exit keeps nothing alive for longer.
    DeferredSublist,
    WithoutItem,
    Position,
    MapLength,
    MapItem,
    MapItemForText,
    StepThroughMap,
    Operator(Opcode),
    Edit(Edit),
    GetProperty,
    GetNamed,
    SetProperty {
        is_ordinary: bool,
    },
    SetNamed,
    FindVerb,
    FindNamedVerb,
    FindPass,
    CalleePlayer,
    Inherited,
    FirstCaller,
    ArgumentList,
    SomeArguments,
    IsWorthReclaiming,
    Fork,
    Meter,
    Catch,
    CatchWhole,
    WaifValue,
    SetWaifValue,
}

/// One parameter of the function. Those that stand for operands take them in order.
#[derive(Clone, Copy)]
pub enum Parameter {
    Vm,
    /// An operand's payload.
    Word,
    /// An operand's tag and payload.
    Parts,
    /// The address of two operands.
    Two,
    /// The address and the number of all the operands.
    All,
    /// Whether the first operand is handed over.
    IsGiven,
    /// [`Signature::detail`].
    Detail,
}

#[derive(Clone, Copy)]
pub enum Returns {
    Nothing,
    /// The payload of a value of this type.
    Word(TypeSet),
    /// Two words: the result, after the one that [`Op::FirstWord`](super::Op::FirstWord) gives.
    Pair,
    /// A value of these types, or a failure.
    Parts(TypeSet),
}

pub struct Signature {
    pub address: usize,
    pub parameters: &'static [Parameter],
    pub detail: u64,
    pub returns: Returns,
}

fn operator_types(op: Opcode) -> TypeSet {
    use Opcode::*;
    match op {
        Subtract | Multiply | Divide | Modulo | Power | Negate => types::INT | types::FLOAT,
        Index | First | Last | ForStart => types::ANY,
        _ => types::INT,
    }
}

fn edit_types(edit: Edit) -> TypeSet {
    match edit {
        Edit::Add => types::INT | types::FLOAT | types::SEQUENCE,
        Edit::Splice(_) | Edit::AppendToPart => types::LIST,
        Edit::Intrinsic(_) => types::LIST | types::MAP,
        Edit::Slice | Edit::SetIndex | Edit::SetRange => types::SEQUENCE | types::MAP,
    }
}

impl Helper {
    pub fn signature(self) -> Signature {
        use Parameter::{All, Detail, IsGiven, Parts, Two, Vm, Word};
        const INT: Returns = Returns::Word(types::INT);
        const LIST: Returns = Returns::Word(types::LIST);
        const ANY: Returns = Returns::Parts(types::ANY);
        const DONE: Returns = Returns::Parts(types::INT);
        let mut detail = 0;
        let (function, parameters, returns): (*const (), &[Parameter], Returns) = match self {
            Helper::CompareTexts => (values::compare_texts as _, &[Word, Word], INT),
            Helper::IsPartEqual => (values::is_part_equal as _, &[Word, Word, Word, Word], INT),
            Helper::FindText => (values::find_text as _, &[Word, Word, Word], INT),
            Helper::FindByte => (values::find_byte as _, &[Word, Word, Word], INT),
            Helper::StartsWith => (values::starts_with as _, &[Word, Word, Word], INT),
            Helper::Sublist | Helper::DeferredSublist => {
                (values::sublist as _, &[Word, Word, Word, IsGiven], LIST)
            }
            Helper::WithoutItem => (values::without_item as _, &[Word, Word, IsGiven], LIST),
            Helper::Position => (values::position as _, &[Word, Parts], INT),
            Helper::MapLength => (values::map_length as _, &[Word], INT),
            Helper::MapItem => (values::map_item as _, &[Word, Parts], INT),
            Helper::MapItemForText => (values::map_item_for_text as _, &[Word, Word], INT),
            Helper::StepThroughMap => (values::step_through_map as _, &[Word, Parts], Returns::Pair),
            Helper::Operator(op) => {
                let function = operators::operator(op).expect("it only computes a result");
                (function as _, &[Vm, Parts, Parts, Word], Returns::Parts(operator_types(op)))
            }
            Helper::Edit(edit) => {
                let function;
                (function, detail) = edit.function();
                (function as _, &[Vm, All, IsGiven, Detail], Returns::Parts(edit_types(edit)))
            }
            Helper::GetProperty => (properties::get as _, &[Vm, Parts, Word, Word], ANY),
            Helper::GetNamed => (properties::get_named as _, &[Vm, Parts, Parts, Word], ANY),
            Helper::SetProperty { .. } => (properties::set as _, &[Vm, Two, Word, Word], DONE),
            Helper::SetNamed => (properties::set_named as _, &[Vm, Two, Word, Word], DONE),
            Helper::FindVerb => (calls::find_verb as _, &[Vm, Word, Parts], INT),
            Helper::FindNamedVerb => (calls::find_named_verb as _, &[Vm, Word, Parts], INT),
            Helper::FindPass => (calls::find_pass as _, &[Vm, Word], INT),
            Helper::CalleePlayer => {
                (calls::callee_player as _, &[Vm, Word, Parts, Word], Returns::Word(types::OBJ))
            }
            Helper::Inherited => (calls::inherited as _, &[Word, Word], INT),
            Helper::FirstCaller => (calls::first_caller as _, &[Word], INT),
            Helper::ArgumentList => (calls::argument_list as _, &[Word], LIST),
            Helper::SomeArguments => (calls::some_arguments as _, &[Word, Word, Word], LIST),
            Helper::IsWorthReclaiming => (calls::is_worth_reclaiming as _, &[Word, Parts], INT),
            Helper::Fork => (calls::fork as _, &[Vm, Word, Parts], DONE),
            Helper::Meter => (calls::meter as _, &[Vm, Word, Word, Word], Returns::Nothing),
            Helper::CatchWhole => (calls::catch_whole as _, &[Vm, Word, Word], Returns::Parts(types::LIST)),
            Helper::WaifValue => (properties::waif_value as _, &[Word, Word], INT),
            Helper::SetWaifValue => (properties::set_waif_value as _, &[Vm, Word, Word, Parts], DONE),
            Helper::Catch => (calls::catch as _, &[Vm, Word, Word], INT),
        };
        Signature { address: function as usize, parameters, detail, returns }
    }
}
