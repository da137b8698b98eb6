//! Whose turn it is. Owners with work take turns, weighted by the time that they have used.
//!
//! Use is compared in whole quanta. Owners in the same quantum go round in order, as they do on the old
//! servers, so the order of short tasks does not depend on timing.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use stampede_value::ObjId;

use crate::clock::Micros;

const QUANTUM: Micros = 10_000;

/// An owner's place in the line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    quantum: u64,
    ticket: u64,
    used: Micros,
    pub owner: ObjId,
}

#[derive(Default)]
pub struct Turns {
    line: BinaryHeap<Reverse<Turn>>,
    /// The use that newcomers start from. Nobody saves up credit by falling behind it.
    floor: Micros,
    last_ticket: u64,
}

impl Turns {
    pub fn is_empty(&self) -> bool {
        self.line.is_empty()
    }

    /// Puts an owner who had no work at the end of the current round.
    pub fn join(&mut self, owner: ObjId) {
        let turn = self.ticket(owner, self.round_start());
        self.line.push(Reverse(turn));
    }

    pub fn take(&mut self) -> Option<Turn> {
        let Reverse(turn) = self.line.pop()?;
        self.floor = self.floor.max(turn.quantum * QUANTUM);
        Some(turn)
    }

    /// The owner's next turn, ahead of anyone who joins later. Pass it to `rejoin`, or call `leave`.
    pub fn charge(&mut self, turn: Turn, cost: Micros) -> Turn {
        self.ticket(turn.owner, turn.used.max(self.round_start()) + cost)
    }

    pub fn rejoin(&mut self, turn: Turn) {
        self.line.push(Reverse(turn));
    }

    /// Forgets an owner's use. It counts towards the floor instead, or a stream of newcomers would starve
    /// whoever is a quantum ahead.
    pub fn leave(&mut self, cost: Micros) {
        if !self.line.is_empty() {
            self.floor += cost.div_ceil(self.line.len() as Micros);
        }
    }

    /// The whole seconds that an owner in the line is ahead by.
    pub fn lead_seconds(&self, owner: ObjId) -> u64 {
        let turn = self.line.iter().find(|turn| turn.0.owner == owner);
        turn.map_or(0, |turn| turn.0.used.saturating_sub(self.floor) / crate::clock::SECOND)
    }

    fn round_start(&self) -> Micros {
        self.floor - self.floor % QUANTUM
    }

    fn ticket(&mut self, owner: ObjId, used: Micros) -> Turn {
        self.last_ticket += 1;
        Turn { quantum: used / QUANTUM, ticket: self.last_ticket, used, owner }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run_one(turns: &mut Turns, cost: impl Fn(ObjId) -> Micros) -> ObjId {
        let turn = turns.take().unwrap();
        let next = turns.charge(turn, cost(turn.owner));
        turns.rejoin(next);
        turn.owner
    }

    #[test]
    fn short_tasks_go_round_in_order() {
        let mut turns = Turns::default();
        [1, 2, 3].into_iter().for_each(|owner| turns.join(owner));
        let order: Vec<ObjId> = (0..6).map(|_| run_one(&mut turns, |owner| 100 / owner as Micros)).collect();
        assert_eq!(order, [1, 2, 3, 1, 2, 3]);
    }

    #[test]
    fn owners_get_equal_time_whatever_their_tasks_cost() {
        let cost = |owner| if owner == 1 { 100_000 } else { 50 };
        let mut turns = Turns::default();
        turns.join(1);
        turns.join(2);
        let mut used = [0; 3];
        while used[1] < 5_000_000 {
            let owner = run_one(&mut turns, cost);
            used[owner as usize] += cost(owner);
        }
        assert!(used[1].abs_diff(used[2]) <= 100_000 + QUANTUM, "{used:?}");
    }

    #[test]
    fn a_newcomer_waits_for_one_task_of_a_storm() {
        let mut turns = Turns::default();
        turns.join(1);
        for round in 0..1000 {
            turns.join(2);
            let mut waited = 0;
            while let Some(turn) = turns.take().filter(|turn| turn.owner == 1) {
                let next = turns.charge(turn, round % 40);
                turns.rejoin(next);
                waited += 1;
            }
            turns.leave(3000);
            assert!(waited <= 1);
        }
    }

    #[test]
    fn newcomers_do_not_starve_an_owner_who_is_ahead() {
        let mut turns = Turns::default();
        turns.join(1);
        run_one(&mut turns, |_| 50_000);
        let served = (0..1000).position(|_| {
            turns.join(2);
            let owner = turns.take().unwrap().owner;
            turns.leave(100);
            owner == 1
        });
        assert_eq!(served, Some(500));
    }
}
