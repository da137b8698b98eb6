//! The Rust types that built-ins take and give, and the MOO types they stand for.

use stampede_engine::Host;
use stampede_value::{Error, List, Map, ObjId, Str, Type, Value};
use stampede_vm::tier::TypeSet;
use stampede_vm::{ArgType, BuiltinResult, Stop};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arity {
    Required,
    Optional,
    Rest,
    /// Not an argument, but the host. It comes first.
    Host,
}

/// An object number, which as a plain `ObjId` could not be told from an integer.
#[derive(Clone, Copy)]
pub(crate) struct Obj(pub ObjId);

/// An object number in LambdaMOO. ToastStunt lets anything through, for the sake of anonymous objects.
#[derive(Clone, Copy)]
pub(crate) struct AnyObject<'a>(pub &'a Value);

/// An integer or a float.
#[derive(Clone, Copy)]
pub(crate) struct Number<'a>(pub &'a Value);

/// The truth of an argument that must be an integer. A `bool` parameter takes any value.
#[derive(Clone, Copy)]
pub(crate) struct Flag(pub bool);

#[inline]
pub(crate) fn is_set(flag: Option<Flag>) -> bool {
    flag.is_some_and(|flag| flag.0)
}

/// What is left for a built-in's parameters to take.
pub(crate) struct Supply<'a> {
    pub host: Option<&'a mut Host>,
    pub arguments: &'a [Value],
}

pub(crate) trait Parameter<'a>: Sized {
    const TYPE: ArgType;
    const LAMBDAMOO_TYPE: ArgType = Self::TYPE;
    const ARITY: Arity = Arity::Required;
    const IS_READ_ONLY: bool = true;

    /// Takes its value from the front of the arguments, which the VM has checked already.
    fn take(supply: &mut Supply<'a>) -> Result<Self, Error>;
}

macro_rules! parameters {
    ($($type:ty: $kind:expr $(, or $lambdamoo:expr)? => |$value:ident| $read:expr;)*) => {$(
        impl<'a> Parameter<'a> for $type {
            const TYPE: ArgType = $kind;
            $(const LAMBDAMOO_TYPE: ArgType = $lambdamoo;)?

            #[inline]
            fn take(supply: &mut Supply<'a>) -> Result<Self, Error> {
                let $value = supply.arguments.split_off_first().ok_or(Error::Args)?;
                $read.ok_or(Error::Type)
            }
        }
    )*};
}

parameters! {
    &'a Value: ArgType::Any => |value| Some(value);
    bool: ArgType::Any => |value| Some(value.is_true());
    AnyObject<'a>: ArgType::Any, or ArgType::Only(Type::Obj) => |value| Some(AnyObject(value));
    Number<'a>: ArgType::Number => |value| Some(Number(value));
    Flag: ArgType::Only(Type::Int) => |value| Some(Flag(value.is_true()));
    i64: ArgType::Only(Type::Int) => |value| value.as_int();
    f64: ArgType::Only(Type::Float) => |value| value.as_float();
    Obj: ArgType::Only(Type::Obj) => |value| value.as_obj().map(Obj);
    &'a Str: ArgType::Only(Type::Str) => |value| value.as_str();
    &'a List: ArgType::Only(Type::List) => |value| value.as_list();
    &'a Map: ArgType::Only(Type::Map) => |value| value.as_map();
}

impl<'a, T: Parameter<'a>> Parameter<'a> for Option<T> {
    const TYPE: ArgType = T::TYPE;
    const LAMBDAMOO_TYPE: ArgType = T::LAMBDAMOO_TYPE;
    const ARITY: Arity = Arity::Optional;

    #[inline]
    fn take(supply: &mut Supply<'a>) -> Result<Self, Error> {
        if supply.arguments.is_empty() { Ok(None) } else { T::take(supply).map(Some) }
    }
}

impl<'a> Parameter<'a> for &'a [Value] {
    const TYPE: ArgType = ArgType::Any;
    const ARITY: Arity = Arity::Rest;

    #[inline]
    fn take(supply: &mut Supply<'a>) -> Result<Self, Error> {
        Ok(std::mem::take(&mut supply.arguments))
    }
}

impl<'a> Parameter<'a> for &'a mut Host {
    const TYPE: ArgType = ArgType::Any;
    const ARITY: Arity = Arity::Host;
    const IS_READ_ONLY: bool = false;

    #[inline]
    fn take(supply: &mut Supply<'a>) -> Result<Self, Error> {
        Ok(supply.host.take().expect("a built-in names the host once"))
    }
}

impl<'a> Parameter<'a> for &'a Host {
    const TYPE: ArgType = ArgType::Any;
    const ARITY: Arity = Arity::Host;

    #[inline]
    fn take(supply: &mut Supply<'a>) -> Result<Self, Error> {
        <&mut Host>::take(supply).map(|host| &*host)
    }
}

pub(crate) trait Returned {
    const TYPES: TypeSet;

    fn into_result(self) -> BuiltinResult;
}

const fn only(kind: Type) -> TypeSet {
    1 << kind as u32
}

macro_rules! returned {
    ($($type:ty: $types:expr => $convert:expr;)*) => {$(
        impl Returned for $type {
            const TYPES: TypeSet = $types;

            #[inline]
            fn into_result(self) -> BuiltinResult {
                Ok($convert(self))
            }
        }
    )*};
}

returned! {
    Value: TypeSet::MAX => Value::from;
    i64: only(Type::Int) => Value::from;
    usize: only(Type::Int) => Value::from;
    f64: only(Type::Float) => Value::from;
    Str: only(Type::Str) => Value::from;
    List: only(Type::List) => Value::from;
    Map: only(Type::Map) => Value::from;
    bool: only(Type::Int) => Value::flag;
    (): only(Type::Int) => |()| Value::ZERO;
    Obj: only(Type::Obj) => |object: Obj| Value::Obj(object.0);
}

impl<T: Returned, E: Into<Stop>> Returned for Result<T, E> {
    const TYPES: TypeSet = T::TYPES;

    #[inline]
    fn into_result(self) -> BuiltinResult {
        self.map_err(Into::into)?.into_result()
    }
}
