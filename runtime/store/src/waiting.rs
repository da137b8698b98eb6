//! Moves waiting tasks between their records and the scheduler.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_tasks::{Context, SavedTask, TaskRef, scheduler, scheduler_ref};
use stampede_value::Str;
use stampede_vm::code::Code;
use stampede_vm::{Fork, SuspendedTask, Vm};

use crate::records::{
    Activation, Connection, ErrorWords, ForkRecord, StackRecord, TaskBody, TaskKind, TaskRecord, TaskSource,
    Waiting,
};
use crate::{extras, frames, spelling};

/// What was loaded and has no place in the scheduler. Every dump gets it back unchanged.
#[derive(Default)]
struct Carried(Rc<Waiting>);

/// Hands the tasks and connections to the scheduler. Returns a line about each task that cannot run,
/// which is also logged. Such a task is kept for the next dump.
pub fn restore(vm: &mut Vm, waiting: Waiting) -> Vec<String> {
    let mut carried = Waiting { error_words: waiting.error_words, ..Waiting::default() };
    let (mut thawer, mut problems) = (frames::Thawer::default(), Vec::new());
    for task in waiting.tasks {
        if let Err(cause) = restore_task(vm, &mut thawer, &task) {
            problems.push(format!("Task {} cannot run here, and is kept as it is: {cause}", task.id));
            carried.tasks.push(task);
        }
    }
    for (player, listener) in waiting.connections {
        scheduler(vm).restore_connection(player, listener);
    }
    *vm.extension() = Carried(Rc::new(carried));
    problems.iter().for_each(|problem| tracing::error!("LOADING: {problem}"));
    problems
}

fn restore_task(vm: &mut Vm, thawer: &mut frames::Thawer, task: &TaskRecord) -> Result<(), String> {
    let context_of = |stack| extras::context(stack, task.extras.as_ref());
    match &task.body {
        TaskBody::Fork(fork) if let Some(call) = extras::fork_as_call(vm, fork, task.extras.as_ref()) => {
            scheduler(vm).restore_call(task.id, task.due, call);
        }
        TaskBody::Fork(fork) => {
            let fork = thawer.thaw_fork(vm, fork)?;
            scheduler(vm).restore_fork(task.id, task.due, fork);
        }
        TaskBody::Suspended { stack, value } => {
            let frames = thawer.thaw(vm, stack)?;
            scheduler(vm).restore_suspended(task.id, task.due, frames, value.clone(), context_of(stack));
        }
        TaskBody::Interrupted { stack, .. } => {
            let frames = thawer.thaw(vm, stack)?;
            scheduler(vm).restore_interrupted(task.id, frames, context_of(stack));
        }
    }
    Ok(())
}

/// Makes records of the scheduler's tasks, between two tasks.
pub(crate) struct Freezer<'a> {
    pub vm: &'a Vm,
    pub carried: Rc<Waiting>,
    bodies: RefCell<HashMap<*const Code, Str>>,
}

impl<'a> Freezer<'a> {
    pub fn new(vm: &'a mut Vm) -> Self {
        let carried = vm.extension::<Carried>().0.clone();
        Self { vm, carried, bodies: RefCell::default() }
    }

    pub fn record(&self, task: &SavedTask) -> TaskRecord {
        let extras_of = |context| extras::of_context(context, self.vm.dialect());
        let (body, extras) = match &task.body {
            TaskRef::Fork(fork) => (TaskBody::Fork(self.fork(fork)), None),
            TaskRef::Call(call) => {
                let (fork, extras) = extras::call_as_fork(self.vm, call);
                (TaskBody::Fork(fork), extras)
            }
            TaskRef::Suspended { task, value, context } => (
                TaskBody::Suspended { stack: self.stack(task, context), value: (*value).clone() },
                extras_of(context),
            ),
            TaskRef::Interrupted { task, status, context } => (
                TaskBody::Interrupted { stack: self.stack(task, context), status: Str::new(status) },
                extras_of(context),
            ),
        };
        TaskRecord { id: task.id, due: task.due, body, extras }
    }

    fn stack(&self, task: &SuspendedTask, context: &Context) -> StackRecord {
        StackRecord { local: Some(context.local()), ..frames::freeze(self.vm, task) }
    }

    fn fork(&self, fork: &Fork) -> ForkRecord {
        let (code, callee) = (fork.code(), fork.callee());
        let mut bodies = self.bodies.borrow_mut();
        ForkRecord {
            activation: Activation {
                this: fork.this.clone(),
                receiver: frames::receiver(self.vm, &fork.this),
                definer: callee.definer.clone(),
                player: fork.player,
                programmer: fork.programmer,
                debug: code.debug,
                threaded: true,
                verb: callee.name.clone(),
                verb_names: callee.names.clone(),
            },
            variables: fork.variables().map(|(name, value)| (name.clone(), value)).collect(),
            source: bodies.entry(Rc::as_ptr(code)).or_insert_with(|| spelling::fork_body(code)).clone(),
            language_version: self.vm.dialect().format(),
            first_line: code.first_line,
        }
    }
}

/// Everything that waits in a running server.
pub(crate) struct Snapshot<'a> {
    freezer: Freezer<'a>,
    tasks: Vec<SavedTask<'a>>,
}

impl<'a> Snapshot<'a> {
    pub fn write_dump(vm: &'a mut Vm, sink: &mut dyn std::io::Write) -> std::io::Result<()> {
        let freezer = Freezer::new(vm);
        let vm = freezer.vm;
        crate::write_dump(&vm.world, &Self { tasks: scheduler_ref(vm).saved_tasks(), freezer }, sink)
    }

    fn of_kind(&self, kind: TaskKind) -> impl Iterator<Item = &SavedTask<'a>> {
        self.tasks.iter().filter(move |task| {
            kind == match task.body {
                TaskRef::Fork(_) | TaskRef::Call(_) => TaskKind::Fork,
                TaskRef::Suspended { .. } => TaskKind::Suspended,
                TaskRef::Interrupted { .. } => TaskKind::Interrupted,
            }
        })
    }
}

impl TaskSource for Snapshot<'_> {
    fn count(&self, kind: TaskKind) -> usize {
        self.of_kind(kind).count() + self.freezer.carried.count(kind)
    }

    fn tasks(&self, kind: TaskKind) -> Box<dyn Iterator<Item = TaskRecord> + '_> {
        let live = self.of_kind(kind).map(|task| self.freezer.record(task));
        Box::new(live.chain(self.freezer.carried.tasks(kind)))
    }

    fn connections(&self) -> Vec<Connection> {
        scheduler_ref(self.freezer.vm).saved_connections()
    }

    fn error_words(&self) -> &ErrorWords {
        &self.freezer.carried.error_words
    }
}
