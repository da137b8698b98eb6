//! A verb's definition: its names, flags and argument specifiers.

use std::rc::Rc;

use stampede_value::{ObjId, Str};

use crate::state::prepositions::Preposition;
use crate::state::program::VerbProgram;

/// The `r`, `w`, `x` and `d` bits, as dumps number them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VerbFlags(pub u8);

impl VerbFlags {
    pub const READ: Self = Self(1);
    pub const WRITE: Self = Self(2);
    pub const EXECUTE: Self = Self(4);
    pub const DEBUG: Self = Self(8);

    #[inline]
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

/// What a verb wants for a command's direct or indirect object, numbered as in dumps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgSpec {
    None = 0,
    Any = 1,
    This = 2,
}

impl ArgSpec {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Any => "any",
            Self::This => "this",
        }
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        [Self::None, Self::Any, Self::This]
            .into_iter()
            .find(|spec| text.eq_ignore_ascii_case(spec.name().as_bytes()))
    }

    /// How a command's object looks to the verbs on `this`.
    pub fn describing(object: ObjId, this: ObjId) -> Self {
        match object {
            _ if object == this => Self::This,
            stampede_value::NOTHING => Self::None,
            _ => Self::Any,
        }
    }

    fn from_bits(bits: i64) -> Self {
        match bits & 3 {
            1 => Self::Any,
            2 => Self::This,
            _ => Self::None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VerbArgs {
    pub direct: ArgSpec,
    pub preposition: Preposition,
    pub indirect: ArgSpec,
}

impl VerbArgs {
    /// The custom for verbs that are not commands.
    pub const THIS_NONE_THIS: Self =
        Self { direct: ArgSpec::This, preposition: Preposition::NONE, indirect: ArgSpec::This };

    pub(crate) fn accept(self, command: VerbArgs) -> bool {
        (self.direct == ArgSpec::Any || self.direct == command.direct)
            && (self.preposition == Preposition::ANY || self.preposition == command.preposition)
            && (self.indirect == ArgSpec::Any || self.indirect == command.indirect)
    }
}

#[derive(Clone)]
pub struct Verb {
    /// Separated by spaces; `*` marks where a name may be cut short.
    pub names: Str,
    pub owner: ObjId,
    pub flags: VerbFlags,
    pub args: VerbArgs,
    /// None until it is programmed, which dumps tell apart from an empty program.
    pub program: Option<Rc<VerbProgram>>,
}

impl Verb {
    const DIRECT_SHIFT: u32 = 4;
    const INDIRECT_SHIFT: u32 = 6;

    /// From the four fields that a dump holds.
    pub fn from_saved(names: Str, owner: ObjId, permissions: i64, preposition: i64) -> Self {
        let args = VerbArgs {
            direct: ArgSpec::from_bits(permissions >> Self::DIRECT_SHIFT),
            preposition: Preposition(preposition as i16),
            indirect: ArgSpec::from_bits(permissions >> Self::INDIRECT_SHIFT),
        };
        Self { names, owner, flags: VerbFlags(permissions as u8 & 15), args, program: None }
    }

    /// Like the old servers, it accepts the very string that `verbs()` gave, however many names that holds.
    #[inline]
    pub(crate) fn is_named(&self, name: &Str) -> bool {
        self.names.ptr_eq(name) || verb_name_matches(&self.names, name)
    }

    /// The flags and object specifiers in one number, as a dump holds them.
    pub fn saved_permissions(&self) -> i64 {
        i64::from(self.flags.0)
            | (self.args.direct as i64) << Self::DIRECT_SHIFT
            | (self.args.indirect as i64) << Self::INDIRECT_SHIFT
    }
}

/// Whether one of a verb's names stands for `word`.
#[inline]
pub fn verb_name_matches(names: &[u8], word: &[u8]) -> bool {
    let mut rest = names;
    while !rest.is_empty() {
        if first_name_matches(rest, word) {
            return true;
        }
        let end = rest.iter().position(|&byte| byte == b' ').unwrap_or(rest.len());
        rest = &rest[end + rest[end..].iter().take_while(|&&byte| byte == b' ').count()..];
    }
    false
}

#[inline]
fn first_name_matches(names: &[u8], word: &[u8]) -> bool {
    let mut letters = word.iter();
    let (mut may_stop, mut takes_any_ending) = (false, false);
    for &expected in names.iter().take_while(|&&byte| byte != b' ') {
        takes_any_ending = expected == b'*';
        may_stop |= takes_any_ending;
        if !takes_any_ending {
            match letters.next() {
                None => return may_stop,
                Some(letter) if !letter.eq_ignore_ascii_case(&expected) => return false,
                Some(_) => {}
            }
        }
    }
    takes_any_ending || letters.next().is_none()
}
