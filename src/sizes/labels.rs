//! What the report says about each thing besides its size. All text from the world is made safe to print here.

use foldhash::HashMap;
use serde::Serialize;
use stampede_profile::printable;
use stampede_tasks::records::TaskRecord;
use stampede_value::{NOTHING, ObjId, SYSTEM, Str};
use stampede_vm::Vm;

use super::census::{Name, Size, TaskGroup, VerbKey};

#[derive(Serialize)]
pub struct ObjectLabel {
    pub object: String,
    /// None if there is no such object, as with an owner who was recycled.
    pub name: Option<String>,
    pub system_name: Option<String>,
}

#[derive(Serialize)]
pub struct PropertyLabel {
    pub property: String,
    #[serde(flatten)]
    pub object: ObjectLabel,
    pub handles: u64,
}

#[derive(Serialize)]
pub struct OwnerLabel {
    pub owner: String,
    pub owner_name: Option<String>,
    pub objects: u64,
    pub tasks: u64,
}

#[derive(Serialize)]
pub struct Place {
    pub owner: String,
    pub owner_name: Option<String>,
    pub verb: String,
    pub first_verb: String,
}

#[derive(Serialize)]
pub struct TaskLabel {
    pub id: i64,
    #[serde(flatten)]
    pub place: Place,
    pub line: Option<u32>,
    pub handles: u64,
}

#[derive(Serialize)]
pub struct GroupLabel {
    #[serde(flatten)]
    pub place: Place,
    pub tasks: u64,
}

pub struct Labeller<'a> {
    vm: &'a Vm,
    tasks: HashMap<i64, &'a TaskRecord>,
    task_counts: HashMap<ObjId, u64>,
    system_names: HashMap<ObjId, &'a Str>,
}

impl<'a> Labeller<'a> {
    pub fn new(vm: &'a Vm, tasks: &'a [TaskRecord]) -> Self {
        let mut system_names = HashMap::default();
        if let Some(system) = vm.world.object(SYSTEM) {
            // An object with several goes by the oldest.
            for name in system.property_names() {
                if let Some(id) = vm.world.property(SYSTEM, name).and_then(|value| value.as_obj()) {
                    system_names.entry(id).or_insert(name);
                }
            }
        }
        let mut task_counts = HashMap::default();
        for task in tasks {
            *task_counts.entry(TaskGroup::of(task).owner).or_default() += 1;
        }
        Self { vm, tasks: tasks.iter().map(|task| (task.id, task)).collect(), task_counts, system_names }
    }

    fn name(&self, id: ObjId) -> Option<String> {
        self.vm.world.object(id).map(|object| printable(object.name()))
    }

    pub fn object(&self, id: ObjId) -> ObjectLabel {
        let system_name = self.system_names.get(&id).map(|name| format!("${}", printable(name)));
        ObjectLabel { object: format!("#{id}"), name: self.name(id), system_name }
    }

    pub fn property(&self, (id, Name(name)): &(ObjId, Name), size: Size) -> PropertyLabel {
        let property = format!("#{id}.{}", printable(name));
        PropertyLabel { property, object: self.object(*id), handles: size.count }
    }

    pub fn owner(&self, id: ObjId, size: Size) -> OwnerLabel {
        let tasks = self.task_counts.get(&id).copied().unwrap_or(0);
        OwnerLabel { owner: format!("#{id}"), owner_name: self.name(id), objects: size.count, tasks }
    }

    pub fn task(&self, id: i64, size: Size) -> TaskLabel {
        let task = self.tasks[&id];
        let line = stampede_store::waiting_line(self.vm, task);
        TaskLabel { id, place: self.place(&TaskGroup::of(task)), line, handles: size.count }
    }

    pub fn group(&self, group: &TaskGroup, size: Size) -> GroupLabel {
        GroupLabel { place: self.place(group), tasks: size.count }
    }

    fn place(&self, TaskGroup { owner, verb, first_verb }: &TaskGroup) -> Place {
        Place {
            owner: format!("#{owner}"),
            owner_name: self.name(*owner),
            verb: verb_label(verb),
            first_verb: verb_label(first_verb),
        }
    }
}

/// As a profile has it: `#3:look` for `l*ook examine`.
fn verb_label(VerbKey { definer, names: Name(names) }: &VerbKey) -> String {
    let names = printable(names);
    let first = names.split_whitespace().next().unwrap_or_default();
    let first = if first == "*" { first.into() } else { first.replace('*', "") };
    match definer {
        Some(NOTHING) => format!("#-1:{names}"),
        Some(id) => format!("#{id}:{first}"),
        None => format!("*anonymous*:{first}"),
    }
}
