//! One player's way through the script.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::connection::{self, Connection};
use super::exchange::{Ending, Exchange};
use super::prompts::{Prompts, Role};
use super::schedule::Schedule;
use super::score::Score;
use super::script::Script;
use super::summary::Trouble;

/// A prompt that has taken the whole script this many times will never end.
const MAX_SWALLOWED_PASSES: usize = 2;

/// What all the players share.
pub struct Game {
    pub script: Script,
    pub prompts: Prompts,
    pub score: RefCell<Score>,
    pub schedule: Option<Arc<Schedule>>,
    pub end: Instant,
}

pub struct Player<'a> {
    game: &'a Game,
    /// From 0.
    number: usize,
    connection: &'a mut Connection,
    /// How many lines have been answered.
    turn: u64,
    /// The line last typed.
    line: usize,
    has_line_failed: bool,
    last_command: usize,
    swallowed_in_a_row: usize,
    /// How far behind the schedule our own waiting at prompts has put us. The server is not blamed for it.
    excused: Duration,
}

impl<'a> Player<'a> {
    pub fn new(game: &'a Game, number: usize, connection: &'a mut Connection) -> Self {
        Player {
            game,
            number,
            connection,
            turn: 0,
            line: 0,
            has_line_failed: false,
            last_command: 0,
            swallowed_in_a_row: 0,
            excused: Duration::ZERO,
        }
    }

    /// Plays to the end, and waits for answers until the deadline.
    pub async fn play(mut self, deadline: Instant) {
        let mut waiting_since = Instant::now();
        match tokio::time::timeout_at(deadline.into(), self.take_turns(&mut waiting_since)).await {
            Ok(Ok(())) => {}
            Ok(Err(_)) => self.report(Trouble::Disconnected, self.line, self.connection.reply.last_lines()),
            Err(_) => {
                self.report(Trouble::Unanswered, self.line, self.connection.reply.last_lines());
                let mut score = self.game.score.borrow_mut();
                score.give_up(self.line, waiting_since);
                for (turn, due) in (self.turn + 1..).map_while(|turn| Some((turn, self.due(turn)?))) {
                    score.give_up(self.game.script.line_at(turn), due);
                }
            }
        }
    }

    fn due(&self, turn: u64) -> Option<Instant> {
        match &self.game.schedule {
            Some(schedule) => schedule.due(self.number, turn),
            None => Some(Instant::now()).filter(|&now| now < self.game.end),
        }
    }

    async fn take_turns(&mut self, waiting_since: &mut Instant) -> anyhow::Result<()> {
        while let Some(due) = self.due(self.turn) {
            *waiting_since = self.await_turn(due).await?;
            self.type_next(*waiting_since).await?;
            if self.swallowed_in_a_row > MAX_SWALLOWED_PASSES * self.game.script.lines().len() {
                self.report(Trouble::Stuck, self.last_command, self.connection.reply.last_lines());
                break;
            }
        }
        Ok(())
    }

    /// Gives the time that the next line's latency counts from.
    async fn await_turn(&mut self, due: Instant) -> anyhow::Result<Instant> {
        let now = Instant::now();
        let Some(schedule) = self.game.schedule.as_ref().filter(|_| now < due) else {
            return Ok(now.min(due + self.excused));
        };
        self.excused = Duration::ZERO;
        loop {
            tokio::select! {
                () = schedule.wait_until(self.number, due) => break,
                signal = self.connection.next_signal() => signal?,
            };
        }
        // A command may fail after it has suspended.
        if let Some(reply) = self.connection.reply.take_failure().filter(|_| !self.has_line_failed) {
            self.report(Trouble::Failed, self.line, reply);
        }
        Ok(Instant::now())
    }

    async fn type_next(&mut self, since: Instant) -> anyhow::Result<()> {
        let Game { script, prompts, .. } = self.game;
        let first = script.line_at(self.turn);
        let answers = prompts.answers_from(first);
        let fence = answers.is_some().then_some(self.turn);
        let lines = answers.unwrap_or(first..first + 1);
        let mut text = script.text_of(lines.clone(), self.number);
        text.extend(fence.map(connection::fence).unwrap_or_default().bytes());
        self.line = lines.end - 1;
        self.connection.reply.clear();

        let sent = Instant::now();
        let exchange = Exchange { text: &text, fence, can_flush: prompts.can_flush };
        let (ending, failure) =
            exchange.make(self.connection, || prompts.patience(first, fence.is_some())).await?;
        let role = match ending {
            Ending::Signalled { at, round_trip, has_commands } => {
                prompts.latest_round_trip.set(round_trip);
                self.swallowed_in_a_row = 0;
                let role = match fence {
                    None => Role::Command,
                    Some(_) if has_commands => Role::Varies,
                    Some(_) => Role::Answer,
                };
                self.count(lines.clone(), role == Role::Answer, Some(at.saturating_duration_since(since)));
                role
            }
            Ending::Swallowed => {
                // When everyone is at a prompt, no answer comes to show that the server is idle now.
                prompts.latest_round_trip.update(|time| time / 2);
                self.swallowed_in_a_row += lines.len();
                if self.game.schedule.is_some() {
                    self.excused += sent.elapsed();
                }
                self.count(lines.clone(), true, None);
                if fence.is_some() { Role::Varies } else { Role::Answer }
            }
        };
        prompts.learn(lines, role);
        if role == Role::Command {
            self.last_command = first;
        }
        self.has_line_failed = failure.is_some();
        if let Some(reply) = failure {
            self.report(Trouble::Failed, self.line, reply);
        }
        // What the fence's own command printed is no failure of the script's.
        self.connection.reply.take_failure();
        Ok(())
    }

    fn count(&mut self, lines: Range<usize>, is_prompted: bool, wait: Option<Duration>) {
        self.turn += lines.len() as u64;
        for line in lines {
            self.game.score.borrow_mut().answer(line, is_prompted, wait);
        }
    }

    fn report(&self, trouble: Trouble, line: usize, reply: Vec<String>) {
        self.game.score.borrow_mut().report(trouble, &self.game.script.lines()[line], self.number, reply);
    }
}
