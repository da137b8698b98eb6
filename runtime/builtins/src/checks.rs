//! Permissions, errors and size limits, as every family needs them.

use stampede_value::{Error, List, Map, Str, Value};
use stampede_vm::{Stop, Vm};

use crate::parameters::Obj;

#[inline]
pub(crate) fn require_wizard(vm: &Vm) -> Result<(), Error> {
    if vm.world.is_wizard(vm.programmer()) { Ok(()) } else { Err(Error::Perm) }
}

#[inline]
pub(crate) fn require_self_or_wizard(vm: &Vm, who: Obj) -> Result<(), Error> {
    if vm.world.acts_for(vm.programmer(), who.0) { Ok(()) } else { Err(Error::Perm) }
}

/// One of `$server_options`, through a cache of its own.
macro_rules! server_option {
    ($vm:expr, $name:literal) => {{
        thread_local!(static SITE: stampede_world::PropSite = stampede_world::PropSite::new($name.into()));
        SITE.with(|site| $vm.world.server_option_at(site))
    }};
}

pub(crate) use server_option;

#[cold]
pub(crate) fn raise(code: Error, message: impl AsRef<[u8]>, value: impl Into<Value>) -> Stop {
    Stop::raise(code, message, value.into())
}

/// How ToastStunt's built-ins that may run on another thread report a failure.
pub(crate) fn error_map(code: Error, message: &str) -> Value {
    Map::from_iter([("error", code.into()), ("message", message.into())]).into()
}

/// The operating system's words, without the number that Rust adds.
pub(crate) fn system_message(cause: &std::io::Error) -> String {
    let mut text = cause.to_string();
    text.truncate(text.find(" (os error").unwrap_or(text.len()));
    text
}

#[inline]
pub(crate) fn check_string(vm: &Vm, length: usize) -> Result<(), Stop> {
    vm.limits.check_string(length).map_err(|_| vm.too_big())
}

#[inline]
pub(crate) fn check_list(vm: &Vm, length: usize, item_bytes: usize) -> Result<(), Stop> {
    vm.limits.check_list(length, item_bytes).map_err(|_| vm.too_big())
}

#[inline]
pub(crate) fn check_arguments(vm: &Vm, bytes: usize) -> Result<(), Stop> {
    vm.limits.check_arguments(bytes).map_err(|_| vm.too_big())
}

/// Adds to a string, unless that would pass the limit.
#[inline(always)]
pub(crate) fn append(vm: &Vm, text: &mut Str, bytes: &[u8]) -> Result<(), Stop> {
    check_string(vm, text.len() + bytes.len())?;
    text.push(bytes);
    Ok(())
}

/// Adds to a list, unless that would pass the limit.
#[inline(always)]
pub(crate) fn push(vm: &Vm, list: &mut List, item: Value) -> Result<(), Stop> {
    check_list(vm, list.len() + 1, list.item_bytes() + item.bytes())?;
    list.push(item);
    Ok(())
}

pub(crate) fn collect_list(vm: &Vm, items: impl IntoIterator<Item = Value>) -> Result<List, Stop> {
    let mut list = List::new();
    items.into_iter().try_for_each(|item| push(vm, &mut list, item))?;
    Ok(list)
}
