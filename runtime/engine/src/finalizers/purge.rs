//! Dropping waiting values without their `recycle` verbs, a few at a time.

use foldhash::{HashMap, HashSet};
use stampede_value::{NOTHING, ObjId, Value};
use stampede_world::{World, generation};

use crate::memory::{Scales, heaviest};

const AT_ONCE: usize = 64;

enum Cause {
    /// The classes are those that have reached this generation.
    Runaways {
        first_generation: u8,
    },
    Weight {
        limit: u64,
        heaviest_class: ObjId,
    },
}

/// One round of the queue, or two if the first is needed to learn the classes. No batch may be closed meanwhile.
pub(super) struct Purge {
    cause: Cause,
    classes: HashSet<ObjId>,
    left_in_round: usize,
    is_last_round: bool,
    spared: usize,
    /// Values that have left the queue, and what only they held.
    doomed: Vec<Value>,
    dropped: usize,
}

impl Purge {
    pub fn of_runaways(world: &World, first_generation: u8) -> Option<Purge> {
        (world.pending_from_generation(first_generation) > 0)
            .then(|| Purge::new(world, Cause::Runaways { first_generation }, HashSet::default(), Vec::new()))
    }

    /// None if the waiting values weigh no more than `limit`.
    pub fn of_heaviest(world: &World, limit: u64) -> Option<Purge> {
        let mut unsaved: Vec<Value> = world.waifs_kept_for_saving().into_iter().map(Value::Waif).collect();
        let mut scales = Scales::new(world);
        let mut weights: HashMap<ObjId, f64> = HashMap::default();
        let mut weigh = |value: &Value, shares: f64| {
            *weights.entry(class_of(world, value)).or_default() += shares * scales.share_of(value);
        };
        world.for_each_pending(|value| weigh(value, 1.0));
        // An unsaved waif's other half is the store's.
        unsaved.iter().for_each(|value| weigh(value, 2.0));
        let classes = heaviest(weights, limit);
        let cause = Cause::Weight { limit, heaviest_class: *classes.first()? };
        let classes: HashSet<ObjId> = classes.into_iter().collect();
        unsaved.retain(|value| classes.contains(&class_of(world, value)));
        Some(Purge::new(world, cause, classes, unsaved))
    }

    fn new(world: &World, cause: Cause, classes: HashSet<ObjId>, doomed: Vec<Value>) -> Purge {
        Purge {
            cause,
            is_last_round: !classes.is_empty(),
            classes,
            left_in_round: world.pending_from_generation(0),
            spared: 0,
            dropped: doomed.len(),
            doomed,
        }
    }

    /// Does a bounded part. Gives false, and writes to the log, once there is no more.
    pub fn advance(&mut self, world: &mut World) -> bool {
        if !self.doomed.is_empty() {
            world.discard_some(&mut self.doomed, AT_ONCE);
        } else if self.left_in_round > 0 {
            self.sort_some(world);
        } else if !std::mem::replace(&mut self.is_last_round, true) {
            self.left_in_round = std::mem::take(&mut self.spared);
        } else {
            self.report();
            return false;
        }
        true
    }

    fn sort_some(&mut self, world: &mut World) {
        let count = self.left_in_round.min(AT_ONCE);
        self.left_in_round -= count;
        let mut spared = Vec::new();
        for _ in 0..count {
            let Some(value) = world.take_first_pending() else { break };
            if self.condemns(world, &value) { self.doomed.push(value) } else { spared.push(value) }
        }
        self.dropped += self.doomed.len();
        self.spared += spared.len();
        world.put_back_pending(spared);
    }

    fn condemns(&mut self, world: &World, value: &Value) -> bool {
        let class = class_of(world, value);
        match self.cause {
            // Any survivor would breed again.
            Cause::Runaways { first_generation } if generation(value) > 0 => {
                self.classes.extend((generation(value) >= first_generation).then_some(class));
                true
            }
            _ => self.classes.contains(&class),
        }
    }

    fn report(&self) {
        let dropped = self.dropped;
        match self.cause {
            Cause::Runaways { .. } => tracing::error!(
                "LIMIT: recycle verbs keep making more values to recycle, of class #{}; \
                 {dropped} were dropped without calling theirs",
                self.classes.iter().min().unwrap_or(&NOTHING)
            ),
            Cause::Weight { limit, heaviest_class } => tracing::error!(
                "LIMIT: values waiting for their recycle verbs held more than $server_options.max_task_memory \
                 ({limit} bytes), most of all those of class #{heaviest_class}; \
                 {dropped} were dropped without calling theirs"
            ),
        }
    }
}

/// A waif's class, or an anonymous object's first parent.
fn class_of(world: &World, value: &Value) -> ObjId {
    match value {
        Value::Waif(waif) => waif.class.get(),
        _ => world.object_of(value).map_or(NOTHING, |object| object.parent()),
    }
}
