//! Weighs values, to find out who holds the memory.

use foldhash::HashMap;
use stampede_value::Value;
use stampede_world::World;

/// What a heap value costs the allocator, besides its contents.
const BLOCK_OVERHEAD: usize = 32;
/// For each key and each value, with its share of the hashes and the index.
const MAP_BYTES_PER_VALUE: usize = 24;

/// A tag, and an address or a serial number.
type Identity = (u64, u64);

/// Divides each block of memory evenly among the references to it, so that a task is not blamed for what it
/// shares with the world or with a million others.
pub(crate) struct Scales<'a> {
    world: &'a World,
    shared: HashMap<Identity, f64>,
}

/// Values can be millions deep, so the walk keeps its place in a vector.
enum Weighing<'v> {
    Visit(&'v Value),
    /// Everything in a shared value has been weighed. `before` is the total that was put aside for it.
    Divide {
        identity: Identity,
        references: u32,
        before: f64,
    },
}

impl<'a> Scales<'a> {
    pub fn new(world: &'a World) -> Self {
        Self { world, shared: HashMap::default() }
    }

    pub fn share_of(&mut self, value: &Value) -> f64 {
        let mut total = 0.0;
        let mut steps = Vec::new();
        let mut next = Some(Weighing::Visit(value));
        while let Some(step) = next {
            match step {
                Weighing::Visit(value) => self.visit(value, &mut total, &mut steps),
                Weighing::Divide { identity, references, before } => {
                    let share = total / f64::from(references);
                    self.shared.insert(identity, share);
                    total = before + share;
                }
            }
            next = steps.pop();
        }
        total
    }

    fn visit<'v>(&mut self, value: &'v Value, total: &mut f64, steps: &mut Vec<Weighing<'v>>)
    where
        'a: 'v,
    {
        let Some((identity, references)) = identify(value) else {
            *total += share_of_leaf(value);
            return;
        };
        if references > 1 {
            if let Some(share) = self.shared.get(&identity) {
                *total += share;
                return;
            }
            // A cycle of anonymous objects comes back to this entry.
            self.shared.insert(identity, 0.0);
            steps.push(Weighing::Divide { identity, references, before: std::mem::take(total) });
        }
        let add = |part: &'v Value| match identify(part) {
            Some(_) => steps.push(Weighing::Visit(part)),
            None => *total += share_of_leaf(part),
        };
        let own_bytes = for_each_part(self.world, value, add);
        *total += (BLOCK_OVERHEAD + own_bytes) as f64;
    }
}

/// The identity and the count of a value that can hold others.
fn identify(value: &Value) -> Option<(Identity, u32)> {
    let (number, references) = match value {
        Value::List(list) => (list.address() as u64, list.ref_count()),
        Value::Map(map) => (map.address() as u64, map.ref_count()),
        Value::Anon(anon) => (anon.serial(), anon.ref_count()),
        Value::Waif(waif) => (waif.serial(), waif.ref_count()),
        _ => return None,
    };
    Some(((value.tag(), number), references))
}

fn share_of_leaf(value: &Value) -> f64 {
    value.as_str().map_or(0.0, |text| (BLOCK_OVERHEAD + text.len()) as f64 / f64::from(text.ref_count()))
}

/// Gives the bytes that the container itself takes.
fn for_each_part<'v>(world: &'v World, container: &'v Value, visit: impl FnMut(&'v Value)) -> usize {
    match container {
        Value::List(list) => {
            list.iter().for_each(visit);
            size_of_val(&list[..])
        }
        Value::Map(map) => {
            map.held().for_each(visit);
            map.held().count() * MAP_BYTES_PER_VALUE
        }
        Value::Waif(waif) => {
            // SAFETY: the references last only for one `share_of`, which changes no waif. Clones would
            // falsify the counts that it divides by.
            let properties = unsafe { waif.properties.try_borrow_unguarded() };
            let properties = properties.expect("no waif is being changed between tasks");
            properties.iter().map(|(_, value)| value).for_each(visit);
            size_of_val(&**waif) + properties.capacity() * size_of::<(u64, Value)>()
        }
        _ => world.object_of(container).map_or(0, |object| {
            object.own_values().iter().for_each(visit);
            size_of_val(object) + size_of_val(object.own_values())
        }),
    }
}

/// If the groups together weigh more than the limit, those that must go to free half of it, heaviest first.
pub(crate) fn heaviest<Group>(weights: HashMap<Group, f64>, limit: u64) -> Vec<Group> {
    let mut total: f64 = weights.values().sum();
    if total <= limit as f64 {
        return Vec::new();
    }
    let mut groups: Vec<_> = weights.into_iter().collect();
    groups.sort_by(|(_, left), (_, right)| left.total_cmp(right));
    let mut chosen = Vec::new();
    while total > limit as f64 / 2.0
        && let Some((group, weight)) = groups.pop()
    {
        total -= weight;
        chosen.push(group);
    }
    chosen
}
