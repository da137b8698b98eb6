//! Waifs inside waifs. None may contain itself, since reference counts would never free it.

use foldhash::HashSet;
use stampede_value::{Value, Waif};

/// Calls `found` with each waif that is in the value but not inside another waif. `seen` holds the
/// addresses of shared lists and maps that have been searched already.
pub(crate) fn for_each_outer_waif(value: &Value, seen: &mut HashSet<usize>, mut found: impl FnMut(&Waif)) {
    let is_container = |value: &&Value| matches!(value, Value::List(_) | Value::Map(_) | Value::Waif(_));
    let mut pending = Vec::new();
    let mut next = Some(value);
    while let Some(value) = next {
        match value {
            Value::Waif(waif) => found(waif),
            Value::List(list) if list.ref_count() == 1 || seen.insert(list.address()) => {
                pending.extend(list.iter().filter(is_container));
            }
            Value::Map(map) if map.ref_count() == 1 || seen.insert(map.address()) => {
                pending.extend(map.keys().chain(map.values()).filter(is_container));
            }
            _ => {}
        }
        next = pending.pop();
    }
}

/// Only a waif that was once put inside another can be found deep in a nest. So building a linked
/// list of waifs takes constant time a link, from either end.
#[inline]
pub(crate) fn would_contain_itself(waif: &Waif, value: &Value) -> bool {
    match value {
        Value::List(list) if list.is_flat() => false,
        Value::Waif(inner) if inner != waif && !waif.is_nested.get() => {
            inner.is_nested.set(true);
            false
        }
        Value::List(_) | Value::Map(_) | Value::Waif(_) => is_inside(waif, value),
        _ => false,
    }
}

fn is_inside(waif: &Waif, value: &Value) -> bool {
    let search_deeply = waif.is_nested.get();
    let (mut containers, mut visited) = (HashSet::default(), HashSet::default());
    let mut pending = Vec::new();
    for_each_outer_waif(value, &mut containers, |inner| {
        inner.is_nested.set(true);
        pending.push(inner.clone());
    });
    while let Some(inner) = pending.pop() {
        if inner == *waif {
            return true;
        }
        if search_deeply && visited.insert(inner.serial()) {
            for (_, value) in inner.properties.borrow().iter() {
                for_each_outer_waif(value, &mut containers, |deeper| pending.push(deeper.clone()));
            }
        }
    }
    false
}
