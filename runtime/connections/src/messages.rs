//! Words for the log and for players.

use stampede_value::{ObjId, Str, Value};
use stampede_world::World;

/// "Name (#n)", as the log shows a player.
pub fn describe_player(world: &World, who: ObjId) -> String {
    world.object(who).map_or_else(|| format!("#{who}"), |object| format!("{} (#{who})", object.name()))
}

/// The lines of a connection message: the listener's option if there is one, otherwise `default`.
pub fn message_lines(world: &World, listener: ObjId, option: &str, default: &[&str]) -> Vec<Str> {
    match world.listener_option(listener, option) {
        None => default.iter().map(Str::new).collect(),
        Some(Value::Str(line)) => vec![line],
        Some(Value::List(lines)) => lines.iter().filter_map(Value::as_str).cloned().collect(),
        Some(_) => Vec::new(),
    }
}
