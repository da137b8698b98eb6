//! Turning a pattern's tree into steps for the matcher.

use super::byte_set::ByteSet;
use super::syntax::{self, Assertion, GROUPS, Node};

/// Jumps are relative to the following step.
#[derive(Debug)]
pub enum Step {
    Byte(ByteSet),
    /// As many bytes of `set` as possible. With `retry`, shorter runs are tried too, where they are
    /// followed by one of those bytes.
    Run {
        set: ByteSet,
        at_least_once: bool,
        retry: Option<ByteSet>,
    },
    Assert(Assertion),
    Again(usize),
    Open(usize),
    Close(usize),
    /// Go on, and come back to jump if that fails.
    Try(isize),
    /// Forget the latest `Try`.
    Commit,
    Jump(isize),
    Accept,
}

/// How the rest of a pattern can begin. Assertions other than `$` are taken to hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct Beginning {
    pub bytes: ByteSet,
    /// It may match without looking at a byte.
    pub anywhere: bool,
}

impl Beginning {
    const ANYWHERE: Beginning = Beginning { bytes: ByteSet::NONE, anywhere: true };

    fn with(bytes: ByteSet) -> Beginning {
        Beginning { bytes, anywhere: false }
    }

    fn or(self, other: Beginning) -> Beginning {
        Beginning { bytes: self.bytes.union(other.bytes), anywhere: self.anywhere || other.anywhere }
    }

    fn of(node: &Node, after: Beginning) -> Beginning {
        match node {
            Node::Byte { set, .. } => Beginning::with(*set),
            Node::Assert(Assertion::LineEnd) => Beginning::with(ByteSet::single(b'\n')),
            Node::Assert(_) => after,
            Node::Again(_) => Beginning::ANYWHERE,
            Node::Group(_, body) | Node::Repeat { body, at_least_once: true } => Beginning::of(body, after),
            Node::Optional(body) | Node::Repeat { body, .. } => Beginning::of(body, after).or(after),
            Node::Sequence(items) => items.iter().rfold(after, |after, item| Beginning::of(item, after)),
            Node::Choice(options) => {
                options.iter().fold(Beginning::default(), |all, option| all.or(Beginning::of(option, after)))
            }
        }
    }

    /// The bytes at which trying it is worthwhile.
    pub fn candidates(self) -> ByteSet {
        if self.anywhere { ByteSet::ALL } else { self.bytes }
    }
}

#[derive(Debug)]
pub struct Pattern {
    pub(super) steps: Vec<Step>,
    pub(super) starts: ByteSet,
    /// The same bytes, if there are only one or two.
    pub(super) only_starts: Option<[u8; 2]>,
    pub(super) case_matters: bool,
    /// A run that opens the pattern. A match that fails from its first byte fails from all the others.
    pub(super) leading_run: Option<ByteSet>,
}

impl Pattern {
    /// None if the pattern is malformed.
    pub fn new(source: &[u8], case_matters: bool) -> Option<Pattern> {
        let tree = syntax::parse(source, case_matters)?;
        let mut steps = vec![Step::Accept];
        emit(&tree, Beginning::ANYWHERE, &mut steps);
        steps.reverse();
        let leading_run = match steps.iter().find(|step| !matches!(step, Step::Open(_))) {
            Some(Step::Run { set, .. }) if !steps.iter().any(|step| matches!(step, Step::Again(_))) => {
                Some(*set)
            }
            _ => None,
        };
        let starts = Beginning::of(&tree, Beginning::ANYWHERE).candidates();
        Some(Pattern { steps, starts, only_starts: starts.as_pair(), case_matters, leading_run })
    }
}

/// Adds the node's steps last first, because each depends on what comes after it.
fn emit(node: &Node, after: Beginning, steps: &mut Vec<Step>) {
    let end = steps.len();
    let to_end = |steps: &[Step]| (steps.len() - end) as isize;
    match node {
        Node::Byte { set, .. } => steps.push(Step::Byte(*set)),
        Node::Assert(assertion) => steps.push(Step::Assert(*assertion)),
        Node::Again(group) => steps.push(Step::Again(*group)),
        Node::Group(group, body) if *group >= GROUPS => emit(body, after, steps),
        Node::Group(group, body) => {
            steps.push(Step::Close(*group));
            emit(body, after, steps);
            steps.push(Step::Open(*group));
        }
        Node::Sequence(items) => {
            items.iter().rfold(after, |after, item| {
                emit(item, after, steps);
                Beginning::of(item, after)
            });
        }
        Node::Optional(body) => {
            emit(body, after, steps);
            steps.push(Step::Try(to_end(steps)));
        }
        Node::Choice(options) => {
            for (index, option) in options.iter().rev().enumerate() {
                let next_option = steps.len();
                if index > 0 {
                    steps.push(Step::Jump(to_end(steps)));
                }
                emit(option, after, steps);
                if index > 0 {
                    steps.push(Step::Try((steps.len() - next_option) as isize));
                }
            }
        }
        Node::Repeat { body, at_least_once } => emit_repeat(body, *at_least_once, after, steps),
    }
}

fn emit_repeat(body: &Node, at_least_once: bool, after: Beginning, steps: &mut Vec<Step>) {
    let possessive = is_possessive(body, after);
    if let Node::Byte { set, .. } = *body {
        return steps.push(Step::Run {
            set,
            at_least_once,
            retry: (!possessive).then(|| after.candidates()),
        });
    }
    // The layout is: [Jump over the Try] Try(exit) body [Commit] Jump(back to the Try).
    let end = steps.len();
    steps.push(Step::Jump(0));
    if possessive {
        steps.push(Step::Commit);
    }
    emit(body, Beginning::of(body, after).or(after), steps);
    steps.push(Step::Try((steps.len() - end) as isize));
    steps[end] = Step::Jump(-((steps.len() - end) as isize));
    if at_least_once && possessive {
        // A possessive body holds no loop, so copies cannot multiply.
        emit(body, after, steps);
    } else if at_least_once {
        steps.push(Step::Jump(1));
    }
}

/// Whether a loop never gives back what it took. The old servers decide this from first bytes alone,
/// so that `.*%<` does not back up to the start of a word, and programs see the result.
fn is_possessive(body: &Node, after: Beginning) -> bool {
    let mut leaves = Vec::new();
    collect_leaves(body, &mut leaves)
        && matches!(
            leaves.into_iter().find(|leaf| !matches!(leaf, Node::Assert(_))),
            Some(Node::Byte { set, word_class: false }) if !set.overlaps(&after.bytes)
        )
}

/// False if the node holds any choice or loop.
fn collect_leaves<'a>(node: &'a Node, leaves: &mut Vec<&'a Node>) -> bool {
    match node {
        Node::Group(_, body) => collect_leaves(body, leaves),
        Node::Sequence(items) => items.iter().all(|item| collect_leaves(item, leaves)),
        Node::Choice(_) | Node::Optional(_) | Node::Repeat { .. } => false,
        Node::Byte { .. } | Node::Assert(_) | Node::Again(_) => {
            leaves.push(node);
            true
        }
    }
}
