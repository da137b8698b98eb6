//! Reads a dump line by line. Lines are counted only when something is wrong.

use memchr::memchr;
use memchr::memmem::Finder;

pub(crate) struct Fault {
    pub offset: usize,
    pub cause: Cause,
}

pub(crate) enum Cause {
    /// The file ends where this should be.
    CutOff(String),
    /// The text does not fit the format.
    Unexpected(String),
    /// The text is understood, and cannot be accepted.
    Refused(String),
}

/// The fault is boxed so that results fit in registers.
pub(crate) type Parsed<T> = Result<T, Box<Fault>>;

pub(crate) struct Cursor<'a> {
    pub text: &'a [u8],
    pub position: usize,
    program_end: Finder<'static>,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, position: 0, program_end: Finder::new(b"\n.") }
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        &self.text[self.position..]
    }

    pub fn at_end(&self) -> bool {
        self.rest().trim_ascii_start().is_empty()
    }

    /// A fault in the line just read.
    #[cold]
    pub fn fault(&self, cause: Cause) -> Box<Fault> {
        Box::new(Fault { offset: self.position.saturating_sub(1), cause })
    }

    #[cold]
    pub fn unexpected(&self, cause: String) -> Box<Fault> {
        self.fault(Cause::Unexpected(cause))
    }

    #[cold]
    pub fn cut_off(&self, expected: &str) -> Box<Fault> {
        Box::new(Fault { offset: self.text.len().saturating_sub(1), cause: Cause::CutOff(expected.into()) })
    }

    /// The line just read should have been something else.
    #[cold]
    pub fn mismatch(&self, expected: &str, found: &[u8]) -> Box<Fault> {
        self.unexpected(format!("expected {expected}, found {}", quote(found)))
    }

    #[inline]
    pub fn line(&mut self, expected: &str) -> Parsed<&'a [u8]> {
        let rest = self.rest();
        match memchr(b'\n', rest) {
            Some(length) => {
                self.position += length + 1;
                Ok(&rest[..length])
            }
            None if rest.is_empty() => Err(self.cut_off(expected)),
            None => {
                self.position = self.text.len();
                Ok(rest)
            }
        }
    }

    /// For the lines that the old servers read with `scanf`, which skips blanks.
    pub fn trimmed_line(&mut self, expected: &str) -> Parsed<&'a [u8]> {
        self.position = self.text.len() - self.rest().trim_ascii_start().len();
        Ok(self.line(expected)?.trim_ascii_end())
    }

    #[inline(always)]
    pub fn number(&mut self, expected: &str) -> Parsed<i64> {
        if let Some(&[digit @ b'0'..=b'9', b'\n']) = self.text.get(self.position..self.position + 2) {
            self.position += 2;
            return Ok(i64::from(digit - b'0'));
        }
        self.longer_number(expected)
    }

    fn longer_number(&mut self, expected: &str) -> Parsed<i64> {
        /// So many digits cannot overflow.
        const SAFE_DIGITS: usize = 18;
        let rest = self.rest();
        let sign = usize::from(rest.first() == Some(&b'-'));
        let mut number = 0;
        for (digits, &byte) in rest[sign..].iter().take(SAFE_DIGITS).enumerate() {
            match byte {
                b'0'..=b'9' => number = number * 10 + i64::from(byte - b'0'),
                b'\n' if digits > 0 => {
                    self.position += sign + digits + 1;
                    return Ok(if sign == 1 { -number } else { number });
                }
                _ => break,
            }
        }
        let line = self.line(expected)?;
        parse(line.trim_ascii()).ok_or_else(|| self.mismatch(expected, line))
    }

    /// Skips up to `most` copies of the short text that has been read since `start`, and counts them.
    #[inline]
    pub fn skip_copies(&mut self, start: usize, most: usize) -> usize {
        let word_at = |position: usize| Some(u128::from_le_bytes(*self.text[position..].first_chunk()?));
        let (length @ 1..=16, Some(original)) = (self.position - start, word_at(start)) else { return 0 };
        let mask = u128::MAX >> (128 - 8 * length);
        let is_copy = |copy: &usize| {
            word_at(self.position + copy * length).is_some_and(|word| (word ^ original) & mask == 0)
        };
        let copies = (0..most).take_while(is_copy).count();
        self.position += copies * length;
        copies
    }

    /// Callers set little room aside by a count: it may lie, and the text then runs out.
    #[inline]
    pub fn count(&mut self, expected: &str) -> Parsed<usize> {
        let count = self.number(expected)?;
        self.within(count, expected)
    }

    #[inline]
    pub fn within<T: TryFrom<i64>>(&self, number: i64, expected: &str) -> Parsed<T> {
        T::try_from(number).map_err(|_| self.mismatch(expected, number.to_string().as_bytes()))
    }

    /// A line such as `3 queued tasks`.
    pub fn labelled_count(&mut self, label: &str) -> Parsed<usize> {
        let expected = || format!("\"N {label}\"");
        let line = self.trimmed_line("").map_err(|_| self.cut_off(&expected()))?;
        let count = line.strip_suffix(label.as_bytes()).and_then(|count| parse(count.trim_ascii()));
        count.ok_or_else(|| self.mismatch(&expected(), line))
    }

    /// A line of numbers, of which `required` must be there. The others stay as they are in `numbers`.
    pub fn numbers<const N: usize>(
        &mut self,
        mut numbers: [i64; N],
        required: usize,
        expected: &str,
    ) -> Parsed<[i64; N]> {
        let line = self.trimmed_line(expected)?;
        let mut found = 0;
        for word in line.split(|&byte| byte == b' ').filter(|word| !word.is_empty()) {
            match (numbers.get_mut(found), parse(word)) {
                (Some(place), Some(number)) => *place = number,
                _ => return Err(self.mismatch(expected, line)),
            }
            found += 1;
        }
        if found < required { Err(self.mismatch(expected, line)) } else { Ok(numbers) }
    }

    /// A number and the space after it. Also says whether the line goes on.
    pub fn leading_number(&mut self, expected: &str) -> Parsed<(i64, bool)> {
        let start = self.position;
        let line = self.line(expected)?;
        let space = memchr(b' ', line);
        let number =
            parse(&line[..space.unwrap_or(line.len())]).ok_or_else(|| self.mismatch(expected, line))?;
        if let Some(space) = space {
            self.position = start + space + 1;
        }
        Ok((number, space.is_some()))
    }

    /// The lines up to one that holds only a full stop.
    pub fn program(&mut self) -> Parsed<&'a [u8]> {
        let rest = self.rest();
        let is_end = |start: &usize| matches!(rest[*start..], [b'.'] | [b'.', b'\n', ..]);
        let starts = std::iter::once(0).chain(self.program_end.find_iter(rest).map(|newline| newline + 1));
        let end = { starts }.find(is_end).ok_or_else(|| self.cut_off("the \".\" that ends a program"))?;
        self.position += rest.len().min(end + 2);
        Ok(&rest[..end])
    }
}

pub(crate) fn parse<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

/// A short form of a line that is safe to print.
fn quote(line: &[u8]) -> String {
    const LONGEST: usize = 60;
    let more = if line.len() > LONGEST { "..." } else { "" };
    format!("\"{}{more}\"", line[..line.len().min(LONGEST)].escape_ascii())
}
