//! The names and source of the code that has been sampled, so that each is worked out once.
//!
//! Any programmer can make new code for every sample. So source is listed only at a bounded rate, which bounds the
//! thread's time, the memory that recent samples hold, and what the recorder has to write. Beyond that a sample has
//! its verb and its line, and no text.

use std::hash::BuildHasher;
use std::rc::Weak;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use stampede_vm::{Code, VerbName};
use stampede_world::World;

use crate::reports::names::{MAX_NAME_BYTES, SampledVerb};
use crate::reports::source::{MAX_SOURCE_BYTES, Source, SourceListing};

/// What is left of code that has gone, such as that of each `eval()`, is let go in batches.
pub(crate) const SWEEP_BATCH: usize = 256;

const BYTES_A_SECOND: f64 = (128 << 10) as f64;
/// As when a server starts, and all its verbs are new.
const BYTES_AT_ONCE: f64 = (4 << 20) as f64;
const MOST_BYTES_KEPT: usize = 32 << 20;

/// All that a [`SampledVerb`] is made from.
#[derive(PartialEq)]
struct Naming {
    verb: VerbName,
    /// Hashes of its definer's and its owner's. To hold the names would keep old ones in memory, and in the store.
    object_names: [Option<u64>; 2],
}

struct Entry {
    /// It keeps the address from being used again, and nothing in the world alive.
    code: Weak<Code>,
    naming: Naming,
    /// False if listing its source has been put off.
    is_complete: bool,
    listing: Arc<SourceListing>,
}

pub(crate) struct Listings {
    entries: HashMap<*const Code, Entry>,
    next_sweep: usize,
    /// At least what the entries' sources take.
    bytes: usize,
    /// The bytes that may be listed, as of when that was worked out. It may be overdrawn by one verb.
    credit: (f64, Instant),
}

impl Listings {
    pub fn new() -> Listings {
        Listings {
            entries: HashMap::default(),
            next_sweep: 0,
            bytes: 0,
            credit: (BYTES_AT_ONCE, Instant::now()),
        }
    }

    pub fn of(&mut self, world: &World, code: &Code, verb: VerbName) -> Arc<SourceListing> {
        let name_of = |id: Option<_>| {
            let name = world.object(id?)?.name();
            Some(FixedState::default().hash_one(&name[..name.len().min(MAX_NAME_BYTES + 1)]))
        };
        let naming = Naming { object_names: [verb.definer, Some(verb.owner)].map(name_of), verb };
        let known = self.entries.get(&std::ptr::from_ref(code)).filter(|entry| entry.is_complete);
        if let Some(entry) = known.filter(|entry| entry.naming == naming) {
            return entry.listing.clone();
        }
        let verb = SampledVerb::of(world, &naming.verb);
        let source = match known {
            Some(entry) => Some(entry.listing.source.clone()),
            None if verb.is_eval() => Some(Source::default()),
            None => self.list(code),
        };
        let is_complete = source.is_some();
        let listing = Arc::new(SourceListing::new(verb.into(), source.unwrap_or_default()));
        if self.entries.len() >= self.next_sweep {
            self.entries.retain(|_, entry| entry.code.strong_count() > 0);
            self.next_sweep = 2 * self.entries.len() + SWEEP_BATCH;
        }
        self.entries
            .insert(code, Entry { code: code.downgrade(), naming, is_complete, listing: listing.clone() });
        listing
    }

    /// None if too much has been listed lately.
    fn list(&mut self, code: &Code) -> Option<Source> {
        let (credit, since) = &mut self.credit;
        let earned = std::mem::replace(since, Instant::now()).elapsed().as_secs_f64() * BYTES_A_SECOND;
        *credit = BYTES_AT_ONCE.min(*credit + earned);
        let source = (*credit > 0.0).then(|| Source::of(&code.program))?;
        // It has none if it was found too long, which was as much work as the longest.
        let is_too_long = source.lines.is_empty() && !code.program.body.is_empty();
        *credit -= if is_too_long { MAX_SOURCE_BYTES } else { source.bytes() } as f64;
        self.bytes += source.bytes();
        if self.bytes > MOST_BYTES_KEPT {
            self.entries.clear();
            self.bytes = source.bytes();
        }
        Some(source)
    }
}
