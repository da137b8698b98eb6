//! The characters who play the recording's roles on one server.
//!
//! A second connection to a character takes over the first. So the first copy of the recording is played by the real
//! characters, and each further copy by clones of them.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use anyhow::Context;
use indicatif::ProgressBar;
use stampede_profile::printable;
use stampede_value::{ObjId, Value};

use super::script::Role;
use crate::recording::{Login, STAND_IN};
use crate::replay::login::{self, Roster};
use crate::rig::{Console, SideDoor};

const CLONE: &str = include_str!("clone.moo");

enum Character {
    Existing(ObjId),
    /// The world makes it at its first login.
    New {
        name: Vec<u8>,
        is_made: bool,
    },
}

pub struct Cast {
    /// By copy, and then by role.
    characters: Vec<Vec<Character>>,
}

fn object_in(literal: &[u8]) -> Option<ObjId> {
    str::from_utf8(literal).ok()?.strip_prefix('#')?.parse().ok()
}

/// The player in an answer to the side door's `echo`, if the connection has logged in.
pub fn player_in(answer: &[u8]) -> Option<ObjId> {
    object_in(answer).filter(|&object| object >= 0)
}

/// What tells a copy's name from the original's.
fn suffix(copy: usize, seat: usize) -> String {
    match (copy, seat) {
        (0, 0) => String::new(),
        (_, 0) => format!("_x{}", copy + 1),
        _ => format!("_x{}_{}", copy + 1, seat + 1),
    }
}

fn clone_of(console: &mut Console, original: ObjId, suffix: &str) -> anyhow::Result<ObjId> {
    let code = CLONE.replace('\n', " ");
    let answer = console.run(&format!("original = #{original}; name = original.name + \"{suffix}\"; {code}"));
    let clone = answer.and_then(|answer| object_in(answer.as_bytes()).context("it gave no object"));
    clone.with_context(|| format!("cannot clone the player #{original}"))
}

/// The character in the world, if there is one.
fn find(console: &mut Console, roster: &Roster, login: &Login) -> anyhow::Result<Option<ObjId>> {
    match roster.find(console, login)? {
        // A dump from after the recording has the characters that were made in it. A like name is somebody else's.
        Some(player) if login.is_new => {
            let is_same = console
                .run(&format!("return #{player}.name == {};", Value::str(&login.name).to_literal()))?;
            Ok((is_same == "1").then_some(player))
        }
        found => Ok(found),
    }
}

fn name_in(login: &Login) -> Vec<u8> {
    match login.player {
        Some(player) if login.name.is_empty() => format!("Player{player}").into(),
        _ => login.name.clone(),
    }
}

impl Cast {
    pub fn gather(
        console: &mut Console,
        roster: &Roster,
        roles: &[Role],
        copies: u32,
        progress: &ProgressBar,
    ) -> anyhow::Result<Cast> {
        let originals: Vec<_> =
            roles.iter().map(|role| find(console, roster, &role.login)).collect::<Result<_, _>>()?;
        let mut characters = Vec::new();
        for copy in 0..copies as usize {
            progress.set_message(format!("cloning the players, copy {} of {copies}", copy + 1));
            // A player who logs in under two names is two roles.
            let mut clones = HashMap::new();
            let mut character_for = |role: &Role, original: Option<ObjId>| {
                let suffix = suffix(copy, role.seat);
                anyhow::Ok(match original {
                    Some(original) if suffix.is_empty() => Character::Existing(original),
                    Some(original) => Character::Existing(match clones.entry((original, role.seat)) {
                        Entry::Occupied(clone) => *clone.get(),
                        Entry::Vacant(place) => *place.insert(clone_of(console, original, &suffix)?),
                    }),
                    None => Character::New {
                        name: [name_in(&role.login), suffix.into()].concat(),
                        is_made: false,
                    },
                })
            };
            let all = roles.iter().zip(&originals).map(|(role, &original)| character_for(role, original));
            characters.push(all.collect::<Result<_, _>>()?);
        }
        Ok(Cast { characters })
    }

    /// The names of the players who came back in the recording, but are not in the world.
    pub fn missing(&self, roles: &[Role]) -> Vec<String> {
        let name = |(role, character): (&Role, &Character)| match character {
            Character::New { name, .. } if role.seat == 0 && !role.login.is_new => Some(printable(name)),
            _ => None,
        };
        roles.iter().zip(&self.characters[0]).filter_map(name).collect()
    }

    /// The line that logs a connection in, without its ending.
    pub fn login_line(&mut self, door: &SideDoor, copy: usize, role: usize) -> anyhow::Result<Vec<u8>> {
        Ok(match self.characters[copy].get_mut(role).context("the recording has changed")? {
            Character::Existing(player) => door.log_in_as(*player).trim_end().into(),
            Character::New { name, is_made: true } => {
                [&login::connecting(name), STAND_IN.as_bytes()].join(&b' ')
            }
            Character::New { name, is_made } => {
                *is_made = true;
                login::creating(name)
            }
        })
    }

    /// Notes whom a login led to, so that a new character comes back through the side door.
    pub fn recognise(&mut self, copy: usize, role: usize, player: ObjId) {
        if let character @ Character::New { .. } = &mut self.characters[copy][role] {
            *character = Character::Existing(player);
        }
    }
}
