//! Source text to tokens. Tokens are made on demand, because an error's line is that of the last
//! token read.

use stampede_value::{Dialect, Str};

use crate::ast::BinaryOp;
use crate::error::CompileError;
use crate::keywords::{Keyword, continues_name, since, starts_name};
use crate::limits::MAX_ERRORS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'a> {
    Int(i64),
    Float(f64),
    Obj(i64),
    /// What stands between the quotes, backslashes included.
    Str(&'a [u8]),
    Name(&'a [u8]),
    Keyword(Keyword),
    /// An operator of two characters.
    Operator(BinaryOp),
    And,
    Or,
    /// `..`
    To,
    /// `=>`
    Fallback,
    /// `->`
    MapsTo,
    /// Any other single byte.
    Symbol(u8),
    End,
}

pub(crate) struct Lexer<'a> {
    source: &'a [u8],
    position: usize,
    token_start: usize,
    line: u32,
    dialect: Dialect,
    version: u32,
    /// Whether a name was read that later versions reserve.
    pub saw_future_keyword: bool,
    pub errors: Vec<CompileError>,
    pub warnings: Vec<CompileError>,
}

/// A position in the source, and its line.
pub(crate) struct Bookmark(usize, u32);

impl<'a> Lexer<'a> {
    pub fn new(source: &'a [u8], dialect: Dialect, version: u32) -> Self {
        Self {
            source,
            position: 0,
            token_start: 0,
            line: 1,
            dialect,
            version,
            saw_future_keyword: false,
            errors: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Where the last token began.
    pub fn token_start(&self) -> usize {
        self.token_start
    }

    pub fn complaint(&self, message: impl Into<String>) -> CompileError {
        CompileError { line: self.line, offset: self.token_start, message: message.into() }
    }

    pub fn error(&mut self, message: impl Into<String>) {
        self.report(self.complaint(message));
    }

    pub fn report(&mut self, error: CompileError) {
        match self.errors.len() {
            ..MAX_ERRORS => self.errors.push(error),
            MAX_ERRORS => self.errors.push(self.complaint(format!("Too many errors (max. {MAX_ERRORS})"))),
            _ => {}
        }
    }

    pub fn bookmark(&self) -> Bookmark {
        Bookmark(self.position, self.line)
    }

    /// Returns where it was.
    pub fn go_to(&mut self, place: Bookmark) -> Bookmark {
        let left = self.bookmark();
        Bookmark(self.position, self.line) = place;
        left
    }

    /// After an opening brace. Faults are left to be reported when the text is read in earnest.
    pub fn skip_past_closing_brace(&mut self) {
        let (mut open, errors) = (1_usize, self.errors.len());
        while open > 0 {
            match self.next_token() {
                Token::Symbol(b'{') => open += 1,
                Token::Symbol(b'}') => open -= 1,
                Token::End => return,
                _ => {}
            }
        }
        self.errors.truncate(errors);
    }

    #[inline]
    pub fn next_token(&mut self) -> Token<'a> {
        if !self.skip_blanks() {
            return Token::End;
        }
        match self.byte(0) {
            b'"' => self.string(),
            b'#' => self.object(),
            b'0'..=b'9' => self.number(),
            b'.' if self.version >= since::FLOATS && self.byte(1).is_ascii_digit() => self.number(),
            first if starts_name(first) => self.word(),
            _ => self.punctuation(),
        }
    }

    /// Zero past the end.
    fn byte(&self, ahead: usize) -> u8 {
        self.source.get(self.position + ahead).copied().unwrap_or(0)
    }

    fn skip(&mut self, byte: u8) -> bool {
        let found = self.byte(0) == byte;
        self.position += usize::from(found);
        found
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = &self.source[self.position..];
        let length = rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    fn digits(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    /// Skips spaces and comments. False at the end of the source.
    fn skip_blanks(&mut self) -> bool {
        loop {
            let blanks = self.take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r'));
            self.line += blanks.iter().filter(|&&byte| byte == b'\n').count() as u32;
            self.token_start = self.position;
            if self.position == self.source.len() {
                return false;
            }
            if [self.byte(0), self.byte(1)] != *b"/*" {
                return true;
            }
            if !self.skip_comment() {
                self.position = self.source.len();
                self.error("End of program while in a comment");
                return false;
            }
        }
    }

    /// As in the old servers, the byte after a star is never itself taken for a star, so `**/`
    /// does not end a comment.
    fn skip_comment(&mut self) -> bool {
        self.position += 2;
        while self.position < self.source.len() {
            let pair = [self.byte(0), self.byte(1)];
            self.position += if pair[0] == b'*' { 2 } else { 1 };
            if pair == *b"*/" {
                return true;
            }
        }
        false
    }

    fn string(&mut self) -> Token<'a> {
        let start = self.position + 1;
        let mut end = start;
        let mut escaped = false;
        while let Some(&byte) = self.source.get(end) {
            if byte == b'\n' || (byte == b'"' && !escaped) {
                break;
            }
            escaped = byte == b'\\' && !escaped;
            end += 1;
        }
        if self.source.get(end) != Some(&b'"') {
            self.error("Missing quote");
        }
        self.position = self.source.len().min(end + 1);
        Token::Str(&self.source[start..end])
    }

    fn object(&mut self) -> Token<'a> {
        self.position += 1;
        let negative = self.skip(b'-');
        let digits = self.digits();
        if digits.is_empty() {
            self.error("Malformed object number");
            return Token::End;
        }
        let number = wrapping_integer(digits);
        Token::Obj(if negative { number.wrapping_neg() } else { number })
    }

    fn number(&mut self) -> Token<'a> {
        let whole = self.digits();
        if self.version >= since::FLOATS {
            if self.byte(1) != b'.' && self.skip(b'.') {
                self.digits();
            }
            if self.skip(b'e') || self.skip(b'E') {
                self.position += usize::from(matches!(self.byte(0), b'+' | b'-'));
                if self.digits().is_empty() {
                    self.error("Malformed floating-point literal");
                    return Token::End;
                }
            }
        }
        let text = &self.source[self.token_start..self.position];
        if text.len() == whole.len() {
            return Token::Int(wrapping_integer(whole));
        }
        let number = String::from_utf8_lossy(text).parse().ok().filter(|number: &f64| number.is_finite());
        if number.is_none() {
            self.error("Floating-point literal out of range");
        }
        Token::Float(number.unwrap_or_default())
    }

    fn word(&mut self) -> Token<'a> {
        let word = self.take_while(continues_name);
        match Keyword::find(word, self.dialect) {
            Some(keyword) if keyword.since() <= self.version => return Token::Keyword(keyword),
            Some(_) if !self.saw_future_keyword => {
                self.saw_future_keyword = true;
                let message = format!("Renaming old use of new keyword: {}", String::from_utf8_lossy(word));
                self.warnings.push(self.complaint(message));
            }
            _ => {}
        }
        Token::Name(word)
    }

    fn punctuation(&mut self) -> Token<'a> {
        let extended = self.dialect.has_extended_syntax();
        let token = match &[self.byte(0), self.byte(1)] {
            b"==" => Token::Operator(BinaryOp::Equal),
            b"!=" => Token::Operator(BinaryOp::NotEqual),
            b"<=" => Token::Operator(BinaryOp::LessEqual),
            b">=" => Token::Operator(BinaryOp::GreaterEqual),
            b"&&" => Token::And,
            b"||" => Token::Or,
            b".." => Token::To,
            b"=>" => Token::Fallback,
            b"->" if extended => Token::MapsTo,
            b"<<" if extended => Token::Operator(BinaryOp::ShiftLeft),
            b">>" if extended => Token::Operator(BinaryOp::ShiftRight),
            b"|." if extended => Token::Operator(BinaryOp::BitOr),
            b"&." if extended => Token::Operator(BinaryOp::BitAnd),
            b"^." if extended && self.byte(2) != b'.' => Token::Operator(BinaryOp::BitXor),
            &[single, _] => {
                self.position += 1;
                return Token::Symbol(single);
            }
        };
        self.position += 2;
        token
    }
}

fn wrapping_integer(digits: &[u8]) -> i64 {
    digits.iter().fold(0, |sum, digit| sum.wrapping_mul(10).wrapping_add(i64::from(digit - b'0')))
}

/// The value of a [`Token::Str`].
pub(crate) fn unescape(quoted: &[u8]) -> Str {
    if !quoted.contains(&b'\\') {
        return Str::new(quoted);
    }
    let mut bytes = quoted.iter().copied();
    let mut text = Vec::with_capacity(quoted.len());
    while let Some(byte) = bytes.next() {
        text.extend(if byte == b'\\' { bytes.next() } else { Some(byte) });
    }
    text.into()
}
