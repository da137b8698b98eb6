//! What began a chain of tasks.

use stampede_value::{NOTHING, ObjId, Str};

use crate::tier::Callee;

/// The player and the first verb of the task that a chain of forks, timers and suspensions goes back to. It holds no
/// object and no code, so a chain that never ends keeps neither alive.
#[derive(Clone, Debug)]
pub struct Starter {
    pub player: ObjId,
    /// The name that the verb was called by. For a command that is what was typed, so it must not be shown as it is.
    pub name: Str,
    /// All the names that the verb has.
    pub names: Str,
    pub is_eval: bool,
}

impl Starter {
    pub fn new(player: ObjId, callee: &Callee) -> Starter {
        let is_eval = callee.definer.as_obj() == Some(NOTHING);
        Starter { player, name: callee.name.clone(), names: callee.names.clone(), is_eval }
    }
}
