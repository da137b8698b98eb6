//! What the players have learned between them about which lines of the script are taken by prompts.

use std::cell::Cell;
use std::ops::Range;
use std::time::Duration;

/// How long a suffix is waited for before the server is asked what became of the line.
const DOUBTFUL_PATIENCE: Duration = Duration::from_millis(5);
const USUAL_PATIENCE: Duration = Duration::from_secs(1);
/// On a busy server, patience is this many times the latest round trip.
const ROUND_TRIPS: u32 = 3;
/// With no way to ask, silence for this long is taken for a prompt.
const BLIND_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Unknown,
    Command,
    /// Taken by `read()`, or part of a `.program`.
    Answer,
    Varies,
}

pub struct Prompts {
    roles: Vec<Cell<Role>>,
    pub latest_round_trip: Cell<Duration>,
    pub can_flush: bool,
}

impl Prompts {
    pub fn new(lines: usize, can_flush: bool) -> Prompts {
        Prompts {
            roles: vec![Cell::new(Role::Unknown); lines],
            latest_round_trip: Cell::default(),
            can_flush,
        }
    }

    pub fn learn(&self, lines: Range<usize>, seen: Role) {
        for role in &self.roles[lines] {
            role.update(|known| if known == Role::Unknown || known == seen { seen } else { Role::Varies });
        }
    }

    /// The answers from this line on, if the prompt has always been over after them.
    pub fn answers_from(&self, first: usize) -> Option<Range<usize>> {
        let end = first + self.roles[first..].iter().take_while(|role| role.get() == Role::Answer).count();
        // The first line is an answer only if it is `.program`, which starts a prompt of its own.
        let is_over = matches!(self.roles[end % self.roles.len()].get(), Role::Command | Role::Answer);
        (end > first && is_over).then_some(first..end)
    }

    pub fn patience(&self, line: usize, is_fenced: bool) -> Duration {
        let when_busy = ROUND_TRIPS * self.latest_round_trip.get();
        if !self.can_flush {
            when_busy.max(BLIND_PATIENCE)
        } else if is_fenced || self.roles[line].get() == Role::Command {
            when_busy.max(USUAL_PATIENCE)
        } else {
            when_busy.clamp(DOUBTFUL_PATIENCE, USUAL_PATIENCE)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn answers_are_sent_together_only_when_the_end_of_their_prompt_is_known() {
        let prompts = Prompts::new(4, true);
        prompts.learn(0..1, Role::Command);
        prompts.learn(1..3, Role::Answer);
        assert_eq!(prompts.answers_from(1), None);
        prompts.learn(3..4, Role::Command);
        assert_eq!([0, 1].map(|line| prompts.answers_from(line)), [None, Some(1..3)]);
        prompts.learn(3..4, Role::Answer);
        assert_eq!(prompts.answers_from(1), None);
    }
}
