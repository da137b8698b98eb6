//! From values to JSON.

use stampede_value::with_stack;

use super::{SUFFIXES, split_suffix};
use crate::prelude::*;

pub struct Writer<'a> {
    vm: &'a Vm,
    out: Vec<u8>,
    embedded_types: bool,
    keep_tildes: bool,
}

impl<'a> Writer<'a> {
    pub fn json(vm: &'a Vm, value: &Value, embedded_types: bool, keep_tildes: bool) -> Result<Vec<u8>, Stop> {
        let mut writer = Writer { vm, out: Vec::with_capacity(256), embedded_types, keep_tildes };
        writer.value(value)?;
        Ok(writer.out)
    }

    fn value(&mut self, value: &Value) -> Result<(), Stop> {
        match value {
            Value::Int(_) | Value::Float(_) | Value::Bool(_) => value.write_literal(&mut self.out),
            Value::List(list) => self.items(b"[]", list.iter().map(|item| (None, item)))?,
            Value::Map(map) => self.items(b"{}", map.iter().map(|(key, item)| (Some(key), item)))?,
            _ => self.quoted(value)?,
        }
        check_string(self.vm, self.out.len())
    }

    fn items<'v>(
        &mut self,
        [open, close]: &[u8; 2],
        items: impl Iterator<Item = (Option<&'v Value>, &'v Value)>,
    ) -> Result<(), Stop> {
        self.vm.check_time()?;
        self.out.push(*open);
        for (index, (key, item)) in items.enumerate() {
            if index > 0 {
                self.out.push(b',');
            }
            if let Some(key) = key {
                self.quoted(key)?;
                self.out.push(b':');
            }
            match item {
                Value::List(_) | Value::Map(_) => with_stack(|| self.value(item)),
                _ => self.value(item),
            }?;
        }
        self.out.push(*close);
        Ok(())
    }

    fn quoted(&mut self, value: &Value) -> Result<(), Error> {
        let suffix = || SUFFIXES.iter().find(|(_, kind)| *kind == value.type_of()).ok_or(Error::InvArg);
        self.out.push(b'"');
        match value {
            Value::Str(text) => self.escape(text),
            _ => suffix().map(|_| value.write_literal(&mut self.out))?,
        }
        if self.embedded_types && value.as_str().is_none_or(|text| split_suffix(text).is_some()) {
            self.out.extend_from_slice(suffix()?.0.as_bytes());
        }
        self.out.push(b'"');
        Ok(())
    }

    fn escape(&mut self, mut text: &[u8]) {
        loop {
            let plain = text
                .iter()
                .position(|byte| matches!(byte, b'"' | b'\\' | b'~' | b'\t'))
                .unwrap_or(text.len());
            self.out.extend_from_slice(&text[..plain]);
            text = &text[plain..];
            let (written, used): (&[u8], usize) = match *text {
                [] => return,
                // A backslash only protects the tilde after it.
                [b'\\', b'~', ..] => (b"~", 2),
                [b'~', high @ (b'0' | b'1'), low, ..] if !self.keep_tildes && low.is_ascii_hexdigit() => {
                    match (high, low.to_ascii_uppercase()) {
                        (b'0', b'8') => (b"\\b", 3),
                        (b'0', b'A') => (b"\\n", 3),
                        (b'0', b'C') => (b"\\f", 3),
                        (b'0', b'D') => (b"\\r", 3),
                        _ => (b"\\u00", 1),
                    }
                }
                [b'\t', ..] => (b"\\t", 1),
                [b'"', ..] => (b"\\\"", 1),
                [b'\\', ..] => (b"\\\\", 1),
                _ => (&text[..1], 1),
            };
            self.out.extend_from_slice(written);
            text = &text[used..];
        }
    }
}
