//! Finding the object that a player means.

use stampede_value::{AMBIGUOUS, FAILED_MATCH, NOTHING, ObjId, Str, Value, text};
use stampede_world::{PropSite, World};

pub struct ObjectMatcher {
    aliases: PropSite,
}

impl Default for ObjectMatcher {
    fn default() -> Self {
        Self { aliases: PropSite::new(Str::new("aliases")) }
    }
}

impl ObjectMatcher {
    /// An object, or `NOTHING`, `AMBIGUOUS` or `FAILED_MATCH`.
    pub fn find(&self, world: &World, player: ObjId, name: &[u8]) -> ObjId {
        if name.is_empty() {
            return NOTHING;
        }
        if let Some(digits) = name.strip_prefix(b"#") {
            return object_number(digits).filter(|&id| world.valid(id)).unwrap_or(FAILED_MATCH);
        }
        let Some(location) = world.object(player).map(|player| player.location()) else {
            return FAILED_MATCH;
        };
        if name.eq_ignore_ascii_case(b"me") {
            player
        } else if name.eq_ignore_ascii_case(b"here") {
            location
        } else {
            self.find_among_contents(world, [player, location], name)
        }
    }

    /// A whole name beats any number of beginnings of names.
    fn find_among_contents(&self, world: &World, containers: [ObjId; 2], wanted: &[u8]) -> ObjId {
        let (mut exact, mut partial) = (FAILED_MATCH, FAILED_MATCH);
        for id in
            containers.into_iter().filter_map(|id| world.object(id)).flat_map(|place| place.content_ids())
        {
            let Some(object) = world.object(id) else { continue };
            let aliases = world.property_at(object, &self.aliases).and_then(Value::as_list);
            for name in aliases.into_iter().flatten().filter_map(Value::as_str).chain([object.name()]) {
                if name.get(..wanted.len()).is_some_and(|start| text::eq_ignore_case(start, wanted)) {
                    let best = if name.len() == wanted.len() { &mut exact } else { &mut partial };
                    *best = if [FAILED_MATCH, id].contains(best) { id } else { AMBIGUOUS };
                }
            }
        }
        if exact == FAILED_MATCH { partial } else { exact }
    }
}

/// The old servers take a lone `#` for `#0`, and allow spaces before the digits.
fn object_number(digits: &[u8]) -> Option<ObjId> {
    if digits.is_empty() { Some(0) } else { str::from_utf8(digits.trim_ascii_start()).ok()?.parse().ok() }
}
