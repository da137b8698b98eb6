//! The names and source of the code that has been sampled, so that each is worked out once.

use std::rc::Weak;
use std::sync::Arc;

use foldhash::HashMap;
use stampede_value::Str;
use stampede_vm::{Code, VerbName};
use stampede_world::World;

use crate::reports::names::{SampledVerb, SourceListing};

/// What is left of code that has gone, such as that of each `eval()`, is let go in batches.
pub(crate) const SWEEP_BATCH: usize = 256;

/// All that a [`SampledVerb`] is made from.
#[derive(PartialEq)]
struct Naming {
    verb: VerbName,
    /// Those of its definer and its owner.
    object_names: [Option<Str>; 2],
}

struct Entry {
    /// It keeps the address from being used again, and nothing in the world alive.
    code: Weak<Code>,
    naming: Naming,
    listing: Arc<SourceListing>,
}

#[derive(Default)]
pub(crate) struct Listings {
    entries: HashMap<*const Code, Entry>,
    next_sweep: usize,
}

impl Listings {
    pub fn of(&mut self, world: &World, code: &Code, verb: VerbName) -> Arc<SourceListing> {
        let name_of = |id: Option<_>| Some(world.object(id?)?.name().clone());
        let naming = Naming { object_names: [verb.definer, Some(verb.owner)].map(name_of), verb };
        let sampled_verb = || Arc::new(SampledVerb::of(world, &naming.verb));
        let listing = Arc::new(match self.entries.get(&std::ptr::from_ref(code)) {
            Some(entry) if entry.naming == naming => return entry.listing.clone(),
            Some(Entry { listing, .. }) => {
                SourceListing::new(sampled_verb(), listing.first_line, listing.lines.clone())
            }
            None => SourceListing::of(sampled_verb(), &code.program),
        });
        if self.entries.len() >= self.next_sweep {
            self.entries.retain(|_, entry| entry.code.strong_count() > 0);
            self.next_sweep = 2 * self.entries.len() + SWEEP_BATCH;
        }
        self.entries.insert(code, Entry { code: code.downgrade(), naming, listing: listing.clone() });
        listing
    }
}
