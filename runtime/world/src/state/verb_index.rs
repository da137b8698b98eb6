//! Finds a verb by name on an object that has many, without trying each.

use foldhash::HashMap;
use stampede_value::Str;

use crate::state::verb::Verb;

/// Trying fewer verbs than this is as quick.
pub(crate) const FEWEST_INDEXED: usize = 32;
/// Building costs about as much as this many searches, and the next change to any verb may waste it.
const SEARCHES_BEFORE_BUILDING: u32 = 8;

/// Good for as long as verbs are only added.
#[derive(Default)]
pub(crate) struct VerbIndex {
    searches: u32,
    /// How many verbs have been entered.
    entered: usize,
    /// The first verb with a plain name of each hash.
    plain: HashMap<u32, u32>,
    /// In order, the verbs that have a name with a star, or a name whose hash was taken.
    others: Vec<u32>,
}

impl VerbIndex {
    /// The first verb that `wanted` accepts. It must accept none that `name` does not name.
    pub fn find(&mut self, verbs: &[Verb], name: &Str, wanted: impl Fn(&Verb) -> bool) -> Option<usize> {
        self.searches = self.searches.saturating_add(1);
        if self.searches < SEARCHES_BEFORE_BUILDING || !is_plain_name(name) {
            return verbs.iter().position(wanted);
        }
        while let Some(verb) = verbs.get(self.entered) {
            self.enter(verb);
        }
        let is_wanted = |index: &u32| wanted(&verbs[*index as usize]);
        let plain = self.plain.get(&name.folded_hash()).copied().filter(is_wanted);
        let mut earlier =
            self.others.iter().copied().take_while(|other| plain.is_none_or(|plain| *other < plain));
        earlier.find(is_wanted).or(plain).map(|index| index as usize)
    }

    fn enter(&mut self, verb: &Verb) {
        let index = self.entered as u32;
        self.entered += 1;
        for name in verb.names.split(|byte| *byte == b' ') {
            let is_found_by_hash = !name.contains(&b'*')
                && *self.plain.entry(Str::new(name).folded_hash()).or_insert(index) == index;
            if !is_found_by_hash && self.others.last() != Some(&index) {
                self.others.push(index);
            }
        }
    }
}

/// Any other string can also name a verb by being the very one that holds its names.
pub fn is_plain_name(name: &Str) -> bool {
    !name.is_empty() && stampede_value::text::find_either(b' ', b'*', name).is_none()
}
