//! Equality, and the order of map keys.

use std::cmp::Ordering;

use crate::list::SHALLOW_BYTES;
use crate::{List, Map, Value, text};

impl Value {
    /// MOO's `==`, or its `equal()` when case matters.
    #[inline(always)]
    pub fn equals(&self, other: &Value, case_matters: bool) -> bool {
        // Tests, because the jump table that a `match` becomes is poorly predicted.
        if let (Value::Str(a), Value::Str(b)) = (self, other) {
            return if case_matters { a == b } else { a.eq_ignore_case(b) };
        }
        if let (Value::Int(a) | Value::Obj(a), Value::Int(b) | Value::Obj(b)) = (self, other) {
            return a == b && self.tag() == other.tag();
        }
        self.equals_rare(other, case_matters)
    }

    #[inline(never)]
    fn equals_rare(&self, other: &Value, case_matters: bool) -> bool {
        match (self, other) {
            (Value::List(a), Value::List(b)) => a.equals(b, case_matters),
            (Value::Map(a), Value::Map(b)) => a.equals(b, case_matters),
            (Value::Float(a), Value::Float(b)) => a == b,
            (Value::Err(a), Value::Err(b)) => a == b,
            (Value::Bool(a), Value::Bool(b)) => a == b,
            (Value::Bool(truth), Value::Int(number)) | (Value::Int(number), Value::Bool(truth)) => {
                *number == i64::from(*truth)
            }
            (Value::Anon(a), Value::Anon(b)) => a == b,
            (Value::Waif(a), Value::Waif(b)) => a == b,
            (Value::Unbound, Value::Unbound) => true,
            _ => false,
        }
    }

    /// By type, then by value. Lists and maps are not keys, and count as equal to their own kind.
    #[inline]
    pub fn key_order(&self, other: &Value, case_matters: bool) -> Ordering {
        match (self, other) {
            (Value::Str(a), Value::Str(b)) if case_matters => a.as_bytes().cmp(b),
            (Value::Str(a), Value::Str(b)) => text::cmp_ignore_case(a, b),
            (Value::Int(a), Value::Int(b)) | (Value::Obj(a), Value::Obj(b)) => a.cmp(b),
            (Value::Float(a), Value::Float(b)) => a.partial_cmp(b).unwrap_or_else(|| a.total_cmp(b)),
            (Value::Err(a), Value::Err(b)) => a.cmp(b),
            (Value::Bool(a), Value::Bool(b)) => a.cmp(b),
            (Value::Anon(a), Value::Anon(b)) => a.serial().cmp(&b.serial()),
            (Value::Waif(a), Value::Waif(b)) => a.serial().cmp(&b.serial()),
            _ => self.tag().cmp(&other.tag()),
        }
    }
}

impl List {
    #[inline]
    pub fn equals(&self, other: &List, case_matters: bool) -> bool {
        match case_matters {
            true => self.equals_as::<true>(other),
            false => self.equals_as::<false>(other),
        }
    }

    #[expect(clippy::redundant_closure, reason = "a function that is passed by name is not inlined")]
    fn equals_as<const CASE_MATTERS: bool>(&self, other: &List) -> bool {
        if self.item_bytes() > SHALLOW_BYTES {
            return self.equals_large::<CASE_MATTERS>(other);
        }
        same_lists(
            self,
            other,
            #[inline(always)]
            |a, b| same_shallow::<CASE_MATTERS>(a, b),
        )
    }

    #[inline(never)]
    fn equals_large<const CASE_MATTERS: bool>(&self, other: &List) -> bool {
        let mut comparison = Comparison { case_matters: CASE_MATTERS, postponed: Vec::new() };
        same_lists(
            self,
            other,
            #[inline(always)]
            |a, b| comparison.postpones(a, b) || same_shallow::<CASE_MATTERS>(a, b),
        ) && comparison.finish()
    }
}

impl Map {
    pub fn equals(&self, other: &Map, case_matters: bool) -> bool {
        let mut comparison = Comparison { case_matters, postponed: Vec::new() };
        comparison.may_be_equal_maps(self, other) && comparison.finish()
    }
}

/// Tables are lists of short rows, which are compared here without a call.
#[inline(always)]
pub(crate) fn same_shallow<const CASE_MATTERS: bool>(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::List(left), Value::List(right)) => same_lists(
            left,
            right,
            #[inline(always)]
            |a, b| a.equals(b, CASE_MATTERS),
        ),
        _ => left.equals(right, CASE_MATTERS),
    }
}

#[inline(always)]
fn same_lists<'a>(
    left: &'a List,
    right: &'a List,
    mut same: impl FnMut(&'a Value, &'a Value) -> bool,
) -> bool {
    left.ptr_eq(right)
        || left.len() == right.len()
            && left.item_bytes() == right.item_bytes()
            && 'items: {
                // A plain loop, since `all` would not be inlined.
                for (a, b) in left.iter().zip(right) {
                    if !same(a, b) {
                        break 'items false;
                    }
                }
                true
            }
}

/// Compares large lists and maps from a work list. Machine code calls this where a failure to get more stack
/// could not be caught.
struct Comparison<'a> {
    case_matters: bool,
    postponed: Vec<(&'a Value, &'a Value)>,
}

impl<'a> Comparison<'a> {
    #[inline(always)]
    fn postpones(&mut self, left: &'a Value, right: &'a Value) -> bool {
        let is_large = match left {
            Value::List(list) => list.item_bytes() > SHALLOW_BYTES,
            _ => left.as_map().is_some_and(|map| map.content_bytes() > SHALLOW_BYTES),
        };
        if is_large {
            self.postponed.push((left, right));
        }
        is_large
    }

    #[inline(always)]
    fn may_be_equal(&mut self, left: &'a Value, right: &'a Value) -> bool {
        self.postpones(left, right) || left.equals(right, self.case_matters)
    }

    fn may_be_equal_maps(&mut self, left: &'a Map, right: &'a Map) -> bool {
        if left.ptr_eq(right) || left.len() != right.len() || left.content_bytes() != right.content_bytes() {
            return left.ptr_eq(right);
        }
        // Equal maps need not be cut into leaves at the same places.
        let mut their_runs = right.runs();
        let mut theirs: &[(Value, Value)] = &[];
        for mut ours in left.runs() {
            while !ours.is_empty() {
                if theirs.is_empty() {
                    theirs = their_runs.next().expect("as many entries");
                }
                for (a, b) in ours.iter().zip(theirs) {
                    if !(a.0.equals(&b.0, self.case_matters) && self.may_be_equal(&a.1, &b.1)) {
                        return false;
                    }
                }
                let compared = ours.len().min(theirs.len());
                ours = &ours[compared..];
                theirs = &theirs[compared..];
            }
        }
        true
    }

    fn finish(mut self) -> bool {
        while let Some(pair) = self.postponed.pop() {
            let may_be_equal = match pair {
                (Value::List(left), Value::List(right)) => {
                    same_lists(left, right, |a, b| self.may_be_equal(a, b))
                }
                (Value::Map(left), Value::Map(right)) => self.may_be_equal_maps(left, right),
                _ => false,
            };
            if !may_be_equal {
                return false;
            }
        }
        true
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Value) -> bool {
        self.equals(other, true)
    }
}
