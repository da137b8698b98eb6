//! The variables of the program being parsed.

use foldhash::HashMap;
use stampede_value::{Dialect, Str, text};

use crate::ast::{Predefined, VarId};
use crate::keywords::Keyword;

thread_local! {
    static PREDEFINED: Vec<Str> = Predefined::ALL.iter().map(|variable| variable.name().into()).collect();
}

/// So many of a program's own variables are searched sooner than they are hashed.
const MOST_SEARCHED: usize = 12;

/// Names ignore case, and keep the spelling that is numbered first.
pub(super) struct Variables {
    names: Vec<Str>,
    predefined: usize,
    /// The later variables, by their names in lower case.
    numbers: HashMap<Box<[u8]>, VarId>,
    folded: Vec<u8>,
}

impl Variables {
    pub fn new(predefined: usize) -> Self {
        let mut names = Vec::with_capacity(predefined + MOST_SEARCHED / 2);
        PREDEFINED.with(|all| names.extend_from_slice(&all[..predefined]));
        Self { names, predefined, numbers: HashMap::default(), folded: Vec::new() }
    }

    fn find(&mut self, name: &[u8]) -> Option<VarId> {
        let mut searched = self.names.iter().take(self.predefined + MOST_SEARCHED);
        let early = searched.rposition(|known| text::eq_ignore_case(known, name));
        if early.is_some() || self.numbers.is_empty() {
            return early.map(|index| index as VarId);
        }
        self.folded.clear();
        self.folded.extend(name.iter().map(u8::to_ascii_lowercase));
        self.numbers.get(self.folded.as_slice()).copied()
    }

    pub fn number(&mut self, name: &[u8]) -> VarId {
        self.find(name).unwrap_or_else(|| {
            let number = self.names.len() as VarId;
            if self.own_count() >= MOST_SEARCHED {
                self.numbers.insert(name.to_ascii_lowercase().into(), number);
            }
            self.names.push(name.into());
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
        self.names.len() - self.predefined
    }

    pub fn names(&self) -> &[Str] {
        &self.names
    }

    pub fn into_names(self) -> Vec<Str> {
        self.names
    }
}
