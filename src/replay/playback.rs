//! Plays a recording's events on a stage: keeps track of the connections, and logs them in.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::kinds::{AT_PROMPT, kind_of};
use super::login::{self, Roster};
use super::stage::{Seat, Stage, Step};
use super::transcript::{Line, text_of};
use crate::recording::{Action, Event, Login, STAND_IN};
use crate::rig::interrupt;

pub const STOPPED: &str = "(the server stopped)";
const EXIT_PATIENCE: Duration = Duration::from_secs(10);
const MOST_NAMES: usize = 10;

struct Player {
    seat: Seat,
    /// Between `.program` and its full stop.
    is_programming: bool,
    /// Its login failed, so its commands would go to the login prompt.
    is_shut_out: bool,
}

/// Where a run could not follow the recording.
#[derive(Default)]
pub struct Departures {
    /// Names that the dump lacks, for which characters were made.
    pub made: Vec<String>,
    pub shut_out: Vec<String>,
    /// Lines whose connection was closed or shut out.
    pub untyped: u64,
    /// The recording's line at which the server stopped, and its last words.
    pub stopped: Option<(u64, String)>,
}

pub struct Playback<'a> {
    pub stage: Stage,
    pub departures: Departures,
    roster: &'a Roster,
    players: HashMap<u64, Player>,
}

impl<'a> Playback<'a> {
    pub fn new(stage: Stage, roster: &'a Roster) -> Self {
        Playback { stage, departures: Departures::default(), roster, players: HashMap::default() }
    }

    /// Also gives the event's kind, if it was played. A server that stops is a result, not an error.
    pub fn play(&mut self, event: &Event) -> anyhow::Result<(Step, Option<Cow<'static, str>>)> {
        let outcome = self.act(event);
        let mut step = self.stage.finish_step();
        match outcome {
            Ok(kind) => Ok((step, kind)),
            Err(_) if self.is_stopping()? => {
                self.departures.stopped = Some((event.line, self.stage.server.last_words()));
                // Servers differ in what they still send as they go.
                step.output.lines =
                    vec![Line { connection: event.connection, text: STOPPED.into(), ..Line::default() }];
                Ok((step, None))
            }
            Err(error) => Err(error.context(format!("at line {} of the recording", event.line))),
        }
    }

    fn is_stopping(&self) -> anyhow::Result<bool> {
        let began = Instant::now();
        interrupt::check()?;
        while !self.stage.server.has_exited() && began.elapsed() < EXIT_PATIENCE {
            interrupt::sleep_until(Instant::now() + Duration::from_millis(10))?;
        }
        Ok(self.stage.server.has_exited())
    }

    fn act(&mut self, event: &Event) -> anyhow::Result<Option<Cow<'static, str>>> {
        let Event { connection, action, .. } = event;
        let player = self.players.remove(connection).filter(|player| self.stage.is_open(&player.seat));
        let mut kind = Some(kind_of(action));
        let player = match (action, player) {
            (Action::Open, earlier) => {
                earlier.map(|earlier| self.stage.hang_up(&earlier.seat)).transpose()?;
                Some(Player {
                    seat: self.stage.connect(*connection)?,
                    is_programming: false,
                    is_shut_out: false,
                })
            }
            (Action::Close, Some(player)) => self.stage.hang_up(&player.seat).map(|()| None)?,
            (Action::Login(login), Some(mut player)) if player.seat.object < 0 => {
                player.is_shut_out = !self.log_in(&mut player.seat, login)?;
                Some(player)
            }
            (Action::Input(line), Some(mut player)) if !player.is_shut_out => {
                if player.is_programming || self.stage.is_at_prompt(&player.seat) {
                    player.is_programming &= line != b".";
                    kind = Some(AT_PROMPT.into());
                } else {
                    player.is_programming = line.starts_with(b".pr");
                }
                self.stage.type_line(&mut player.seat, line)?;
                Some(player)
            }
            // It keeps a prompt for a password in step.
            (Action::Withheld, Some(mut player)) if player.seat.object >= 0 => {
                self.stage.type_line(&mut player.seat, STAND_IN.as_bytes())?;
                Some(player)
            }
            (_, player) => {
                self.departures.untyped += u64::from(matches!(action, Action::Input(_)));
                kind = None;
                player
            }
        };
        self.players.extend(player.map(|player| (*connection, player)));
        Ok(kind)
    }

    /// The world's own login is used where it needs no secret: it makes characters, and finds a free guest.
    fn log_in(&mut self, seat: &mut Seat, login: &Login) -> anyhow::Result<bool> {
        let is_open_to_all = !login.has_password && login.player.is_none() && !login.name.is_empty();
        if login.is_new && self.attempt(seat, &login::creating(&login.name))?
            || is_open_to_all && self.attempt(seat, &login::connecting(&login.name))?
        {
            return Ok(true);
        }
        let found = self.roster.find(&mut self.stage.console, login)?;
        self.stage.skip_processor_time();
        let line = match found {
            Some(player) => self.stage.server.door().log_in_as(player).trim_ascii_end().into(),
            None => login::creating(&login.name),
        };
        let is_in = self.attempt(seat, &line)?;
        let names = if is_in { &mut self.departures.made } else { &mut self.departures.shut_out };
        let name = text_of(&login.name);
        if (!is_in || found.is_none()) && names.len() < MOST_NAMES && !names.contains(&name) {
            names.push(name);
        }
        Ok(is_in)
    }

    fn attempt(&mut self, seat: &mut Seat, line: &[u8]) -> anyhow::Result<bool> {
        self.stage.type_line(seat, line)?;
        if seat.object < 0 {
            self.stage.identify(seat)?;
        }
        Ok(seat.object >= 0)
    }
}
