//! Where the predefined variables are, and the values of those that never change.

use stampede_lang::ast::Predefined;
use stampede_value::{Type, Value};

use super::instruction::Operand;

/// A frame's header comes first, and starts with these two.
pub const THIS: Operand = Operand::register(0);
pub const PLAYER: Operand = Operand::register(size_of::<Value>() as u32);
/// The offset just past the header.
pub const VARIABLES_START: u32 = 96;

/// Those that describe the command that a task began with. A callee inherits them.
pub(crate) const COMMAND_VARIABLES: [Predefined; 6] = {
    use Predefined::{ArgStr, Dobj, DobjStr, Iobj, IobjStr, PrepStr};
    [ArgStr, Dobj, DobjStr, PrepStr, Iobj, IobjStr]
};

/// The value of a predefined variable that is the same in every verb.
pub fn type_constant(variable: Predefined) -> Option<Value> {
    let named = match variable {
        Predefined::Num | Predefined::Int => Type::Int,
        Predefined::Obj => Type::Obj,
        Predefined::Str => Type::Str,
        Predefined::List => Type::List,
        Predefined::Err => Type::Err,
        Predefined::Float => Type::Float,
        Predefined::Map => Type::Map,
        Predefined::Anon => Type::Anon,
        Predefined::Waif => Type::Waif,
        Predefined::Bool => Type::Bool,
        Predefined::True | Predefined::False => return Some(Value::Bool(variable == Predefined::True)),
        _ => return None,
    };
    Some(Value::Int(named.code()))
}
