//! Call stacks with their times: what flame graphs and pprof files are made from.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FrameKind {
    /// What started the task. It is the root of each MOO stack.
    Command,
    Verb,
    Builtin,
    /// The root of each native stack.
    Thread,
    Native,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StackFrame {
    pub kind: FrameKind,
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
}

impl StackFrame {
    pub(crate) fn new(kind: FrameKind, name: String) -> StackFrame {
        StackFrame { kind, name, line: None }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stack {
    /// Indexes into [`Stacks::frames`], outermost first.
    pub frames: Vec<usize>,
    pub seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Stacks {
    pub frames: Vec<StackFrame>,
    pub stacks: Vec<Stack>,
}

impl Stacks {
    /// A stack's frames, outermost first.
    pub(crate) fn frames_of<'a>(
        &'a self,
        stack: &'a Stack,
    ) -> impl DoubleEndedIterator<Item = &'a StackFrame> {
        stack.frames.iter().filter_map(|&index| self.frames.get(index))
    }
}

#[derive(Default)]
pub(crate) struct StacksBuilder {
    indexes: HashMap<StackFrame, usize>,
    seconds: HashMap<Vec<usize>, f64>,
}

impl StacksBuilder {
    pub fn add(&mut self, frames: impl IntoIterator<Item = StackFrame>, seconds: f64) {
        let index_of = |frame| {
            let next = self.indexes.len();
            *self.indexes.entry(frame).or_insert(next)
        };
        *self.seconds.entry(frames.into_iter().map(index_of).collect()).or_default() += seconds;
    }

    pub fn finish(self) -> Stacks {
        let mut frames: Vec<_> = self.indexes.into_iter().collect();
        frames.sort_unstable_by_key(|&(_, index)| index);
        let mut stacks: Vec<_> =
            self.seconds.into_iter().map(|(frames, seconds)| Stack { frames, seconds }).collect();
        stacks.sort_unstable_by(|a, b| b.seconds.total_cmp(&a.seconds));
        Stacks { frames: frames.into_iter().map(|(frame, _)| frame).collect(), stacks }
    }
}
