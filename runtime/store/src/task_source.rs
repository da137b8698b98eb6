//! The waiting tasks that a dump is written from.

use stampede_tasks::records::{ConnectionRecord, ErrorWords, TaskKind, TaskRecord, Waiting};

/// Gives the writer one task at a time, so that a million of them are never all in this form at once.
pub trait TaskSource {
    fn count(&self, kind: TaskKind) -> usize;
    fn tasks(&self, kind: TaskKind) -> Box<dyn Iterator<Item = TaskRecord> + '_>;
    fn connections(&self) -> Vec<ConnectionRecord>;
    fn error_words(&self) -> &ErrorWords;

    /// Whether interrupted tasks are kept even in a format that has no section for them.
    fn is_handed_over(&self) -> bool {
        false
    }
}

impl TaskSource for Waiting {
    fn count(&self, kind: TaskKind) -> usize {
        self.of_kind(kind).count()
    }

    fn tasks(&self, kind: TaskKind) -> Box<dyn Iterator<Item = TaskRecord> + '_> {
        Box::new(self.of_kind(kind).cloned())
    }

    fn connections(&self) -> Vec<ConnectionRecord> {
        self.connections.clone()
    }

    fn error_words(&self) -> &ErrorWords {
        &self.error_words
    }
}
