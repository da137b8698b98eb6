//! What the history is asked about: `#20`, `#20:verb`, `#20.property`, or the same with a `$name`.

use std::str::FromStr;

use stampede_value::ObjId;

#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub(super) object: ObjectName,
    pub member: Member,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum ObjectName {
    Number(ObjId),
    /// A property of `#0`.
    System(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Member {
    Whole,
    Verb(String),
    Property(String),
}

impl Member {
    /// The reverse of displaying it.
    pub fn from_suffix(text: &str) -> Option<Self> {
        match text.split_at_checked(1) {
            None if text.is_empty() => Some(Self::Whole),
            Some((":", name)) if !name.is_empty() => Some(Self::Verb(name.into())),
            Some((".", name)) if !name.is_empty() => Some(Self::Property(name.into())),
            _ => None,
        }
    }
}

impl std::fmt::Display for Member {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Whole => Ok(()),
            Self::Verb(name) => write!(formatter, ":{name}"),
            Self::Property(name) => write!(formatter, ".{name}"),
        }
    }
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (object, member) = text.split_at(text.find([':', '.']).unwrap_or(text.len()));
        let object = match object.split_at_checked(1) {
            Some(("#", digits)) => digits.parse().ok().filter(|&number| number >= 0).map(ObjectName::Number),
            Some(("$", name)) if !name.is_empty() => Some(ObjectName::System(name.into())),
            _ => None,
        };
        let target = object.zip(Member::from_suffix(member)).map(|(object, member)| Self { object, member });
        target.ok_or("it must be like '#20', '#20:verb', '#20.property' or '$name:verb', in quotes so that the shell leaves it alone")
    }
}
