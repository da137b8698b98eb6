//! The variables of the program being parsed.

use foldhash::HashMap;
use stampede_value::{Dialect, Str};

use crate::ast::{Predefined, VarId};
use crate::keywords::Keyword;

thread_local! {
    static PREDEFINED: Vec<Str> = Predefined::ALL.iter().map(|variable| variable.name().into()).collect();
}

/// Names ignore case, and keep the spelling that is numbered first.
pub(super) struct Variables {
    names: Vec<Str>,
    predefined: usize,
    /// The program's own variables, by their names in lower case.
    numbers: HashMap<Box<[u8]>, VarId>,
    folded: Vec<u8>,
}

impl Variables {
    pub fn new(predefined: usize) -> Self {
        let names = PREDEFINED.with(|names| names[..predefined].to_vec());
        Self { names, predefined, numbers: HashMap::default(), folded: Vec::new() }
    }

    /// Leaves the name in `self.folded`.
    fn find(&mut self, name: &[u8]) -> Option<VarId> {
        self.folded.clear();
        self.folded.extend(name.iter().map(u8::to_ascii_lowercase));
        self.numbers.get(self.folded.as_slice()).copied().or_else(|| {
            let mut predefined = self.names[..self.predefined].iter();
            predefined.position(|known| known.eq_ignore_ascii_case(name)).map(|index| index as VarId)
        })
    }

    pub fn number(&mut self, name: &[u8]) -> VarId {
        self.find(name).unwrap_or_else(|| {
            let number = self.names.len() as VarId;
            self.names.push(name.into());
            self.numbers.insert(self.folded.as_slice().into(), number);
            number
        })
    }

    /// Old code may use names that are reserved by now. They get underscores until they are unique.
    pub fn rename_keywords(&mut self, dialect: Dialect) {
        for index in self.predefined..self.names.len() {
            if Keyword::find(&self.names[index], dialect).is_some() {
                let mut name = self.names[index].to_vec();
                while self.find(&name).is_some() {
                    name.push(b'_');
                }
                self.names[index] = name.into();
            }
        }
    }

    pub fn own_count(&self) -> usize {
        self.numbers.len()
    }

    pub fn names(&self) -> &[Str] {
        &self.names
    }

    pub fn into_names(self) -> Vec<Str> {
        self.names
    }
}
