//! How the report names a verb.

use std::fmt;

use stampede_value::{ObjId, Str};

pub struct VerbName<'a> {
    /// None for an anonymous object.
    pub object: Option<ObjId>,
    pub names: &'a Str,
}

impl fmt::Display for VerbName<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.object {
            Some(id) => write!(formatter, "#{id}:{}", self.names),
            None => write!(formatter, "*anonymous*:{}", self.names),
        }
    }
}
