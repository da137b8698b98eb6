//! A recording as the steps that a timed replay takes, and what one reading of it tells in advance.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::ensure;

use crate::recording::{Action, Event, Login, STAND_IN};
use crate::replay::kinds::{Kinds, kind_of};
use crate::replay::survey::Survey;

/// The time between the lines of a plain file.
const PLAIN_PACE: Duration = Duration::from_secs(1);
/// The index of logins among the kinds of command.
pub const LOGIN_KIND: usize = 0;

pub struct Step {
    /// Since the first step.
    pub at: Duration,
    pub connection: u64,
    pub deed: Deed,
}

pub enum Deed {
    Open,
    LogIn { role: usize },
    Type { line: Vec<u8>, kind: usize },
    Close,
}

/// Somebody in the recording. Each copy of the recording has a character of its own play them.
pub struct Role {
    pub login: Login,
    /// Several guests may be on at once under one name. All but the first have a seat above 0.
    pub seat: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Player(i64),
    Name(Vec<u8>),
}

/// Every reading of one recording gives the same numbers to its roles and kinds.
pub struct Script<'a> {
    events: Box<dyn Iterator<Item = anyhow::Result<Event>>>,
    rows: &'a Kinds,
    is_plain: bool,
    excerpt: Duration,
    start: Option<Duration>,
    roles: Vec<Role>,
    role_numbers: HashMap<(Identity, usize), usize>,
    /// The roles of the connections that have logged in.
    seated: HashMap<u64, usize>,
    kinds: Vec<(String, u64)>,
    kind_numbers: HashMap<&'a str, usize>,
    commands: u32,
}

/// The part of the recording that is played.
pub struct Outline {
    pub length: Duration,
    pub roles: Vec<Role>,
    /// Each kind's name and count.
    pub kinds: Vec<(String, u64)>,
    pub most_players: usize,
}

impl Outline {
    /// Logins included.
    pub fn lines(&self) -> u64 {
        self.kinds.iter().map(|(_, count)| count).sum()
    }
}

impl Script<'_> {
    pub fn open(survey: &Survey, excerpt: Duration) -> anyhow::Result<Script<'_>> {
        Ok(Script {
            events: Box::new(survey.read()?),
            rows: &survey.kinds,
            is_plain: survey.is_plain,
            excerpt,
            start: None,
            roles: Vec::new(),
            role_numbers: HashMap::new(),
            seated: HashMap::new(),
            kinds: vec![(kind_of(&Action::Login(Login::default())).into(), 0)],
            kind_numbers: HashMap::new(),
            commands: 0,
        })
    }

    pub fn outline(mut self) -> anyhow::Result<Outline> {
        let mut length = Duration::ZERO;
        let mut most_players = 0;
        while let Some(step) = self.next() {
            length = step?.at;
            most_players = most_players.max(self.seated.len());
        }
        ensure!(
            self.commands > 0,
            "there is no command to play in the recording, or within its first --seconds"
        );
        Ok(Outline { length, roles: self.roles, kinds: self.kinds, most_players })
    }

    fn time_of(&mut self, event: &Event) -> Duration {
        match event.action {
            Action::Input(_) if self.is_plain => PLAIN_PACE * self.commands.saturating_add(1),
            _ => event.at - *self.start.get_or_insert(event.at),
        }
    }

    fn deed_of(&mut self, event: Event) -> Deed {
        let kind = kind_of(&event.action);
        match event.action {
            Action::Open => Deed::Open,
            Action::Login(login) => {
                let role = self.role_of(login);
                self.seated.insert(event.connection, role);
                self.kinds[LOGIN_KIND].1 += 1;
                Deed::LogIn { role }
            }
            Action::Input(line) => self.typing(line, &kind),
            // It keeps a prompt for a password in step.
            Action::Withheld => self.typing(STAND_IN.into(), &kind),
            Action::Close => {
                self.seated.remove(&event.connection);
                Deed::Close
            }
        }
    }

    fn role_of(&mut self, login: Login) -> usize {
        let may_be_guest = login.player.is_none() && !login.has_password;
        for seat in 0.. {
            let identity =
                login.player.map_or(Identity::Name(login.name.to_ascii_lowercase()), Identity::Player);
            let role = *self.role_numbers.entry((identity, seat)).or_insert_with(|| {
                self.roles.push(Role { login: login.clone(), seat });
                self.roles.len() - 1
            });
            if !may_be_guest || !self.seated.values().any(|&taken| taken == role) {
                return role;
            }
        }
        unreachable!("some seat is free")
    }

    fn typing(&mut self, line: Vec<u8>, kind: &str) -> Deed {
        let kind = *self.kind_numbers.entry(self.rows.row_for(kind)).or_insert_with_key(|&name| {
            self.kinds.push((name.into(), 0));
            self.kinds.len() - 1
        });
        self.kinds[kind].1 += 1;
        self.commands = self.commands.saturating_add(1);
        Deed::Type { line, kind }
    }
}

impl Iterator for Script<'_> {
    type Item = anyhow::Result<Step>;

    fn next(&mut self) -> Option<Self::Item> {
        let is_before_login =
            |event: &Event| event.action == Action::Withheld && !self.seated.contains_key(&event.connection);
        let event = match self.events.find(|event| !event.as_ref().is_ok_and(is_before_login))? {
            Ok(event) => event,
            Err(error) => return Some(Err(error)),
        };
        let at = self.time_of(&event);
        (at <= self.excerpt).then(|| Ok(Step { at, connection: event.connection, deed: self.deed_of(event) }))
    }
}
