//! Changes that whoever caches look-ups, or compiles them into code, must hear of.

use stampede_value::Str;

/// Beyond this many, forgetting every look-up is quicker than finding those that are affected.
const MOST_NAMES: usize = 64;
/// Likewise for one verb's names, in bytes.
const LONGEST_NAMES: usize = 256;

#[derive(Default)]
pub struct Notices {
    /// The names, as `verb_info()` shows them, of the verbs that were added, removed or changed.
    pub verb_names: Vec<Str>,
    /// Any verb may have changed.
    pub all_verbs: bool,
    /// A watched object or `$name` may have changed.
    pub watched: bool,
}

#[derive(Default)]
pub(crate) struct NoticeBoard {
    notices: Notices,
    is_due: bool,
    /// By slot of `#0`.
    watched_system_slots: Vec<bool>,
}

impl NoticeBoard {
    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// After a notice about what is watched, each `$name` that still matters must be watched again.
    pub fn take(&mut self) -> Notices {
        self.is_due = false;
        if self.notices.watched {
            self.watched_system_slots.clear();
        }
        std::mem::take(&mut self.notices)
    }

    pub fn post_verb(&mut self, names: Str) {
        self.is_due = true;
        match self.notices.verb_names.len() {
            ..MOST_NAMES if names.len() <= LONGEST_NAMES => self.notices.verb_names.push(names),
            _ => self.notices.all_verbs = true,
        }
    }

    pub fn post_all_verbs(&mut self) {
        self.notices.all_verbs = true;
        self.post_watched();
    }

    /// An object with verbs has new ancestors, which changes what they `pass()` to.
    pub fn post_new_ancestors(&mut self) {
        self.is_due = true;
    }

    pub fn post_watched(&mut self) {
        self.is_due = true;
        self.notices.watched = true;
    }

    pub fn watch_system_slot(&mut self, index: usize) {
        if self.watched_system_slots.len() <= index {
            self.watched_system_slots.resize(index + 1, false);
        }
        self.watched_system_slots[index] = true;
    }

    #[inline]
    pub fn watches_system_slot(&self, index: usize) -> bool {
        self.watched_system_slots.get(index).is_some_and(|is_watched| *is_watched)
    }

    /// For a change that may have moved any of `#0`'s values.
    #[cold]
    pub fn post_system_change(&mut self) {
        if !self.watched_system_slots.is_empty() {
            self.post_watched();
        }
    }
}
