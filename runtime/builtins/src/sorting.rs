//! `sort()` and `all_members()`.

use std::cmp::Ordering;

use crate::number_text::is_space;
use crate::prelude::*;

/// Ignores case and white space, and compares runs of digits as numbers. A run with a leading zero counts
/// as a fraction.
fn natural_order(mut left: &[u8], mut right: &[u8]) -> Ordering {
    loop {
        let (ours, theirs) = (next_piece(&mut left), next_piece(&mut right));
        // Bytes are signed in ToastStunt's comparison, and the end is a zero.
        let first = |piece: &[u8]| piece.first().map_or(0, |byte| byte.to_ascii_uppercase() as i8);
        let order = match (ours.first(), theirs.first()) {
            (None, None) => return Ordering::Equal,
            (Some(b'1'..=b'9'), Some(b'1'..=b'9')) => ours.len().cmp(&theirs.len()).then(ours.cmp(theirs)),
            (Some(b'0'..=b'9'), Some(b'0'..=b'9')) => ours.cmp(theirs),
            _ => first(ours).cmp(&first(theirs)).then(ours.len().cmp(&theirs.len())),
        };
        if order.is_ne() {
            return order;
        }
    }
}

/// A run of digits, or one other byte.
fn next_piece<'a>(text: &mut &'a [u8]) -> &'a [u8] {
    let rest = &text[text.iter().take_while(|byte| is_space(**byte)).count()..];
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (piece, rest) = rest.split_at(digits.max(1).min(rest.len()));
    *text = rest;
    piece
}

fn sorted(items: &List, keys: &List, natural: bool, reversed: bool) -> Result<List, Error> {
    let Some(first) = keys.first() else { return Ok(List::new()) };
    if keys.len() != items.len() {
        return Err(Error::InvArg);
    }
    if matches!(first, Value::List(_) | Value::Map(_) | Value::Anon(_) | Value::Waif(_))
        || keys.iter().any(|key| key.type_of() != first.type_of())
    {
        return Err(Error::Type);
    }
    let mut pairs: Vec<(&Value, &Value)> = keys.iter().zip(items).collect();
    pairs.sort_by(|(left, _), (right, _)| match (left, right) {
        (Value::Str(left), Value::Str(right)) if natural => natural_order(left, right),
        (Value::Bool(_), _) => Ordering::Equal,
        _ => left.key_order(right, false),
    });
    if reversed {
        pairs.reverse();
    }
    Ok(pairs.into_iter().map(|(_, item)| item.clone()).collect())
}

builtins!(
    /// The list in order, or in the order of `keys` if that is not empty. What is compared must be all
    /// integers, floats, objects, errors or strings. `natural` puts `"x2"` before `"x10"`.
    #[builtin(toaststunt)]
    fn sort(
        _: &Vm,
        list: &List,
        keys: Option<&List>,
        natural: Option<Flag>,
        reversed: Option<Flag>,
    ) -> Result<List, Error> {
        let keys = keys.filter(|keys| !keys.is_empty()).unwrap_or(list);
        sorted(list, keys, is_set(natural), is_set(reversed))
    }

    /// Every index at which the list holds `item`.
    #[builtin(toaststunt)]
    fn all_members(_: &Vm, item: &Value, list: &List) -> List {
        (1_usize..)
            .zip(list)
            .filter(|(_, other)| item.equals(other, false))
            .map(|(index, _)| index.into())
            .collect()
    }
);
