//! Finds the player that a recorded login names.

use foldhash::{HashMap, HashSet};
use stampede_value::{ObjId, Str, Value};
use stampede_world::World;

use crate::engine::first_wizard;
use crate::recording::{Login, STAND_IN};
use crate::rig::Console;

/// For players who were made or renamed during the play. A whole name beats an alias, which beats a beginning.
const SEARCH: &str = "found = #-1; for who in (players()) ticks_left() < 2000 && suspend(0); \
    if (who.name == name) return who; elseif (`name in who.aliases ! ANY => 0') found = who; \
    elseif (found == #-1 && index(who.name, name) == 1) found = who; endif endfor return found;";

/// The players of the dump.
pub struct Roster {
    players: HashSet<ObjId>,
    /// In lower case.
    names: HashMap<Vec<u8>, ObjId>,
    wizard: Option<ObjId>,
}

impl Roster {
    pub fn of(world: &World) -> Roster {
        let players = || world.objects().filter(|&(id, _)| world.is_player(id));
        let mut names = HashMap::default();
        for (id, _) in players() {
            if let Some(Value::List(aliases)) = world.property(id, &Str::new("aliases")) {
                let aliases = aliases.iter().filter_map(Value::as_str);
                names.extend(aliases.map(|alias| (alias.to_ascii_lowercase(), id)));
            }
        }
        names.extend(players().map(|(id, player)| (player.name().to_ascii_lowercase(), id)));
        Roster { players: players().map(|(id, _)| id).collect(), names, wizard: first_wizard(world) }
    }

    pub fn find(&self, console: &mut Console, login: &Login) -> anyhow::Result<Option<ObjId>> {
        let number =
            std::str::from_utf8(&login.name).ok().and_then(|name| name.strip_prefix('#')?.parse().ok());
        if let Some(player) = login.player.or(number).filter(|player| self.players.contains(player)) {
            return Ok(Some(player));
        }
        if login.name.is_empty() {
            return Ok(self.wizard);
        }
        // LambdaCore takes a space in a name as an underscore.
        let underscored: Vec<u8> =
            login.name.iter().map(|&byte| if byte == b' ' { b'_' } else { byte }).collect();
        let known = [&login.name, &underscored]
            .into_iter()
            .find_map(|name| self.names.get(&name.to_ascii_lowercase()));
        if let Some(&player) = known {
            return Ok(Some(player));
        }
        let found = console.run(&format!("name = {}; {SEARCH}", Value::str(&login.name).to_literal()))?;
        Ok(found.strip_prefix('#').and_then(|id| id.parse().ok()).filter(|&id| id >= 0).or(number))
    }
}

fn quoted(name: &[u8]) -> Vec<u8> {
    let is_plain = !name.iter().any(|byte| b" \"\\".contains(byte));
    if is_plain { name.to_vec() } else { Value::str(name).to_literal().to_vec() }
}

pub fn creating(name: &[u8]) -> Vec<u8> {
    [b"create ", &quoted(name)[..], b" ", STAND_IN.as_bytes()].concat()
}

pub fn connecting(name: &[u8]) -> Vec<u8> {
    [b"connect ", &quoted(name)[..]].concat()
}
