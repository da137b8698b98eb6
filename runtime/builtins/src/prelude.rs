//! What a family of built-ins imports.

pub(crate) use stampede_engine::Host;
pub(crate) use stampede_value::{Error, List, Map, Str, Type, Value};
pub(crate) use stampede_vm::{Reach, Stop, Vm};

pub(crate) use crate::checks::*;
pub(crate) use crate::declare::builtins;
pub(crate) use crate::parameters::*;
