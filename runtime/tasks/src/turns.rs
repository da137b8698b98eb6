//! Whose turn it is. Owners with work take turns, weighted by the time that they have used.
//!
//! Use is compared in whole quanta. Owners in the same quantum go round in order, as they do on the old
//! servers, so the order of short tasks does not depend on timing.
//!
//! Anyone can open a thousand connections and have each hash a password. So the connections that have not logged
//! in, the *crowd*, have a line of their own, and share one place among the players. Until the crowd has used a
//! quantum, its members' tickets keep them in order with the players', as if there were one line. Then it goes
//! behind every player who is waiting. A player therefore waits for a quantum and one turn of the crowd's at most.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use stampede_value::{NOTHING, ObjId};

use crate::clock::Micros;

const QUANTUM: Micros = 10_000;

/// An owner's place in the line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    quantum: u64,
    ticket: u64,
    used: Micros,
    pub owner: ObjId,
    /// When the owner took this place, or as near before that as the clock was read.
    pub since: Micros,
}

/// Whether the owner is a connection that has not logged in.
#[inline]
pub fn is_in_crowd(owner: ObjId) -> bool {
    owner < NOTHING
}

#[derive(Default)]
struct Line {
    turns: BinaryHeap<Reverse<Turn>>,
    /// The use that newcomers start from. Nobody saves up credit by falling behind it.
    floor: Micros,
}

impl Line {
    fn take(&mut self) -> Option<Turn> {
        let Reverse(turn) = self.turns.pop()?;
        self.reach(turn.quantum);
        Some(turn)
    }

    fn reach(&mut self, quantum: u64) {
        self.floor = self.floor.max(quantum * QUANTUM);
    }

    fn round_start(&self) -> Micros {
        self.floor - self.floor % QUANTUM
    }
}

/// The whole crowd's place in the players' line.
#[derive(Default)]
struct CrowdPlace {
    used: Micros,
    ticket: u64,
    /// The time that it has had since it took that ticket.
    spell: Micros,
}

#[derive(Default)]
pub struct Turns {
    players: Line,
    crowd: Line,
    crowd_place: CrowdPlace,
    last_ticket: u64,
    /// Only for [`Turn::since`].
    pub now: Micros,
}

impl Turns {
    pub fn is_empty(&self) -> bool {
        self.players.turns.is_empty() && self.crowd.turns.is_empty()
    }

    /// Puts an owner who had no work at the end of the current round.
    pub fn join(&mut self, owner: ObjId) {
        if is_in_crowd(owner) && self.crowd.turns.is_empty() {
            self.crowd_place.used = self.crowd_place.used.max(self.players.round_start());
        }
        let turn = self.ticket(owner, self.line(owner).round_start());
        self.rejoin(turn);
    }

    pub fn take(&mut self) -> Option<Turn> {
        // Not as its spell ends, or it would be ahead of the commands that arrived during its last turn.
        if self.crowd_place.spell >= QUANTUM {
            self.last_ticket += 1;
            let used = self.crowd_place.used.max(self.players.round_start());
            self.crowd_place = CrowdPlace { used, ticket: self.last_ticket, spell: 0 };
        }
        if !self.is_crowd_next() {
            return self.players.take();
        }
        self.players.reach(self.crowd_place.used / QUANTUM);
        self.crowd.take()
    }

    #[inline]
    pub fn is_crowd_next(&self) -> bool {
        let Some(Reverse(member)) = self.crowd.turns.peek() else { return false };
        let place = (self.crowd_place.used / QUANTUM, self.crowd_place.ticket.max(member.ticket));
        self.players.turns.peek().is_none_or(|Reverse(player)| place < (player.quantum, player.ticket))
    }

    /// Sends the crowd behind the players who are waiting, as if it had used a quantum.
    pub fn end_crowds_spell(&mut self) {
        self.crowd_place.spell = QUANTUM;
    }

    /// The owner's next turn, ahead of anyone who joins later. Pass it to `rejoin`, or call `leave`.
    pub fn charge(&mut self, turn: Turn, cost: Micros) -> Turn {
        if is_in_crowd(turn.owner) {
            // As one owner among many busy ones, it would hardly move. So it counts as its members, up to half of all.
            let weight = self.players.turns.len().clamp(1, self.crowd.turns.len() + 1) as Micros;
            let place = &mut self.crowd_place;
            place.used = place.used.max(self.players.round_start()) + cost / weight;
            place.spell += cost;
        }
        self.ticket(turn.owner, turn.used.max(self.line(turn.owner).round_start()) + cost)
    }

    pub fn rejoin(&mut self, turn: Turn) {
        let line = if is_in_crowd(turn.owner) { &mut self.crowd } else { &mut self.players };
        line.turns.push(Reverse(turn));
    }

    /// Forgets an owner's use. It counts towards the floor instead, or a stream of newcomers would starve
    /// whoever is a quantum ahead.
    pub fn leave(&mut self, owner: ObjId, cost: Micros) {
        let members = self.crowd.turns.len();
        if self.is_empty() {
            // Nobody has been kept waiting. A spell that is over still ends, for commands that are yet to arrive.
            let spell = if self.crowd_place.spell >= QUANTUM { QUANTUM } else { 0 };
            self.crowd_place = CrowdPlace { spell, ..CrowdPlace::default() };
        } else if !is_in_crowd(owner) {
            self.players.floor += cost.div_ceil((self.players.turns.len() + members.min(1)) as Micros);
        } else if members > 0 {
            self.crowd.floor += cost.div_ceil(members as Micros);
        }
    }

    /// The whole seconds that an owner in the line is ahead by.
    pub fn lead_seconds(&self, owner: ObjId) -> u64 {
        let line = self.line(owner);
        let turn = line.turns.iter().find(|turn| turn.0.owner == owner);
        turn.map_or(0, |turn| turn.0.used.saturating_sub(line.floor) / crate::clock::SECOND)
    }

    fn line(&self, owner: ObjId) -> &Line {
        if is_in_crowd(owner) { &self.crowd } else { &self.players }
    }

    fn ticket(&mut self, owner: ObjId, used: Micros) -> Turn {
        self.last_ticket += 1;
        Turn { quantum: used / QUANTUM, ticket: self.last_ticket, used, owner, since: self.now }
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
            turns.leave(2, 3000);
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
            turns.leave(owner, 100);
            owner == 1
        });
        assert_eq!(served, Some(500));
    }

    const HASH: Micros = 60_000;

    fn with_crowd(members: ObjId) -> Turns {
        let mut turns = Turns::default();
        (0..members).for_each(|member| turns.join(-2 - member));
        turns
    }

    #[test]
    fn short_tasks_of_the_crowd_keep_their_order_among_the_players() {
        let owners = [-2, -3, 1, -4, 2];
        let mut turns = Turns::default();
        owners.into_iter().for_each(|owner| turns.join(owner));
        let order: Vec<ObjId> = (0..10).map(|_| run_one(&mut turns, |_| 100)).collect();
        assert_eq!(order, owners.repeat(2));
    }

    #[test]
    fn a_command_that_arrives_during_a_hash_waits_for_no_other() {
        const BYSTANDER: ObjId = 1000;
        let cost = |owner| if is_in_crowd(owner) { HASH } else { 300 };
        for busy_players in [0, 1, 50] {
            let mut turns = with_crowd(200);
            (0..busy_players).for_each(|player| turns.join(player));
            for _ in 0..500 {
                while !is_in_crowd(run_one(&mut turns, cost)) {}
                turns.join(BYSTANDER);
                while let Some(turn) = turns.take().filter(|turn| turn.owner != BYSTANDER) {
                    assert!(!is_in_crowd(turn.owner), "among {busy_players} busy players");
                    let next = turns.charge(turn, cost(turn.owner));
                    turns.rejoin(next);
                }
                turns.leave(BYSTANDER, 50);
            }
        }
    }

    #[test]
    fn the_crowd_gets_its_members_shares_up_to_half() {
        for (members, players, percent) in [(200, 1, 50), (200, 50, 50), (1, 9, 10), (5, 15, 25)] {
            let cost = |owner| if is_in_crowd(owner) { HASH } else { 1000 };
            let mut turns = with_crowd(members);
            (0..players).for_each(|player| turns.join(player));
            let mut used = [0; 2];
            while used[0] + used[1] < 100_000_000 {
                let owner = run_one(&mut turns, cost);
                used[usize::from(is_in_crowd(owner))] += cost(owner);
            }
            assert!((used[1] / 1_000_000).abs_diff(percent) <= 2, "{members} and {players}: {used:?}");
        }
    }

    #[test]
    fn members_of_the_crowd_get_equal_time() {
        let cost = |owner| if owner == -2 { HASH } else { 500 };
        let mut turns = with_crowd(2);
        turns.join(1);
        let mut used = [0; 2];
        while used[0] < 5_000_000 {
            let owner = run_one(&mut turns, cost);
            if is_in_crowd(owner) {
                used[(-2 - owner) as usize] += cost(owner);
            }
        }
        assert!(used[0].abs_diff(used[1]) <= HASH + QUANTUM, "{used:?}");
    }

    #[test]
    fn neither_side_is_starved_by_the_others_newcomers() {
        for (waiting, newcomer) in [(-2, 1), (1, -2)] {
            let mut turns = Turns::default();
            turns.join(waiting);
            run_one(&mut turns, |_| 50_000);
            let served = (0..1000).position(|_| {
                turns.join(newcomer);
                let turn = turns.take().unwrap();
                turns.charge(turn, 100);
                turns.leave(turn.owner, 100);
                turn.owner == waiting
            });
            assert_eq!(served, Some(500));
        }
    }
}
