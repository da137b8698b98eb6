//! Equality, and the order of map keys.

use std::cmp::Ordering;

use crate::list::SHALLOW_BYTES;
use crate::{List, Map, Value, text, with_stack};

impl Value {
    /// MOO's `==`, or its `equal()` when case matters.
    #[inline]
    pub fn equals(&self, other: &Value, case_matters: bool) -> bool {
        match (self, other) {
            (Value::Int(a), Value::Int(b)) | (Value::Obj(a), Value::Obj(b)) => a == b,
            (Value::Str(a), Value::Str(b)) if case_matters => a == b,
            (Value::Str(a), Value::Str(b)) => a.ptr_eq(b) || text::eq_ignore_case(a, b),
            _ => self.equals_rare(other, case_matters),
        }
    }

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
    pub fn equals(&self, other: &List, case_matters: bool) -> bool {
        if self.ptr_eq(other) {
            return true;
        }
        if self.len() != other.len() || self.item_bytes() != other.item_bytes() {
            return false;
        }
        let same_items = || self.iter().zip(other).all(|(a, b)| a.equals(b, case_matters));
        if self.item_bytes() > SHALLOW_BYTES { with_stack(same_items) } else { same_items() }
    }
}

impl Map {
    pub fn equals(&self, other: &Map, case_matters: bool) -> bool {
        let same = |(a, b): ((&Value, &Value), (&Value, &Value))| {
            a.0.equals(b.0, case_matters) && a.1.equals(b.1, case_matters)
        };
        self.ptr_eq(other)
            || self.len() == other.len() && with_stack(|| self.iter().zip(other.iter()).all(same))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Value) -> bool {
        self.equals(other, true)
    }
}
