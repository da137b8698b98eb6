//! Building, searching and rearranging lists.

use stampede_vm::Limits;

use crate::prelude::*;

fn check_call(vm: &Vm, list: &List, other_argument: &Value) -> Result<(), Stop> {
    check_arguments(vm, Limits::LIST_OVERHEAD + list.item_bytes() + other_argument.bytes())
}

/// The list itself, if it is not too large to be passed beside `other_argument`.
fn unchanged(vm: &Vm, list: &List, other_argument: &Value) -> Result<List, Stop> {
    check_call(vm, list, other_argument).map(|()| list.clone())
}

/// A new list with `item` in place of `list[from..to]`. Its size is checked before it is made.
fn spliced(vm: &Vm, list: &List, from: usize, to: usize, item: Option<&Value>) -> Result<List, Stop> {
    let length = list.len() - (to - from) + usize::from(item.is_some());
    // The arguments are never smaller than the result.
    check_call(vm, list, item.unwrap_or(&Value::ZERO))?;
    if to == from {
        check_list(vm, length, 0)?;
    }
    let mut result = List::with_capacity(length);
    if from == list.len() {
        result.append(list);
    } else {
        result.extend_from_slice(&list[..from]);
    }
    result.extend(item.cloned());
    result.extend_from_slice(&list[to..]);
    Ok(result)
}

/// Puts `item` after the first `count` items, or at the nearer end if there is no such place.
fn inserted(vm: &Vm, list: &List, count: i64, item: &Value) -> Result<List, Stop> {
    let offset = count.clamp(0, list.len() as i64) as usize;
    spliced(vm, list, offset, offset, Some(item))
}

fn offset_in(length: usize, index: i64) -> Result<usize, Error> {
    if (1..=length as i64).contains(&index) { Ok(index as usize - 1) } else { Err(Error::Range) }
}

fn item_of(row: &Value, index: i64) -> Result<Value, Error> {
    match row {
        Value::List(list) => Ok(list[offset_in(list.len(), index)?].clone()),
        Value::Str(text) => Ok(Str::from_byte(text[offset_in(text.len(), index)?]).into()),
        _ => Err(Error::InvArg),
    }
}

fn positive_index(index: &Value) -> Result<i64, Error> {
    match index {
        Value::Int(index @ 1..) => Ok(*index),
        Value::Int(_) => Err(Error::Range),
        _ => Err(Error::InvArg),
    }
}

builtins!(
    /// The list with `item` added at the end, unless it is already there.
    fn setadd(vm: &Vm, list: &List, item: &Value) -> Result<List, Stop> {
        match list.position(item, false) {
            Some(_) => unchanged(vm, list, item),
            None => inserted(vm, list, i64::MAX, item),
        }
    }

    /// The list without the first occurrence of `item`.
    fn setremove(vm: &Vm, list: &List, item: &Value) -> Result<List, Stop> {
        match list.position(item, false) {
            Some(offset) => spliced(vm, list, offset, offset + 1, None),
            None => unchanged(vm, list, item),
        }
    }

    /// The list with `item` added after `index`, or at the end.
    fn listappend(vm: &Vm, list: &List, item: &Value, index: Option<i64>) -> Result<List, Stop> {
        inserted(vm, list, index.unwrap_or(i64::MAX), item)
    }

    /// The list with `item` added before `index`, or at the start.
    fn listinsert(vm: &Vm, list: &List, item: &Value, index: Option<i64>) -> Result<List, Stop> {
        inserted(vm, list, index.unwrap_or(1).saturating_sub(1), item)
    }

    /// The list without the item at `index`.
    fn listdelete(vm: &Vm, list: &List, index: i64) -> Result<List, Stop> {
        let offset = offset_in(list.len(), index)?;
        spliced(vm, list, offset, offset + 1, None)
    }

    /// The list with `item` in place of the one at `index`.
    fn listset(vm: &Vm, list: &List, item: &Value, index: i64) -> Result<List, Stop> {
        let offset = offset_in(list.len(), index)?;
        spliced(vm, list, offset, offset + 1, Some(item))
    }

    /// The index of `item` in a list or among a map's values, or 0. Case matters by default.
    #[builtin(toaststunt)]
    fn is_member(
        _: &Vm,
        item: &Value,
        collection: &Value,
        case_matters: Option<Flag>,
    ) -> Result<usize, Error> {
        let case_matters = case_matters.is_none_or(|flag| flag.0);
        let found = match collection {
            Value::List(list) => list.position(item, case_matters),
            Value::Map(map) => map.values().position(|value| value.equals(item, case_matters)),
            _ => return Err(Error::InvArg),
        };
        Ok(found.map_or(0, |offset| offset + 1))
    }

    /// The index of `item` in the list, or 0. Unlike `in`, it tells capital letters from small ones.
    #[builtin(lambdamoo, name = "is_member")]
    fn is_list_member(_: &Vm, item: &Value, list: &List) -> usize {
        list.position(item, true).map_or(0, |offset| offset + 1)
    }

    /// A list or string backwards.
    #[builtin(toaststunt)]
    fn reverse(_: &Vm, sequence: &Value) -> Result<Value, Error> {
        match sequence {
            Value::List(list) => {
                let mut reversed = list.clone();
                reversed.reverse();
                Ok(reversed.into())
            }
            Value::Str(text) => {
                let mut reversed = text.clone();
                reversed.bytes_mut().reverse();
                Ok(reversed.into())
            }
            _ => Err(Error::InvArg),
        }
    }

    /// One column of a list of rows: the item at `index`, 1 by default, of each list or string. A list of
    /// indexes gives a list for each row. A string is a key into rows that are maps; a row without it gives
    /// `default`, or is left out.
    #[builtin(toaststunt)]
    fn slice(vm: &Vm, rows: &List, index: Option<&Value>, default: Option<&Value>) -> Result<List, Stop> {
        if let Value::Int(index @ 1..) = *index.unwrap_or(&Value::Int(1))
            && let at = index as usize - 1
            && rows.iter().all(|row| row.as_list().is_some_and(|row| at < row.len()))
        {
            return Ok(List::from_fn(rows.len(), |row| {
                rows[row].as_list().map_or(Value::ZERO, |row| row[at].clone())
            }));
        }
        let mut column = List::with_capacity(rows.len());
        match index.unwrap_or(&Value::Int(1)) {
            key @ Value::Str(_) => {
                for row in rows {
                    if let Some(item) = row.as_map().ok_or(Error::InvArg)?.get(key).or(default) {
                        push(vm, &mut column, item.clone())?;
                    }
                }
            }
            Value::List(indexes) => {
                let indexes = indexes.iter().map(positive_index).collect::<Result<Vec<_>, _>>()?;
                if indexes.is_empty() {
                    return Err(Error::Range.into());
                }
                for row in rows {
                    let items: Result<List, _> = indexes.iter().map(|index| item_of(row, *index)).collect();
                    push(vm, &mut column, items?.into())?;
                }
            }
            index => {
                let index = positive_index(index)?;
                for row in rows {
                    column.push(item_of(row, index)?);
                }
            }
        }
        Ok(column)
    }
);
