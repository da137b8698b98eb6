//! JSON, in ToastStunt's flavour. A stock parser will not do: an escape must become `~XX` while the same
//! character written out stays as it is, comments are allowed, and text after the value is ignored.

mod read;
mod write;

use crate::prelude::*;
pub(crate) use read::Reader;
pub(crate) use write::Writer;

const DEFAULT_MAX_DEPTH: i64 = 1000;

/// What `embedded-types` puts after a string to say what it stands for.
const SUFFIXES: [(&str, Type); 6] = [
    ("|obj", Type::Obj),
    ("|int", Type::Int),
    ("|float", Type::Float),
    ("|err", Type::Err),
    ("|str", Type::Str),
    ("|bool", Type::Bool),
];

fn split_suffix(text: &[u8]) -> Option<(&[u8], Type)> {
    SUFFIXES.iter().find_map(|(suffix, kind)| Some((text.strip_suffix(suffix.as_bytes())?, *kind)))
}

fn embeds_types(mode: Option<&Str>) -> Result<bool, Error> {
    match mode {
        Some(mode) if mode.eq_ignore_ascii_case(b"embedded-types") => Ok(true),
        Some(mode) if !mode.eq_ignore_ascii_case(b"common-subset") => Err(Error::InvArg),
        _ => Ok(false),
    }
}

builtins!(
    /// The value that some JSON stands for, with `E_NONE` for `null`. In the mode `embedded-types`, strings
    /// such as `"#1|obj"` give values of that type; the default is `common-subset`.
    #[builtin(toaststunt)]
    fn parse_json(vm: &Vm, json: &Str, mode: Option<&Str>) -> Result<Value, Stop> {
        Reader::new(vm, json, embeds_types(mode)?).value()
    }

    /// The value as JSON, in one of the modes of `parse_json()`. `~00` to `~1F` become JSON's escapes unless
    /// `keep_tildes` is true. Waifs and anonymous objects raise `E_INVARG`.
    #[builtin(toaststunt)]
    fn generate_json(
        vm: &Vm,
        value: &Value,
        mode: Option<&Str>,
        keep_tildes: Option<bool>,
    ) -> Result<Str, Stop> {
        Writer::json(vm, value, embeds_types(mode)?, keep_tildes == Some(true)).map(Str::new)
    }
);
