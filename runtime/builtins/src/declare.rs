//! The `builtins!` macro. A built-in is a typed function, and its signature, argument checks,
//! `function_info()` entry and reference text all come from that one declaration.

use stampede_value::{Dialect, Value};
use stampede_vm::abi::DirectFn;
use stampede_vm::tier::TypeSet;
use stampede_vm::{ArgType, Builtin, BuiltinResult, Continuation, Reach, Vm};

use crate::parameters::Arity;

/// Declares a family of built-ins as the module's `FAMILY`, which goes in [`crate::table::FAMILIES`].
///
/// ```ignore
/// builtins!(
///     /// What the reference page says.
///     #[builtin(toaststunt, name = "move")]
///     fn move_object(vm: &mut Vm, what: Obj, position: Option<i64>) -> Result<(), Stop> { .. }
/// );
/// ```
///
/// Parameter and result types are those of [`crate::parameters`]. One that needs the tasks, the connections or
/// the like takes `&Host` or `&mut Host` after the VM. The options are the methods of [`Declaration`].
macro_rules! builtins {
    // The server's one cast. The VM lies below the host's crate, and making it generic would have every
    // function that machine code calls be generic too.
    (@with_host $vm:ident, |$host:ident| $work:expr) => {
        $vm.with_host(|$vm, host| {
            let host: &mut dyn std::any::Any = host;
            let $host = host.downcast_mut::<stampede_engine::Host>().expect("built-ins run in an engine");
            $work
        })
    };
    (@option $declaration:ident, resume = $resume:expr) => {
        $declaration.resume(|vm, continuation, value| {
            builtins!(@with_host vm, |host| $resume(vm, host, continuation, value))
        })
    };
    (@option $declaration:ident, $option:ident $(= $setting:expr)?) => {
        $declaration.$option($($setting)?)
    };
    ($(
        $(#[doc = $doc:literal])*
        $(#[builtin($($option:ident $(= $setting:expr)?),* $(,)?)])?
        $visibility:vis fn $function:ident($vm:tt: $vm_type:ty $(, $parameter:ident: $type:ty)* $(,)?) -> $result:ty
        $body:block
    )*) => {
        $(
            $(#[doc = $doc])*
            #[inline]
            $visibility fn $function($vm: $vm_type $(, $parameter: $type)*) -> $result $body
        )*

        pub(crate) const FAMILY: &[$crate::declare::Declaration] = &[$({
            use $crate::parameters::{Arity, Returned, Supply};

            const PARAMETERS: &[(&str, Arity)] = &[$((stringify!($parameter), <$type as $crate::parameters::Parameter>::ARITY)),*];

            #[inline(always)]
            fn call(vm: &mut stampede_vm::Vm, mut _supply: Supply) -> stampede_vm::BuiltinResult {
                Returned::into_result($function(vm $(, <$type as $crate::parameters::Parameter>::take(&mut _supply)?)*))
            }

            #[inline(always)]
            fn with_arguments(vm: &mut stampede_vm::Vm, arguments: &[stampede_value::Value]) -> stampede_vm::BuiltinResult {
                match PARAMETERS {
                    [(_, Arity::Host), ..] => builtins!(@with_host vm, |host| call(vm, Supply { host: Some(host), arguments })),
                    _ => call(vm, Supply { host: None, arguments }),
                }
            }

            unsafe extern "C" fn direct(
                vm: &mut stampede_vm::Vm,
                first: *const stampede_value::Value,
                count: usize,
                programmer: stampede_value::ObjId,
            ) -> stampede_vm::abi::Parts {
                // SAFETY: passed on to the caller.
                unsafe { stampede_vm::abi::call_directly(vm, first, count, programmer, with_arguments) }
            }

            let is_read_only = <$vm_type as $crate::declare::VmAccess>::IS_READ_ONLY $(&& <$type as $crate::parameters::Parameter>::IS_READ_ONLY)*;
            let declaration = $crate::declare::Declaration {
                name: stringify!($function),
                manual: concat!($($doc, "\n"),*),
                parameters: PARAMETERS,
                lambdamoo_types: &[$(<$type as $crate::parameters::Parameter>::LAMBDAMOO_TYPE),*],
                toaststunt_types: &[$(<$type as $crate::parameters::Parameter>::TYPE),*],
                reach: if is_read_only { stampede_vm::Reach::Frameless } else { stampede_vm::Reach::World },
                result: <$result as Returned>::TYPES,
                function: with_arguments,
                direct: Some(direct),
                ..$crate::declare::Declaration::DEFAULTS
            };
            $($(let declaration = builtins!(@option declaration, $option $(= $setting)?);)*)?
            declaration.without_host().without_needless_entry()
        }),*];
    };
}

pub(crate) use builtins;

/// A built-in that takes `&Vm`, and at most `&Host`, is frameless unless its declaration says otherwise.
pub(crate) trait VmAccess {
    const IS_READ_ONLY: bool;
}

impl VmAccess for &Vm {
    const IS_READ_ONLY: bool = true;
}

impl VmAccess for &mut Vm {
    const IS_READ_ONLY: bool = false;
}

type Resume = fn(&mut Vm, Continuation, Value) -> BuiltinResult;

#[derive(Clone, Copy)]
pub(crate) struct Declaration {
    pub name: &'static str,
    pub manual: &'static str,
    pub parameters: &'static [(&'static str, Arity)],
    pub lambdamoo_types: &'static [ArgType],
    pub toaststunt_types: &'static [ArgType],
    pub function: fn(&mut Vm, &[Value]) -> BuiltinResult,
    pub direct: Option<DirectFn>,
    pub reach: Reach,
    pub result: TypeSet,
    pub resume: Option<Resume>,
    pub only_in: Option<Dialect>,
    pub kept_on_upgrade: bool,
    pub lambdamoo_arguments: usize,
}

impl Declaration {
    pub const DEFAULTS: Declaration = Declaration {
        name: "",
        manual: "",
        parameters: &[],
        lambdamoo_types: &[],
        toaststunt_types: &[],
        function: |_, _| Ok(Value::ZERO),
        direct: None,
        reach: Reach::World,
        result: 0,
        resume: None,
        only_in: None,
        kept_on_upgrade: false,
        lambdamoo_arguments: usize::MAX,
    };

    /// The MOO name, where it is not the function's.
    pub const fn name(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// It exists in this dialect only.
    pub const fn toaststunt(self) -> Self {
        Self { only_in: Some(Dialect::ToastStunt), ..self }
    }

    /// It exists in this dialect only.
    pub const fn lambdamoo(self) -> Self {
        Self { only_in: Some(Dialect::LambdaMoo), ..self }
    }

    /// ToastStunt lacks it, but it stays in that dialect so that upgraded worlds keep working.
    pub const fn kept_on_upgrade(self) -> Self {
        Self { kept_on_upgrade: true, ..self }
    }

    /// LambdaMOO's version takes only the first `count` parameters.
    pub const fn lambdamoo_arguments(self, count: usize) -> Self {
        Self { lambdamoo_arguments: count, ..self }
    }

    /// Where its parameters suggest another. See [`Reach`].
    pub const fn reach(self, reach: Reach) -> Self {
        Self { reach, ..self }
    }

    /// Only a frameless built-in is called directly, and leaving the others' entries out saves compiling them.
    pub const fn without_needless_entry(self) -> Self {
        Self { direct: if matches!(self.reach, Reach::Frameless) { self.direct } else { None }, ..self }
    }

    /// Leaves only the parameters that MOO code sees.
    pub const fn without_host(self) -> Self {
        match (self.parameters, self.lambdamoo_types, self.toaststunt_types) {
            ([(_, Arity::Host), parameters @ ..], [_, lambdamoo_types @ ..], [_, toaststunt_types @ ..]) => {
                Self { parameters, lambdamoo_types, toaststunt_types, ..self }
            }
            _ => self,
        }
    }

    /// Where it goes on after calling a verb. The function that the option names also takes the host.
    pub const fn resume(self, resume: Resume) -> Self {
        Self { resume: Some(resume), result: TypeSet::MAX, ..self }
    }

    pub fn exists_in(&self, dialect: Dialect) -> bool {
        self.kept_on_upgrade || self.only_in.is_none_or(|only| only == dialect)
    }

    pub fn parameters_in(&self, dialect: Dialect) -> &'static [(&'static str, Arity)] {
        &self.parameters[..self.parameters.len().min(dialect.pick(self.lambdamoo_arguments, usize::MAX))]
    }

    pub fn entry(&self, dialect: Dialect) -> Builtin {
        let parameters = self.parameters_in(dialect);
        let count = |wanted| parameters.iter().filter(|(_, arity)| *arity == wanted).count();
        let named = parameters.len() - count(Arity::Rest);
        Builtin {
            name: self.name,
            is_classic: crate::old_names::old_names(dialect).any(|name| name == self.name),
            min_args: count(Arity::Required),
            max_args: (named == parameters.len()).then_some(named),
            types: &dialect.pick(self.lambdamoo_types, self.toaststunt_types)[..named],
            function: self.function,
            direct: self.direct,
            reach: self.reach,
            result: self.result,
            resume: self.resume,
        }
    }
}
