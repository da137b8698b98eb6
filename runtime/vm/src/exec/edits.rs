//! The operations that give a changed copy of a list, string or map, in place where nothing else will read it.
//!
//! Each makes all of its checks before it takes its subject, so one that fails has changed nothing. Another operand
//! may be the same value as the subject, so each owns what it will add before it edits.

use std::ops::Range;

use stampede_value::{Error, List, Map, Str, Value};

use super::machine::Vm;
use crate::bytecode::Intrinsic;
use crate::limits::Limits;

type Edited = Result<Value, Error>;

/// The value that an edit changes.
pub(crate) trait Subject: Copy {
    fn get<'a>(self) -> &'a Value;

    /// Whether taking it may well give the only reference.
    fn may_be_unshared_text(self) -> bool;

    /// Moves it out if nothing will read it again, and otherwise shares it.
    fn take(self) -> Value;

    #[inline(always)]
    fn edited_list(self, edit: impl FnOnce(&mut List)) -> Value {
        let Value::List(mut list) = self.take() else { unreachable!("it was a list") };
        edit(&mut list);
        list.into()
    }

    #[inline(always)]
    fn edited_text(self, edit: impl FnOnce(&mut Str)) -> Value {
        let Value::Str(mut text) = self.take() else { unreachable!("it was a string") };
        edit(&mut text);
        text.into()
    }

    #[inline(always)]
    fn edited_map(self, edit: impl FnOnce(&mut Map)) -> Value {
        let Value::Map(mut map) = self.take() else { unreachable!("it was a map") };
        edit(&mut map);
        map.into()
    }
}

/// A value in memory that outlasts the edit. If it `is_given`, taking it leaves 0 there.
#[derive(Clone, Copy)]
pub(crate) struct Held {
    pub place: *mut Value,
    pub is_given: bool,
}

impl Subject for Held {
    #[inline(always)]
    fn get<'a>(self) -> &'a Value {
        // SAFETY: whoever made this keeps a value there.
        unsafe { &*self.place }
    }

    #[inline(always)]
    fn may_be_unshared_text(self) -> bool {
        self.is_given && self.get().as_str().is_some_and(|text| text.ref_count() == 1)
    }

    #[inline(always)]
    fn take(self) -> Value {
        // SAFETY: as for `get`.
        if self.is_given { unsafe { (*self.place).take() } } else { self.get().clone() }
    }
}

/// Turns a MOO index into an offset.
#[inline(always)]
pub(crate) fn offset(index: i64, length: usize) -> Result<usize, Error> {
    let offset = index.wrapping_sub(1) as usize;
    if offset < length { Ok(offset) } else { Err(Error::Range) }
}

/// `subject + more` for a string or a list. A string that must be copied gets `room` for more.
#[inline(always)]
pub(crate) fn concatenate(
    vm: &Vm,
    subject: impl Subject,
    more: &Value,
    room: impl FnOnce() -> usize,
) -> Edited {
    match (subject.get(), more) {
        (Value::Str(left), Value::Str(right)) => {
            vm.limits.check_string(left.len() + right.len())?;
            Ok(if left.is_empty() {
                right.clone().into()
            } else if !subject.may_be_unshared_text() || left.ptr_eq(right) {
                Str::concat_with_room(left, right, room().min(vm.limits.string_length)).into()
            } else {
                subject.edited_text(
                    #[inline(always)]
                    |text| text.push(right),
                )
            })
        }
        (Value::List(left), right) if vm.dialect().has_loose_operators() => {
            let right = right.as_list().cloned().unwrap_or_else(|| [right.clone()].into());
            vm.limits.check_list(left.len() + right.len(), left.item_bytes() + right.item_bytes())?;
            Ok(subject.edited_list(
                #[inline(always)]
                |list| list.append(&right),
            ))
        }
        _ => Err(Error::Type),
    }
}

#[inline(always)]
fn span(from: i64, to: i64, length: usize) -> Result<Range<usize>, Error> {
    if from > to { Ok(0..0) } else { Ok(offset(from, length)?..offset(to, length)? + 1) }
}

fn owned((key, value): (&Value, &Value)) -> (Value, Value) {
    (key.clone(), value.clone())
}

fn require_keys(map: &Map, from: &Value, to: &Value) -> Result<(), Error> {
    map.get(from).and(map.get(to)).map(drop).ok_or(Error::Range)
}

#[inline(always)]
pub(crate) fn slice(subject: impl Subject, from: &Value, to: &Value) -> Edited {
    match (subject.get(), from, to) {
        (Value::Str(text), Value::Int(from), Value::Int(to)) => {
            let span = span(*from, *to, text.len())?;
            Ok(match subject.may_be_unshared_text() {
                true => subject.edited_text(
                    #[inline(always)]
                    |text| text.keep(span),
                ),
                false => Value::str(&text[span]),
            })
        }
        (Value::List(list), Value::Int(from), Value::Int(to)) => {
            let span = span(*from, *to, list.len())?;
            Ok(subject.edited_list(
                #[inline(always)]
                |list| list.keep(span),
            ))
        }
        (Value::Map(map), from, to) if from.is_key() && to.is_key() => {
            if from.key_order(to, false).is_le() {
                require_keys(map, from, to)?;
            }
            let inside = map.iter_from(from).take_while(|(key, _)| key.key_order(to, false).is_le());
            Ok(inside.map(owned).collect::<Map>().into())
        }
        _ => Err(Error::Type),
    }
}

#[inline(always)]
pub(crate) fn set_index(limits: &Limits, subject: impl Subject, key: &Value, item: &Value) -> Edited {
    match (subject.get(), key, item) {
        (Value::List(list), Value::Int(index), _) => {
            let at = offset(*index, list.len())?;
            if item.is_heap() || item.tag() != list[at].tag() {
                let bytes = (list.item_bytes() + item.bytes()).saturating_sub(list[at].bytes());
                limits.check_list(list.len(), bytes)?;
            }
            let item = item.clone();
            Ok(subject.edited_list(
                #[inline(always)]
                |list| list.set(at, item).release(),
            ))
        }
        (Value::Str(text), Value::Int(index), Value::Str(item)) => {
            let at = offset(*index, text.len())?;
            let [byte] = **item else { return Err(Error::InvArg) };
            Ok(subject.edited_text(
                #[inline(always)]
                |text| text.bytes_mut()[at] = byte,
            ))
        }
        (whole @ Value::Map(map), _, _) if key.is_key() => {
            if whole.bytes() + Map::entry_bytes(key, item) > limits.map_bytes {
                limits.check_map(map.bytes_after_insert(key, item))?;
            }
            let (key, item) = (key.clone(), item.clone());
            Ok(subject.edited_map(
                #[inline(always)]
                |map| map.insert(key, item).into_iter().for_each(Value::release),
            ))
        }
        _ => Err(Error::Type),
    }
}

/// The offsets that `[from..to] = ...` replaces. If the range is backwards, the items in it are kept twice,
/// which is to say that they are added to the replacement.
fn replaced_and_repeated(from: i64, to: i64, length: usize) -> Result<[Range<usize>; 2], Error> {
    if from > length as i64 + 1 || to < 0 {
        return Err(Error::Range);
    }
    let (start, end) = ((from.max(1) - 1) as usize, length.min(to as usize));
    Ok([start..end.max(start), end.min(start)..start])
}

pub(crate) fn set_range(
    limits: &Limits,
    subject: impl Subject,
    from: &Value,
    to: &Value,
    middle: &Value,
) -> Edited {
    match [subject.get(), from, to, middle] {
        [Value::Str(text), Value::Int(from), Value::Int(to), Value::Str(middle)] => {
            let [replaced, repeated] = replaced_and_repeated(*from, *to, text.len())?;
            limits.check_string(text.len() - replaced.len() + middle.len() + repeated.len())?;
            let middle =
                if repeated.is_empty() { middle.clone() } else { Str::concat(middle, &text[repeated]) };
            Ok(subject.edited_text(
                #[inline(always)]
                |text| text.replace(replaced, &middle),
            ))
        }
        [Value::List(list), Value::Int(from), Value::Int(to), Value::List(middle)] => {
            let [replaced, repeated] = replaced_and_repeated(*from, *to, list.len())?;
            let mut middle = middle.clone();
            middle.extend_from_slice(&list[repeated]);
            limits.check_list(
                list.len() - replaced.len() + middle.len(),
                (list.item_bytes() + middle.item_bytes()).saturating_sub(list.bytes_in(replaced.clone())),
            )?;
            Ok(subject.edited_list(
                #[inline(always)]
                |list| list.replace(replaced, &middle),
            ))
        }
        [Value::Map(map), from, to, Value::Map(middle)] if from.is_key() && to.is_key() => {
            require_keys(map, from, to)?;
            let before = map.iter().take_while(|(key, _)| key.key_order(from, false).is_lt());
            let entries = before.chain(middle.iter()).chain(map.iter_from(to).skip(1));
            let result = entries.map(owned).collect::<Map>().into();
            limits.check(&result).map(|()| result)
        }
        _ => Err(Error::Type),
    }
}

/// One part of a list literal.
#[derive(Clone, Copy)]
pub(crate) enum Piece<'a> {
    Item(&'a Value),
    Splice(&'a Value),
    Arguments(&'a [Value]),
}

#[inline(always)]
pub(crate) fn check_literal(
    limits: &Limits,
    pieces: usize,
    length: usize,
    bytes: usize,
) -> Result<(), Error> {
    if pieces > 1 { limits.check_list(length, bytes) } else { limits.check_first_item(bytes) }
}

/// A list literal with splices. `first` is the list of the first piece, if that may be extended.
#[inline(always)]
pub(crate) fn splice<'a>(
    limits: &Limits,
    first: Option<impl Subject>,
    pieces: impl ExactSizeIterator<Item = Piece<'a>> + Clone,
) -> Edited {
    let (mut length, mut bytes) = (0, 0);
    for piece in pieces.clone() {
        let (count, size) = match piece {
            Piece::Item(item) => (1, item.bytes()),
            Piece::Splice(list) => {
                list.as_list().map(|list| (list.len(), list.item_bytes())).ok_or(Error::Type)?
            }
            Piece::Arguments(items) => (items.len(), items.iter().map(Value::bytes).sum()),
        };
        length += count;
        bytes += size;
    }
    check_literal(limits, pieces.len(), length, bytes)?;
    let mut pieces = pieces;
    let mut list = match first.map(Subject::take) {
        Some(Value::List(mut list)) => {
            pieces.next();
            if length > list.len() {
                list.reserve(length - list.len());
            }
            list
        }
        _ if length == 0 => return Ok(List::new().into()),
        _ => List::with_capacity(length),
    };
    for piece in pieces {
        match piece {
            Piece::Item(item) => list.push(item.clone()),
            Piece::Splice(Value::List(spliced)) => list.append(spliced),
            Piece::Splice(_) => {}
            Piece::Arguments(items) => list.extend_from_slice(items),
        }
    }
    Ok(list.into())
}

/// How a queue or a log takes an item and loses its oldest.
#[inline(always)]
pub(crate) fn append_to_part(
    limits: &Limits,
    subject: impl Subject,
    part: Range<usize>,
    item: &Value,
) -> Edited {
    let list = subject.get().as_list().ok_or(Error::Type)?;
    limits.check_list(part.len() + 1, list.bytes_in(part.clone()) + item.bytes())?;
    let item = item.clone();
    Ok(subject.edited_list(
        #[inline(always)]
        |list| {
            list.keep(part);
            list.push(item);
        },
    ))
}

#[inline(always)]
fn without_item(subject: impl Subject, at: usize) -> Option<Value> {
    Some(subject.edited_list(
        #[inline(always)]
        |list| list.remove(at).release(),
    ))
}

/// The everyday cases of `setadd()` and its kin. None leaves it to the built-in itself.
#[inline(always)]
pub(crate) fn intrinsic(
    limits: &Limits,
    intrinsic: Intrinsic,
    subject: impl Subject,
    b: &Value,
    c: Option<&Value>,
) -> Option<Value> {
    limits.check_arguments(subject.get().bytes() + b.bytes() + c.map_or(0, Value::bytes)).ok()?;
    let list = match (intrinsic, subject.get()) {
        (Intrinsic::MapDelete, Value::Map(map))
            if b.is_key() && b.as_anon().is_none() && map.get(b).is_some() =>
        {
            let key = b.clone();
            return Some(subject.edited_map(
                #[inline(always)]
                |map| drop(map.remove(&key)),
            ));
        }
        (_, Value::List(list)) => list,
        _ => return None,
    };
    let position = match c {
        Some(position) => Some(position.as_int()?),
        None => None,
    };
    let insert_at = match intrinsic {
        Intrinsic::ListDelete => return without_item(subject, offset(b.as_int()?, list.len()).ok()?),
        Intrinsic::SetRemove if let Some(at) = list.position(b, false) => return without_item(subject, at),
        Intrinsic::SetRemove => return Some(subject.take()),
        Intrinsic::ListSet => return set_index(limits, subject, c?, b).ok(),
        Intrinsic::SetAdd if list.position(b, false).is_some() => return Some(subject.take()),
        Intrinsic::SetAdd | Intrinsic::ListAppend => position.unwrap_or(list.len() as i64),
        Intrinsic::ListInsert => position.unwrap_or(1).saturating_sub(1),
        _ => return None,
    };
    let at = usize::try_from(insert_at).ok().filter(|at| *at <= list.len())?;
    limits.check_list(list.len() + 1, list.item_bytes() + b.bytes()).ok()?;
    let item = b.clone();
    Some(subject.edited_list(
        #[inline(always)]
        |list| if at == list.len() { list.push(item) } else { list.insert(at, item) },
    ))
}

/// Whether two lists, maps or strings are one block.
#[inline]
pub(crate) fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::List(a), Value::List(b)) => a.ptr_eq(b),
        (Value::Map(a), Value::Map(b)) => a.ptr_eq(b),
        (Value::Str(a), Value::Str(b)) => a.ptr_eq(b),
        _ => false,
    }
}

#[inline(always)]
pub(crate) fn child<'a>(container: &'a Value, key: &Value) -> Option<&'a Value> {
    match (container, key) {
        (Value::List(list), Value::Int(index)) => offset(*index, list.len()).ok().map(|at| &list[at]),
        (Value::Map(map), _) if key.is_key() => map.get(key),
        _ => None,
    }
}

/// Lets `edit` change a [`child`], and says whether it did.
#[inline(always)]
pub(crate) fn edit_child(container: &mut Value, key: &Value, edit: impl FnOnce(&mut Value) -> bool) -> bool {
    match (container, key) {
        (Value::List(list), Value::Int(index)) => {
            offset(*index, list.len()).is_ok_and(|at| list.edit(at, edit))
        }
        (Value::Map(map), _) if key.is_key() => map.edit(key, edit).unwrap_or(false),
        _ => false,
    }
}

/// Whether the containers around an edited value are sure to stay within their limits.
#[inline(always)]
pub(crate) fn has_room(limits: &Limits, outermost: &Value, added_bytes: usize) -> bool {
    const ENTRY_OVERHEAD: usize = 64;
    outermost.bytes() + added_bytes + ENTRY_OVERHEAD <= limits.list_bytes.min(limits.map_bytes)
}
