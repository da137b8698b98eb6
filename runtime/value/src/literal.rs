//! Values as text: what `tostr()` and `toliteral()` give.

use crate::list::SHALLOW_BYTES;
use crate::{FloatText, Str, Value, text};

#[inline]
pub(crate) fn write_int(out: &mut Vec<u8>, number: i64) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

pub(crate) fn write_string_literal(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    let mut written = 0;
    let mut searched = 0;
    while let Some(distance) = text::find_either(b'"', b'\\', &text[searched..]) {
        out.extend_from_slice(&text[written..searched + distance]);
        out.push(b'\\');
        written = searched + distance;
        searched = written + 1;
    }
    out.extend_from_slice(&text[written..]);
    out.push(b'"');
}

impl Value {
    /// Appends what `tostr()` gives.
    #[inline]
    pub fn write_text(&self, out: &mut Vec<u8>) {
        match self {
            Value::Str(text) => out.extend_from_slice(text),
            Value::Int(number) => write_int(out, *number),
            Value::Err(error) => out.extend_from_slice(error.message().as_bytes()),
            Value::List(_) => out.extend_from_slice(b"{list}"),
            Value::Map(_) => out.extend_from_slice(b"[map]"),
            Value::Waif(_) => out.extend_from_slice(b"[[waif]]"),
            _ => self.write_literal(out),
        }
    }

    /// Appends what `toliteral()` gives: at most about twice [`Value::bytes`].
    pub fn write_literal(&self, out: &mut Vec<u8>) {
        match self {
            Value::Int(number) => write_int(out, *number),
            Value::Obj(id) => {
                out.push(b'#');
                write_int(out, *id);
            }
            Value::Err(error) => out.extend_from_slice(error.name().as_bytes()),
            Value::Float(number) => out.extend_from_slice(&FloatText::literal(*number)),
            Value::Bool(truth) => out.extend_from_slice(if *truth { b"true" } else { b"false" }),
            Value::Str(text) => write_string_literal(out, text),
            Value::List(_) | Value::Map(_) if self.bytes() > SHALLOW_BYTES => write_large(out, self),
            Value::List(list) => {
                write_sequence(out, *b"{}", list.iter(), |out, item| item.write_literal(out))
            }
            Value::Map(map) => write_sequence(out, *b"[]", map.iter(), |out, (key, value)| {
                key.write_literal(out);
                out.extend_from_slice(b" -> ");
                value.write_literal(out);
            }),
            Value::Anon(_) => out.extend_from_slice(b"*anonymous*"),
            Value::Waif(waif) => out.extend_from_slice(
                format!("[[class = #{}, owner = #{}]]", waif.class.get(), waif.owner.get()).as_bytes(),
            ),
            Value::Unbound => out.extend_from_slice(b">>Unknown value<<"),
        }
    }

    /// `tostr()` of this one value.
    pub fn to_str(&self) -> Str {
        match self {
            Value::Str(text) => text.clone(),
            Value::Float(number) => Str::new(&*FloatText::literal(*number)),
            Value::Err(error) => Str::new(error.message()),
            _ => {
                let mut out = Vec::with_capacity(32);
                self.write_text(&mut out);
                Str::new(out)
            }
        }
    }

    pub fn to_literal(&self) -> Str {
        let mut out = Vec::new();
        self.write_literal(&mut out);
        Str::new(out)
    }
}

fn write_sequence<T>(
    out: &mut Vec<u8>,
    [open, close]: [u8; 2],
    items: impl Iterator<Item = T>,
    write_item: impl Fn(&mut Vec<u8>, T),
) {
    out.push(open);
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.extend_from_slice(b", ");
        }
        write_item(out, item);
    }
    out.push(close);
}

/// What is left to write of a list or a map.
enum Rest<'a> {
    Items(std::slice::Iter<'a, Value>),
    Entries(Box<dyn Iterator<Item = (&'a Value, &'a Value)> + 'a>),
}

impl<'a> Rest<'a> {
    /// Writes a small value whole, and only the opening bracket of one that may be deep.
    fn after_starting(out: &mut Vec<u8>, value: &'a Value) -> Option<Self> {
        let (bracket, rest) = match value {
            Value::List(list) if value.bytes() > SHALLOW_BYTES => (b'{', Rest::Items(list.iter())),
            Value::Map(map) if value.bytes() > SHALLOW_BYTES => (b'[', Rest::Entries(Box::new(map.iter()))),
            _ => {
                value.write_literal(out);
                return None;
            }
        };
        out.push(bracket);
        Some(rest)
    }
}

/// Keeps its place in a vector, which costs a tenth of what the stack would.
fn write_large(out: &mut Vec<u8>, value: &Value) {
    let mut open = Vec::from_iter(Rest::after_starting(out, value));
    let mut is_first = true;
    while let Some(rest) = open.last_mut() {
        let (next, bracket) = match rest {
            Rest::Items(items) => (items.next().map(|item| (None, item)), b'}'),
            Rest::Entries(entries) => (entries.next().map(|(key, item)| (Some(key), item)), b']'),
        };
        let Some((key, item)) = next else {
            out.push(bracket);
            open.pop();
            continue;
        };
        if !is_first {
            out.extend_from_slice(b", ");
        }
        if let Some(key) = key {
            key.write_literal(out);
            out.extend_from_slice(b" -> ");
        }
        let inner = Rest::after_starting(out, item);
        is_first = inner.is_some();
        open.extend(inner);
    }
}

/// Shows the literal.
impl std::fmt::Debug for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.to_literal().to_text())
    }
}
