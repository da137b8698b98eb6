//! What the code for a restored frame takes for granted about it.

use std::ops::Range;

use stampede_lang::ast::VarId;

/// A dump holds a fork's body without the verb around it. What lowering once learnt from that verb, it must
/// now learn from the saved variables.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Preset {
    /// In order, the program's own variables that hold a value, and so always will.
    pub bound: Vec<VarId>,
    /// A bit for each predefined variable that lacks its usual value, and so counts as assigned.
    pub changed: u32,
    /// A bit for each predefined variable that may have no value, and so is checked when it is read.
    pub unset: u32,
    /// On these lines each value on the classic stack is a constant or has a temporary of its own. That
    /// costs copies, but fits any stack of the right shape.
    pub explicit_lines: Range<u32>,
}

impl Preset {
    pub fn has_changed(&self, variable: usize) -> bool {
        variable < u32::BITS as usize && self.changed >> variable & 1 == 1
    }

    pub fn is_explicit(&self) -> bool {
        !self.explicit_lines.is_empty()
    }

    /// The most that holds for the frames of both. Either both are explicit, or neither.
    pub fn common(&self, other: &Preset) -> Preset {
        let is_shared = |variable: &VarId| other.bound.binary_search(variable).is_ok();
        Preset {
            bound: self.bound.iter().copied().filter(is_shared).collect(),
            changed: self.changed | other.changed,
            unset: self.unset | other.unset,
            explicit_lines: self.explicit_lines.start.min(other.explicit_lines.start)
                ..self.explicit_lines.end.max(other.explicit_lines.end),
        }
    }

    /// What holds for every frame that is as explicit as this one.
    pub fn weakest(&self) -> Preset {
        let explicit_lines = if self.is_explicit() { 0..u32::MAX } else { 0..0 };
        Preset { bound: Vec::new(), changed: u32::MAX, unset: u32::MAX, explicit_lines }
    }
}
