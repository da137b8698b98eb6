//! From JSON to values.

use stampede_value::{text, with_stack};
use stampede_vm::Limits;

use super::{DEFAULT_MAX_DEPTH, split_suffix};
use crate::prelude::*;
use crate::text::binary_strings::{escaped, hex_byte};
use crate::text::number_text::{is_space, leading_float, leading_int};

/// Most strings are no longer, however much text follows them.
const SHORT_STRING: usize = 32;

pub struct Reader<'a> {
    vm: &'a Vm,
    rest: &'a [u8],
    embedded_types: bool,
    depth_left: i64,
    /// The size of everything read so far, however it is nested.
    bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(vm: &'a Vm, json: &'a [u8], embedded_types: bool) -> Self {
        let depth_left =
            server_option!(vm, "json_max_parse_depth").and_then(Value::as_int).unwrap_or(DEFAULT_MAX_DEPTH);
        Reader { vm, rest: json, embedded_types, depth_left, bytes: 0 }
    }

    /// The one value that is the whole of `json`.
    pub fn strict(vm: &'a Vm, json: &'a [u8]) -> Result<Value, Stop> {
        let mut reader = Reader::new(vm, json, false);
        let value = reader.value()?;
        if reader.rest.trim_ascii().is_empty() { Ok(value) } else { Err(Error::InvArg.into()) }
    }

    pub fn value(&mut self) -> Result<Value, Stop> {
        self.skip_space();
        let value = match self.rest.first() {
            Some(b'[') => return self.nested(Self::array),
            Some(b'{') => return self.nested(Self::object),
            _ if self.eat(b"\"") => self.string(),
            Some(b't') => self.eat(b"true").then_some(Value::Bool(true)),
            Some(b'f') => self.eat(b"false").then_some(Value::Bool(false)),
            Some(b'n') => self.eat(b"null").then_some(Error::None.into()),
            _ => self.number(),
        };
        let value = value.ok_or(Error::InvArg)?;
        self.count(value.bytes())?;
        Ok(value)
    }

    #[inline]
    fn count(&mut self, bytes: usize) -> Result<(), Stop> {
        self.bytes += bytes;
        check_list(self.vm, 0, self.bytes)
    }

    /// Reads a list or a map, from its opening bracket.
    fn nested(&mut self, read: fn(&mut Self) -> Result<Value, Stop>) -> Result<Value, Stop> {
        self.vm.check_time()?;
        self.count(Limits::LIST_OVERHEAD)?;
        self.rest = &self.rest[1..];
        if self.depth_left <= 0 {
            return Err(Error::InvArg.into());
        }
        self.depth_left -= 1;
        let value = with_stack(|| read(self));
        self.depth_left += 1;
        value
    }

    fn array(&mut self) -> Result<Value, Stop> {
        let mut list = List::new();
        while !self.eat(b"]") {
            if !list.is_empty() {
                self.expect(b",")?;
            }
            list.push(self.value()?);
        }
        Ok(list.into())
    }

    fn object(&mut self) -> Result<Value, Stop> {
        if self.eat(b"}") {
            return Ok(Map::new().into());
        }
        let mut map = Map::with_capacity(4);
        while !self.eat(b"}") {
            self.vm.check_time()?;
            if !map.is_empty() {
                self.expect(b",")?;
            }
            self.expect(b"\"")?;
            let key = self.string().ok_or(Error::InvArg)?;
            self.count(key.bytes())?;
            self.expect(b":")?;
            let value = self.value()?;
            map.insert_if_new(key, value);
        }
        Ok(map.into())
    }

    #[inline(always)]
    fn expect(&mut self, token: &[u8]) -> Result<(), Error> {
        if self.eat(token) { Ok(()) } else { Err(Error::InvArg) }
    }

    #[inline(always)]
    fn eat(&mut self, token: &[u8]) -> bool {
        self.skip_space();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    #[inline(always)]
    fn skip_space(&mut self) {
        if self.rest.first().is_some_and(|byte| *byte <= b' ' || *byte == b'/') {
            self.skip_space_and_comments();
        }
    }

    fn skip_space_and_comments(&mut self) {
        let after = |text: &'a [u8], end: &[u8]| {
            memchr::memmem::find(text, end).map_or(&[][..], |offset| &text[offset + end.len()..])
        };
        loop {
            self.rest = match self.rest {
                [byte, rest @ ..] if is_space(*byte) => rest,
                [b'/', b'/', rest @ ..] => after(rest, b"\n"),
                [b'/', b'*', rest @ ..] => after(rest, b"*/"),
                _ => return,
            };
        }
    }

    fn number(&mut self) -> Option<Value> {
        let after_digits = |text: &'a [u8]| {
            let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then(|| &text[count..])
        };
        let unsigned = self.rest.strip_prefix(b"-").unwrap_or(self.rest);
        let mut rest = unsigned.strip_prefix(b"0").or_else(|| after_digits(unsigned))?;
        if let [b'.', fraction @ ..] = rest {
            rest = after_digits(fraction)?;
        }
        let is_zero = unsigned[..unsigned.len() - rest.len()].iter().all(|byte| b"0.".contains(byte));
        if let [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] = rest {
            rest = after_digits(exponent)?;
        }
        let text = std::str::from_utf8(&self.rest[..self.rest.len() - rest.len()]).ok()?;
        self.rest = rest;
        let float =
            || text.parse().ok().filter(|number: &f64| is_zero || number.is_normal()).map(Value::Float);
        text.parse().ok().map(Value::Int).or_else(float)
    }

    /// Reads what follows an opening quote.
    #[inline(always)]
    fn string(&mut self) -> Option<Value> {
        let is_ordinary = |byte: &&u8| matches!(byte, b' '..0x80) && !matches!(byte, b'"' | b'\\');
        match self.rest.split_at(self.rest.iter().take(SHORT_STRING).take_while(is_ordinary).count()) {
            (text, [b'"', rest @ ..]) if !self.embedded_types => {
                self.rest = rest;
                Some(Value::str(text))
            }
            _ => self.any_string(),
        }
    }

    fn any_string(&mut self) -> Option<Value> {
        let mut text = Str::empty();
        loop {
            let (plain, rest) = self.rest.split_at(end_of_plain_text(self.rest)?);
            let is_ordinary = plain.iter().all(|byte| (b' '..0x80).contains(byte));
            if !is_ordinary && (plain.iter().any(|byte| *byte < b' ') || std::str::from_utf8(plain).is_err())
            {
                return None;
            }
            if text.is_empty() {
                text = Str::new(plain)
            } else {
                text.push(plain)
            }
            self.rest = &rest[1..];
            if rest[0] == b'"' {
                return if self.embedded_types { embedded(text) } else { Some(text.into()) };
            }
            match *self.rest.split_off_first()? {
                byte @ (b'"' | b'\\' | b'/') => text.push(&[byte]),
                b't' => text.push(b"\t"),
                b'b' => text.push(b"~08"),
                b'f' => text.push(b"~0C"),
                b'n' => text.push(b"~0A"),
                b'r' => text.push(b"~0D"),
                b'u' => match self.code_point()? {
                    Some(letter) => {
                        letter.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| text.push(&escaped(byte)))
                    }
                    None => text.push(b"?"),
                },
                _ => return None,
            }
        }
    }

    /// Reads what follows `\u`. Half of a surrogate pair is no character.
    fn code_point(&mut self) -> Option<Option<char>> {
        let mut units = [self.code_unit()?, 0];
        if (0xD800..0xDC00).contains(&units[0])
            && let Some(rest) = self.rest.strip_prefix(b"\\u")
        {
            self.rest = rest;
            units[1] = self.code_unit()?;
        }
        char::decode_utf16(units).next().map(Result::ok)
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.rest.split_off(..4)?;
        Some(u16::from_be_bytes([hex_byte(digits[0], digits[1])?, hex_byte(digits[2], digits[3])?]))
    }
}

fn end_of_plain_text(rest: &[u8]) -> Option<usize> {
    let search = |text| text::find_either(b'"', b'\\', text);
    search(&rest[..rest.len().min(SHORT_STRING)]).or_else(|| search(rest))
}

fn embedded(text: Str) -> Option<Value> {
    let Some((body, kind)) = split_suffix(&text) else { return Some(text.into()) };
    let integer = |text| leading_int(text).map_or(0, |(number, _)| number);
    Some(match kind {
        Type::Obj => Value::Obj(integer(body.strip_prefix(b"#").unwrap_or(body))),
        Type::Int => Value::Int(integer(body)),
        Type::Float => {
            Value::Float(Some(leading_float(body).map_or(0.0, |read| read.0)).filter(|x| x.is_finite())?)
        }
        Type::Err => Value::Err(Error::from_name(body).unwrap_or(Error::None)),
        Type::Bool => Value::Bool(body == b"true"),
        _ => Value::str(body),
    })
}
