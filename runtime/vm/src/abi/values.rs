//! Strings, lists and maps whose types machine code knows.

use std::mem::ManuallyDrop;

use stampede_value::{List, Map, Str, Value, text};

use crate::exec::convention::Parts;
use crate::exec::edits;
use crate::exec::machine::Vm;

type Lent<T> = ManuallyDrop<T>;

/// For tests. It ends the process, since a wrongly inferred type would go on to corrupt memory.
pub extern "C" fn confirm_type(tag: u64, inferred: u64) {
    assert!(inferred >> (tag & 15) & 1 == 1, "a result has the tag {tag}, outside the types {inferred:#b}");
}

/// # Safety
/// `first` must point at `count` values that outlast the slice.
#[inline(always)]
pub(super) unsafe fn values<'a>(first: *const Value, count: usize) -> &'a [Value] {
    // SAFETY: passed on to the caller.
    unsafe { std::slice::from_raw_parts(first, count) }
}

#[inline(always)]
fn given_or_shared<T: Clone>(lent: Lent<T>, is_given: u64) -> T {
    if is_given != 0 { ManuallyDrop::into_inner(lent) } else { T::clone(&lent) }
}

#[inline(always)]
fn release(value: Parts) {
    ManuallyDrop::into_inner(value.value()).release();
}

pub extern "C" fn release_two(first: Parts, second: Parts) {
    release(first);
    release(second);
}

pub extern "C" fn release_three(first: Parts, second: Parts, third: Parts) {
    release(first);
    release(second);
    release(third);
}

pub extern "C" fn is_true(value: Parts) -> u64 {
    value.value().is_true().into()
}

pub extern "C" fn bytes(value: Parts) -> usize {
    value.value().bytes()
}

pub extern "C" fn are_equal_texts(a: Lent<Str>, b: Lent<Str>) -> u64 {
    a.eq_ignore_case(&b).into()
}

/// Whether `text[offset..][..length] == other`.
pub extern "C" fn is_part_equal(whole: Lent<Str>, offset: usize, length: usize, other: Lent<Str>) -> u64 {
    (length == other.len() && text::eq_ignore_case(&whole[offset..][..length], &other)).into()
}

pub extern "C" fn compare_texts(a: Lent<Str>, b: Lent<Str>) -> i64 {
    text::cmp_ignore_case(&a, &b) as i64
}

/// `index(text, sought, case_matters)`
pub extern "C" fn find_text(whole: Lent<Str>, sought: Lent<Str>, case_matters: u64) -> usize {
    text::find(&whole, &sought, case_matters != 0).map_or(0, |offset| offset + 1)
}

/// `index(text, start, case_matters) == 1`
pub extern "C" fn starts_with(whole: Lent<Str>, start: Lent<Str>, case_matters: u64) -> u64 {
    whole.get(..start.len()).is_some_and(|part| text::same(part, &start, case_matters != 0)).into()
}

/// [`find_text`] for one byte, given in both of the cases that match.
pub extern "C" fn find_byte(whole: Lent<Str>, one: u64, other: u64) -> usize {
    text::find_either(one as u8, other as u8, &whole).map_or(0, |offset| offset + 1)
}

pub extern "C" fn substring(whole: Lent<Str>, offset: usize, length: usize, is_given: u64) -> Str {
    if is_given != 0 && whole.ref_count() == 1 {
        let mut part = ManuallyDrop::into_inner(whole);
        part.keep(offset..offset + length);
        return part;
    }
    let part = if length == whole.len() { Str::clone(&whole) } else { Str::new(&whole[offset..][..length]) };
    if is_given != 0 {
        drop(ManuallyDrop::into_inner(whole));
    }
    part
}

/// `text + more`, which must be within the limit.
pub extern "C" fn join_two(first: Lent<Str>, more: Lent<Str>, is_given: u64) -> Str {
    if is_given != 0 && first.ref_count() == 1 {
        let mut joined = ManuallyDrop::into_inner(first);
        joined.push(&more);
        return joined;
    }
    let joined = match (first.len(), more.len()) {
        (0, _) => Str::clone(&more),
        (_, 0) => Str::clone(&first),
        _ => Str::concat(&first, &more),
    };
    if is_given != 0 {
        drop(ManuallyDrop::into_inner(first));
    }
    joined
}

/// The same for more pieces.
///
/// # Safety
/// `pieces` must point at `count` strings.
pub unsafe extern "C" fn join(pieces: *const Lent<Str>, count: usize, is_given: u64) -> Str {
    // SAFETY: passed on to the caller.
    let pieces = unsafe { std::slice::from_raw_parts(pieces, count) };
    // SAFETY: the caller has given it up.
    let given = (is_given != 0).then(|| ManuallyDrop::into_inner(unsafe { std::ptr::read(&pieces[0]) }));
    match given {
        Some(mut first) if first.ref_count() == 1 => {
            first.push_all(&pieces[1..]);
            first
        }
        // Whatever shares the first piece keeps it alive.
        _ => Str::joined(pieces),
    }
}

/// A list whose `count` items, of so many bytes, machine code must write before anything else sees it.
pub extern "C" fn allocate_list(count: usize, item_bytes: usize) -> List {
    // SAFETY: as it says.
    unsafe { List::uninitialized(count, item_bytes) }
}

pub extern "C" fn empty_list() -> List {
    List::new()
}

/// `list[offset + 1..][..length]`, which must be inside it.
pub extern "C" fn sublist(list: Lent<List>, offset: usize, length: usize, is_given: u64) -> List {
    if is_given == 0 {
        return list.slice(offset..offset + length);
    }
    let mut part = ManuallyDrop::into_inner(list);
    part.keep(offset..offset + length);
    part
}

/// `{@list, item}`, unless that would be too large.
pub extern "C" fn append(vm: &Vm, list: Lent<List>, item: Parts, is_given: u64) -> Option<List> {
    let end = list.len();
    with_item(vm, list, end, item, is_given)
}

/// The same, with the item at this offset.
pub extern "C" fn insert(
    vm: &Vm,
    list: Lent<List>,
    offset: usize,
    item: Parts,
    is_given: u64,
) -> Option<List> {
    with_item(vm, list, offset, item, is_given)
}

#[inline(always)]
fn with_item(vm: &Vm, list: Lent<List>, offset: usize, item: Parts, is_given: u64) -> Option<List> {
    let item = item.value();
    vm.limits.check_list(list.len() + 1, list.item_bytes() + item.bytes()).ok()?;
    let item = Value::clone(&item);
    let mut longer = given_or_shared(list, is_given);
    longer.insert(offset, item);
    Some(longer)
}

/// `listdelete(list, offset + 1)`, which must be inside it.
pub extern "C" fn without_item(list: Lent<List>, offset: usize, is_given: u64) -> List {
    let mut shorter = given_or_shared(list, is_given);
    shorter.remove(offset).release();
    shorter
}

/// `list[offset + 1] = item` inside the list, unless that would be too large.
pub extern "C" fn set_item(
    vm: &Vm,
    list: Lent<List>,
    offset: usize,
    item: Parts,
    is_given: u64,
) -> Option<List> {
    let mut subject = ManuallyDrop::new(Value::List(ManuallyDrop::into_inner(list)));
    let held = edits::Held { place: &mut *subject, is_given: is_given != 0 };
    match edits::set_index(&vm.limits, held, &Value::Int(offset as i64 + 1), &item.value()) {
        Ok(Value::List(list)) => Some(list),
        _ => None,
    }
}

/// `wanted in list`
pub extern "C" fn position(list: Lent<List>, wanted: Parts) -> usize {
    list.position(&wanted.value(), false).map_or(0, |at| at + 1)
}

pub extern "C" fn map_length(map: Lent<Map>) -> usize {
    map.len()
}

/// Where `map[key]` is, or null if that would be an error.
pub extern "C" fn map_item(map: Lent<Map>, key: Parts) -> *const Value {
    let key = key.value();
    let found = if key.is_key() { map.get(&key) } else { None };
    found.map_or(std::ptr::null(), std::ptr::from_ref)
}

/// The same, with all that is for other keys left out.
pub extern "C" fn map_item_for_text(map: Lent<Map>, key: Lent<Str>) -> *const Value {
    let key = ManuallyDrop::new(Value::Str(ManuallyDrop::into_inner(key)));
    map.get(&key).map_or(std::ptr::null(), std::ptr::from_ref)
}

#[repr(C)]
pub struct MapStep {
    /// An unbound value after the last.
    next_key: *const Value,
    /// Null if the loop is over.
    item: *const Value,
}

/// A turn of `for item, key in (map)`.
pub extern "C" fn step_through_map(map: Lent<Map>, cursor: Parts) -> MapStep {
    const UNBOUND: &Value = &Value::Unbound;
    let cursor = cursor.value();
    match if matches!(*cursor, Value::Unbound) { None } else { map.step(&cursor) } {
        Some((item, next_key)) => MapStep { next_key: next_key.unwrap_or(UNBOUND), item },
        None => MapStep { next_key: UNBOUND, item: std::ptr::null() },
    }
}
