//! A verb's present code, so that a profile's can be known to be out of date.

use stampede_profile::{printable, source_lines};
use stampede_value::ObjId;
use stampede_vm::Vm;
use stampede_world::{Verb, verb_name_matches};

use super::query::{BadRequest, Query};

/// A verb as a profile names it.
pub struct VerbLabel {
    object: ObjId,
    first_name: String,
    /// All its names, which tell apart two verbs that share their first.
    names: Option<String>,
}

impl VerbLabel {
    pub fn new(query: &Query) -> Result<VerbLabel, BadRequest> {
        let parts = query.text("verb").and_then(|label| label.strip_prefix('#')?.split_once(':'));
        let (object, name) = parts
            .and_then(|(object, name)| Some((object.parse().ok()?, name)))
            .ok_or(BadRequest("verb must be like #20:words, with %23 for the #.".into()))?;
        Ok(VerbLabel { object, first_name: name.into(), names: query.text("names").map(str::to_owned) })
    }

    /// The lines of each verb that it may mean: none if it has been removed, and seldom more than one.
    pub fn present_code(&self, vm: &Vm) -> Vec<Vec<String>> {
        let verbs = vm.world.object(self.object).map(|object| object.verbs()).unwrap_or_default();
        let has_names = |verb: &&Verb| Some(printable(&verb.names).trim()) == self.names.as_deref();
        let mut meant: Vec<_> = verbs.iter().filter(has_names).collect();
        if meant.is_empty() {
            meant
                .extend(verbs.iter().find(|verb| verb_name_matches(&verb.names, self.first_name.as_bytes())));
        }
        let lines = |verb: &Verb| {
            let program = vm.world.program_of(verb).syntax(&|name| vm.builtins().find(name).is_some());
            program.map(|program| source_lines(&program)).unwrap_or_default()
        };
        meant.into_iter().map(lines).collect()
    }
}
