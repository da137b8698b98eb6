//! Searching, comparing, splitting and rewriting strings.

use memchr::memmem;
use stampede_value::text;

use crate::prelude::*;

/// Longer texts are folded once and searched in linear time, however many occurrences they hold.
const SHORT_TEXT: usize = 256;

/// `text` with `replacement` at each occurrence of `sought`, which is not empty.
pub(crate) fn replace_all(
    vm: &Vm,
    text: &Str,
    sought: &[u8],
    replacement: &[u8],
    case_matters: bool,
) -> Result<Str, Stop> {
    if let (&[old], &[new]) = (sought, replacement) {
        check_string(vm, text.len())?;
        return Ok(with_byte_replaced(text, old, new, case_matters));
    }
    if text.len() <= SHORT_TEXT {
        splice(vm, text, sought.len(), replacement, |from| text::find(&text[from..], sought, case_matters))
    } else if case_matters || !sought.iter().any(u8::is_ascii_alphabetic) {
        let finder = memmem::Finder::new(sought);
        splice(vm, text, sought.len(), replacement, |from| finder.find(&text[from..]))
    } else {
        let (folded, sought) = (text.to_ascii_lowercase(), sought.to_ascii_lowercase());
        let finder = memmem::Finder::new(&sought);
        splice(vm, text, sought.len(), replacement, |from| finder.find(&folded[from..]))
    }
}

fn with_byte_replaced(text: &Str, old: u8, new: u8, case_matters: bool) -> Str {
    let other = text::other_case(old, case_matters);
    let mut replaced = text.clone();
    if let Some(first) = text::find_either(old, other, text) {
        for byte in &mut replaced.bytes_mut()[first..] {
            *byte = if *byte == old || *byte == other { new } else { *byte };
        }
    }
    replaced
}

/// `next_after` gives the distance from an offset to the next occurrence.
fn splice(
    vm: &Vm,
    text: &Str,
    sought_length: usize,
    replacement: &[u8],
    next_after: impl Fn(usize) -> Option<usize>,
) -> Result<Str, Stop> {
    let mut next = next_after(0);
    if next.is_none() {
        return check_string(vm, text.len()).map(|()| text.clone());
    }
    let mut spliced = Str::with_capacity(text.len() - sought_length + replacement.len());
    let mut from = 0;
    while let Some(distance) = next {
        append(vm, &mut spliced, &text[from..from + distance])?;
        append(vm, &mut spliced, replacement)?;
        from += distance + sought_length;
        next = next_after(from);
    }
    append(vm, &mut spliced, &text[from..])?;
    Ok(spliced)
}

builtins!(
    /// Where `sought` first occurs, or 0. With `skip`, that many bytes are passed over and not counted.
    #[builtin(lambdamoo_arguments = 3)]
    fn index(
        _: &Vm,
        text: &Str,
        sought: &Str,
        case_matters: Option<bool>,
        skip: Option<i64>,
    ) -> Result<usize, Error> {
        let skip = usize::try_from(skip.unwrap_or(0)).map_err(|_| Error::InvArg)?;
        let found = text.get(skip..).and_then(|text| text::find(text, sought, case_matters == Some(true)));
        Ok(found.map_or(0, |offset| offset + 1))
    }

    /// Where `sought` last occurs, or 0. A negative `shorten` leaves that many bytes off the end.
    #[builtin(lambdamoo_arguments = 3)]
    fn rindex(
        _: &Vm,
        text: &Str,
        sought: &Str,
        case_matters: Option<bool>,
        shorten: Option<i64>,
    ) -> Result<usize, Error> {
        let shorten @ ..=0 = shorten.unwrap_or(0) else { return Err(Error::InvArg) };
        let end = text.len().checked_add_signed(shorten as isize);
        let found = end.and_then(|end| text::rfind(&text[..end], sought, case_matters == Some(true)));
        Ok(found.map_or(0, |offset| offset + 1))
    }

    /// -1, 0 or 1 as `left` comes before, with or after `right`, byte by byte.
    fn strcmp(_: &Vm, left: &Str, right: &Str) -> i64 {
        left.as_bytes().cmp(right) as i64
    }

    /// Replaces every occurrence of `sought`, which may not be empty.
    fn strsub(
        vm: &Vm,
        text: &Str,
        sought: &Str,
        replacement: &Str,
        case_matters: Option<bool>,
    ) -> Result<Str, Stop> {
        if sought.is_empty() {
            return Err(Error::InvArg.into());
        }
        replace_all(vm, text, sought, replacement, case_matters == Some(true))
    }

    /// Replaces each byte in `from` by the one at the same place in `to`, or drops it if `to` is too short.
    /// Unless case matters, a letter keeps its case.
    #[builtin(toaststunt)]
    fn strtr(_: &Vm, text: &Str, from: &Str, to: &Str, case_matters: Option<bool>) -> Str {
        let mut table: [u8; 256] = std::array::from_fn(|byte| byte as u8);
        let ignores_case = |old: &u8| case_matters != Some(true) && old.is_ascii_alphabetic();
        for (old, new) in from.iter().zip(to.iter()) {
            if ignores_case(old) {
                table[usize::from(old.to_ascii_uppercase())] = new.to_ascii_uppercase();
                table[usize::from(old.to_ascii_lowercase())] = new.to_ascii_lowercase();
            } else {
                table[usize::from(*old)] = *new;
            }
        }
        let mut translated = text.clone();
        if let Some(unpaired @ [_, ..]) = from.get(to.len()..) {
            let mut is_kept = [true; 256];
            for old in unpaired {
                is_kept[usize::from(*old)] = false;
                is_kept[usize::from(if ignores_case(old) { old ^ 0x20 } else { *old })] = false;
            }
            translated =
                text.iter().copied().filter(|byte| is_kept[usize::from(*byte)]).collect::<Vec<u8>>().into();
        }
        translated.bytes_mut().iter_mut().for_each(|byte| *byte = table[usize::from(*byte)]);
        translated
    }

    /// Splits at the first byte of `separator`, a space by default. Empty pieces are left out unless
    /// `keep_empty` is true.
    #[builtin(toaststunt)]
    fn explode(vm: &Vm, text: &Str, separator: Option<&Str>, keep_empty: Option<Flag>) -> Result<List, Stop> {
        let separator = separator.and_then(|separator| separator.first().copied()).unwrap_or(b' ');
        let pieces = text.split(|byte| *byte == separator);
        collect_list(vm, pieces.filter(|piece| is_set(keep_empty) || !piece.is_empty()).map(Value::str))
    }
);
