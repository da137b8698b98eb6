//! Values as text: what `tostr()` and `toliteral()` give.

use crate::list::SHALLOW_BYTES;
use crate::{Str, Value};

#[inline]
pub(crate) fn write_int(out: &mut Vec<u8>, number: i64) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// C's `%.*g`, which both old servers print floats with.
pub fn format_float(number: f64, digits: usize) -> String {
    if !number.is_finite() {
        return number.to_string().to_lowercase();
    }
    let trim = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    let digits = digits.max(1);
    let scientific = format!("{number:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if exponent < -4 || exponent >= digits as i32 {
        format!("{}e{exponent:+03}", trim(mantissa))
    } else {
        trim(&format!("{number:.*}", (digits as i32 - 1 - exponent) as usize))
    }
}

/// Fifteen digits, and never mistakable for an integer.
pub(crate) fn write_float(out: &mut Vec<u8>, number: f64) {
    let text = format_float(number, 15);
    out.extend_from_slice(text.as_bytes());
    if !text.contains(['.', 'e']) {
        out.extend_from_slice(b".0");
    }
}

pub(crate) fn write_string_literal(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    let mut written = 0;
    for special in memchr::memchr2_iter(b'"', b'\\', text) {
        out.extend_from_slice(&text[written..special]);
        out.push(b'\\');
        written = special;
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
            Value::Float(number) => write_float(out, *number),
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
        if let Value::Str(text) = self {
            return text.clone();
        }
        let mut out = Vec::new();
        self.write_text(&mut out);
        Str::new(out)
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
