//! The reserved words, and what each format version and dialect has of the language.

use stampede_value::{Dialect, Error};

/// The first format version to have each feature.
pub(crate) mod since {
    pub const EXCEPTIONS: u32 = 1;
    pub const LOOP_EXITS: u32 = 2;
    pub const FLOATS: u32 = 3;
    pub const MAPS: u32 = 7;
    pub const FILES: u32 = 8;
    pub const EXEC: u32 = 9;
    pub const INTERRUPTS: u32 = 10;
    pub const ANONYMOUS_OBJECTS: u32 = 13;
    pub const WAIFS: u32 = 14;
    pub const BOOLEANS: u32 = 17;
}

/// How many of [`crate::ast::Predefined::ALL`] a format version has.
pub(crate) fn predefined_count(version: u32) -> usize {
    match version {
        since::BOOLEANS.. => 24,
        since::WAIFS.. => 21,
        since::ANONYMOUS_OBJECTS.. => 20,
        since::MAPS.. => 19,
        since::FLOATS.. => 18,
        _ => 16,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keyword {
    If,
    ElseIf,
    Else,
    EndIf,
    For,
    In,
    EndFor,
    Fork,
    EndFork,
    While,
    EndWhile,
    Return,
    Try,
    Except,
    Finally,
    EndTry,
    Any,
    Break,
    Continue,
    Error(Error),
}

impl Keyword {
    /// The keyword that `word` is in the dialect's newest version.
    pub(crate) fn find(word: &[u8], dialect: Dialect) -> Option<Self> {
        let mut buffer = [0; 9];
        let folded = buffer.get_mut(..word.len())?;
        folded.copy_from_slice(word);
        folded.make_ascii_lowercase();
        let keyword = match &*folded {
            b"if" => Self::If,
            b"elseif" => Self::ElseIf,
            b"else" => Self::Else,
            b"endif" => Self::EndIf,
            b"for" => Self::For,
            b"in" => Self::In,
            b"endfor" => Self::EndFor,
            b"fork" => Self::Fork,
            b"endfork" => Self::EndFork,
            b"while" => Self::While,
            b"endwhile" => Self::EndWhile,
            b"return" => Self::Return,
            b"try" => Self::Try,
            b"except" => Self::Except,
            b"finally" => Self::Finally,
            b"endtry" => Self::EndTry,
            b"any" => Self::Any,
            b"break" => Self::Break,
            b"continue" => Self::Continue,
            [b'e', b'_', ..] => Self::Error(Error::from_name(word)?),
            _ => return None,
        };
        (keyword.since() <= dialect.format()).then_some(keyword)
    }

    pub(crate) fn since(self) -> u32 {
        match self {
            Self::Try | Self::Except | Self::Finally | Self::EndTry | Self::Any => since::EXCEPTIONS,
            Self::Break | Self::Continue => since::LOOP_EXITS,
            Self::Error(Error::Float) => since::FLOATS,
            Self::Error(Error::File) => since::FILES,
            Self::Error(Error::Exec) => since::EXEC,
            Self::Error(Error::Intrpt) => since::INTERRUPTS,
            _ => 0,
        }
    }
}

pub(crate) fn starts_name(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_'
}

pub(crate) fn continues_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// Whether `text` can be written bare after `.`, `:` or `$`.
pub(crate) fn is_name(text: &[u8], dialect: Dialect) -> bool {
    text.first().is_some_and(|&first| starts_name(first))
        && text.iter().all(|&byte| continues_name(byte))
        && Keyword::find(text, dialect).is_none()
}
