//! Maps.

use crate::prelude::*;

fn check_key(key: &Value) -> Result<(), Error> {
    if matches!(key, Value::List(_) | Value::Map(_) | Value::Anon(_)) { Err(Error::Type) } else { Ok(()) }
}

fn look_up<'a>(map: &'a Map, key: &Value, case_matters: bool) -> Option<&'a Value> {
    map.entry(key).filter(|(stored, _)| !case_matters || stored.equals(key, true)).map(|(_, value)| value)
}

builtins!(
    /// The map's keys, in order.
    #[builtin(toaststunt)]
    fn mapkeys(_: &Vm, map: &Map) -> List {
        map.key_list()
    }

    /// The map's values in the order of their keys, or those of the given keys, spelt in the same case.
    #[builtin(toaststunt)]
    fn mapvalues(vm: &Vm, map: &Map, keys: &[Value]) -> Result<List, Stop> {
        if keys.is_empty() {
            return Ok(map.value_list());
        }
        let mut values = List::with_capacity(keys.len());
        for key in keys {
            push(vm, &mut values, look_up(map, key, true).ok_or(Error::Range)?.clone())?;
        }
        Ok(values)
    }

    /// Whether the map has the key.
    #[builtin(toaststunt)]
    fn maphaskey(_: &Vm, map: &Map, key: &Value, case_matters: Option<Flag>) -> Result<bool, Error> {
        check_key(key)?;
        Ok(look_up(map, key, is_set(case_matters)).is_some())
    }

    /// The map without a key, or without each of a list of keys. A missing key raises `E_RANGE`.
    #[builtin(toaststunt)]
    fn mapdelete(vm: &Vm, map: &Map, key: &Value) -> Result<Map, Stop> {
        check_arguments(vm, Value::from(map.clone()).bytes() + key.bytes())?;
        let mut smaller = map.clone();
        let Value::List(keys) = key else {
            check_key(key)?;
            smaller.remove(key).ok_or(Error::Range)?;
            return Ok(smaller);
        };
        for key in keys {
            vm.check_time()?;
            check_key(key)?;
            if smaller.remove(key).is_none() {
                let message = [b"Key ", key.to_literal().as_bytes(), b" not found in map"].concat();
                return Err(raise(Error::Range, message, key.clone()));
            }
        }
        Ok(smaller)
    }
);
