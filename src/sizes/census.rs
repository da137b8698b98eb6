//! The size of everything in one world. It holds no values, so the world can be freed while this is kept.

use std::collections::BTreeMap;

use foldhash::HashMap;
use stampede_tasks::records::{ActivationRecord, StackEntry, StackRecord, TaskBody, TaskRecord};
use stampede_value::{Dialect, ObjId, Str, Value};

use super::scale::{BYTES_IN_SLOT, Scale};

#[derive(Clone, Copy, Default)]
pub struct Size {
    pub bytes: u64,
    /// How many waifs and anonymous objects a property or a task is charged for, how many objects an owner has, or
    /// how many tasks are in a group.
    pub count: u64,
}

impl Size {
    fn add_one(&mut self, bytes: u64) {
        self.bytes += bytes;
        self.count += 1;
    }
}

/// Sizes in the order of their keys. A world has millions, for which a hash table would take twice the memory.
pub struct Table<K>(Vec<(K, Size)>);

impl<K: Ord> Table<K> {
    fn of(rows: impl IntoIterator<Item = (K, Size)>) -> Self {
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort_unstable_by(|(left, _), (right, _)| left.cmp(right));
        // An old server lets an object inherit two properties of one name.
        rows.dedup_by(|(key, size), (kept_key, kept)| {
            let is_same = key == kept_key;
            if is_same {
                kept.bytes += size.bytes;
                kept.count += size.count;
            }
            is_same
        });
        Self(rows)
    }

    pub fn rows(&self) -> &[(K, Size)] {
        &self.0
    }

    /// Zero for what is not there.
    pub fn get(&self, key: &K) -> Size {
        self.0.binary_search_by(|(other, _)| other.cmp(key)).map_or(Size::default(), |place| self.0[place].1)
    }

    pub fn total_bytes(&self) -> u64 {
        self.0.iter().map(|(_, size)| size.bytes).sum()
    }
}

/// A name that is ordered by its bytes.
#[derive(Clone)]
pub struct Name(pub Str);

impl Ord for Name {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.as_bytes().cmp(other.0.as_bytes())
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Name {}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct VerbKey {
    /// None for an anonymous object.
    pub definer: Option<ObjId>,
    pub names: Name,
}

/// Where a task waits, and for whom.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TaskGroup {
    pub owner: ObjId,
    pub verb: VerbKey,
    /// The outermost verb, which says more when the innermost is a utility that only calls `suspend()`.
    pub first_verb: VerbKey,
}

impl TaskGroup {
    pub fn of(task: &TaskRecord) -> Self {
        let (outermost, innermost) = match &task.body {
            TaskBody::Fork(fork) => (&fork.activation, &fork.activation),
            TaskBody::Suspended { stack, .. } | TaskBody::Interrupted { stack, .. } => {
                (&stack.frames[0].activation, &stack.frames[stack.frames.len() - 1].activation)
            }
        };
        // The name that it was called by is left out: in `huh` that is whatever was typed, which may be a password.
        let key = |activation: &ActivationRecord| VerbKey {
            definer: activation.definer.as_obj(),
            names: Name(activation.verb_names.clone()),
        };
        Self { owner: innermost.programmer, verb: key(innermost), first_verb: key(outermost) }
    }
}

pub struct Census {
    /// Only those that are not clear.
    pub properties: Table<(ObjId, Name)>,
    pub objects: Table<ObjId>,
    pub owners: Table<ObjId>,
    pub tasks: Table<i64>,
    pub task_groups: Table<TaskGroup>,
}

impl Census {
    pub fn take(scale: &mut Scale, waiting: &[TaskRecord]) -> Self {
        // Properties go first, so that a task is charged only for the handles that nothing else keeps alive.
        let properties = weigh_properties(scale);
        let tasks = weigh_tasks(scale, waiting);

        let mut owners = HashMap::<ObjId, Size>::default();
        let mut objects = Vec::new();
        let mut rest = &properties[..];
        for (id, object) in scale.vm.world.objects() {
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|((holder, _), _)| *holder == id));
            let values = own.iter().map(|(_, size)| size.bytes - BYTES_IN_SLOT);
            let bytes = scale.without_values(object) + values.sum::<u64>();
            objects.push((id, Size { bytes, count: 0 }));
            owners.entry(object.owner()).or_default().add_one(bytes);
        }

        let mut groups = BTreeMap::<TaskGroup, Size>::new();
        for (task, (_, size)) in waiting.iter().zip(&tasks) {
            let group = TaskGroup::of(task);
            owners.entry(group.owner).or_default().bytes += size.bytes;
            groups.entry(group).or_default().add_one(size.bytes);
        }
        Self {
            properties: Table::of(properties),
            objects: Table::of(objects),
            owners: Table::of(owners),
            tasks: Table::of(tasks),
            task_groups: Table::of(groups),
        }
    }
}

/// In the order of their objects.
fn weigh_properties(scale: &mut Scale) -> Vec<((ObjId, Name), Size)> {
    let world = &scale.vm.world;
    let names: HashMap<u64, &Str> =
        world.objects().flat_map(|(_, object)| object.keyed_definitions()).collect();
    let name_of = |identity| Name(names.get(&identity).map_or_else(Str::empty, |&name| name.clone()));
    let mut rows = Vec::with_capacity(world.objects().map(|(_, object)| object.own_values().len()).sum());
    for (id, object) in world.objects() {
        let mut own: Vec<_> =
            object.keyed_values().map(|(identity, value)| (name_of(identity), value)).collect();
        // The order decides who is charged for a shared handle, so it must be the same in both worlds.
        own.sort_by(|(left, _), (right, _)| left.cmp(right));
        for (name, value) in own {
            let bytes = scale.weigh(rows.len(), value);
            rows.push(((id, name), Size { bytes, count: 0 }));
        }
    }
    scale.weigh_handles(|holder, bytes| rows[holder].1.add_one(bytes));
    rows
}

/// In the order of `waiting`.
fn weigh_tasks(scale: &mut Scale, waiting: &[TaskRecord]) -> Vec<(i64, Size)> {
    let mut rows: Vec<_> = waiting.iter().map(|task| (task.id, Size::default())).collect();
    // As with properties, the order must last, and that of `waiting` changes whenever a task wakes.
    let mut order: Vec<usize> = (0..waiting.len()).collect();
    order.sort_unstable_by_key(|&place| waiting[place].id);
    let dialect = scale.vm.dialect();
    for place in order {
        each_value(&waiting[place], dialect, |value| rows[place].1.bytes += scale.weigh(place, value));
    }
    scale.weigh_handles(|holder, bytes| rows[holder].1.add_one(bytes));
    rows
}

fn each_value(task: &TaskRecord, dialect: Dialect, mut visit: impl FnMut(&Value)) {
    task.extras.iter().for_each(&mut visit);
    match &task.body {
        TaskBody::Fork(fork) => {
            visit(&fork.activation.this);
            fork.variables.iter().for_each(|(_, value)| visit(value));
        }
        TaskBody::Suspended { stack, value } => values_of(stack, dialect).chain([value]).for_each(visit),
        TaskBody::Interrupted { stack, .. } => values_of(stack, dialect).for_each(visit),
    }
}

fn values_of(stack: &StackRecord, dialect: Dialect) -> impl Iterator<Item = &Value> {
    let in_frames = stack.frames.iter().flat_map(|frame| {
        let variables = frame.variables.iter().map(|(_, value)| value);
        let operands = frame.progress.operands.iter().filter_map(|entry| match entry {
            StackEntry::Value(value) => Some(value),
            _ => None,
        });
        variables.chain(operands).chain([&frame.activation.this, &frame.progress.temp])
    });
    // In the other dialect it is among the extras.
    in_frames.chain(stack.local.as_ref().filter(|_| dialect.dumps_task_local()))
}
