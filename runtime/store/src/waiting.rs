//! Moves waiting tasks between their records and the engine.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use stampede_engine::{Engine, Host};
use stampede_tasks::records::{
    ActivationRecord, ConnectionRecord, ErrorWords, ForkRecord, StackRecord, TaskBody, TaskKind, TaskRecord,
    Waiting,
};
use stampede_tasks::{SavedTask, TaskContext, TaskRef};
use stampede_value::Str;
use stampede_vm::{Code, Fork, SuspendedTask, Vm};

use crate::task_source::TaskSource;
use crate::write::write_dump;
use crate::{extras, frames, spelling};

/// Hands the tasks and connections to the engine. Returns a line about each task that cannot run,
/// which is also logged. Such a task is kept for the next dump.
pub fn restore(engine: &mut Engine, waiting: Waiting) -> Vec<String> {
    let mut carried = Waiting { error_words: waiting.error_words, ..Waiting::default() };
    let mut thawer = frames::RecordThawer::default();
    let mut problems = Vec::new();
    for task in waiting.tasks {
        if let Err(cause) = restore_task(engine, &mut thawer, &task) {
            problems.push(format!("Task {} cannot run here, and is kept as it is: {cause}", task.id));
            carried.tasks.push(task);
        }
    }
    engine.lost_connections.extend(waiting.connections);
    engine.carried = carried;
    problems.iter().for_each(|problem| tracing::error!("LOADING: {problem}"));
    problems
}

fn restore_task(
    engine: &mut Engine,
    thawer: &mut frames::RecordThawer,
    task: &TaskRecord,
) -> Result<(), String> {
    let Engine { vm, host, .. } = engine;
    let context_of = |stack| extras::context(stack, task.extras.as_ref());
    match &task.body {
        TaskBody::Fork(fork)
            if let Some(call) = extras::fork_as_call(vm, host, fork, task.extras.as_ref()) =>
        {
            host.tasks.restore_call(task.id, task.due, call);
        }
        TaskBody::Fork(fork) => {
            let fork = thawer.thaw_fork(vm, fork)?;
            host.tasks.restore_fork(task.id, task.due, fork);
        }
        TaskBody::Suspended { stack, value } => {
            let frames = thawer.thaw(vm, stack)?;
            host.tasks.restore_suspended(task.id, task.due, frames, value.clone(), context_of(stack));
        }
        TaskBody::Interrupted { stack, .. } => {
            let frames = thawer.thaw(vm, stack)?;
            host.tasks.restore_interrupted(task.id, frames, context_of(stack));
        }
    }
    Ok(())
}

/// The line at which a task will go on. None if it cannot run here.
pub fn waiting_line(vm: &Vm, task: &TaskRecord) -> Option<u32> {
    match &task.body {
        TaskBody::Fork(fork) => Some(fork.first_line),
        TaskBody::Suspended { stack, .. } | TaskBody::Interrupted { stack, .. } => {
            let task = frames::RecordThawer::default().thaw(vm, stack).ok()?;
            task.stack().next().map(|frame| frame.line())
        }
    }
}

/// Makes records of an engine's tasks, between two tasks.
pub(crate) struct Freezer<'a> {
    pub vm: &'a Vm,
    pub carried: &'a Waiting,
    bodies: RefCell<HashMap<*const Code, Str>>,
}

impl<'a> Freezer<'a> {
    pub fn new(vm: &'a Vm, carried: &'a Waiting) -> Self {
        Self { vm, carried, bodies: RefCell::default() }
    }

    pub fn record(&self, host: &Host, task: &SavedTask) -> TaskRecord {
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
            TaskRef::Interrupted { task, job, context } => {
                let status = job.map_or("interrupted reading task".into(), |job| host.jobs.status(job));
                let stack = self.stack(task, context);
                (TaskBody::Interrupted { stack, status: status.into() }, extras_of(context))
            }
        };
        TaskRecord { id: task.id, due: task.due, body, extras }
    }

    fn stack(&self, task: &SuspendedTask, context: &TaskContext) -> StackRecord {
        StackRecord { local: Some(context.local()), ..frames::freeze(self.vm, task) }
    }

    fn fork(&self, fork: &Fork) -> ForkRecord {
        let (code, callee) = (fork.code(), fork.callee());
        let mut bodies = self.bodies.borrow_mut();
        ForkRecord {
            activation: ActivationRecord {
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
    host: &'a Host,
    tasks: Vec<SavedTask<'a>>,
    pub is_handed_over: bool,
}

impl<'a> Snapshot<'a> {
    pub fn of(engine: &'a Engine) -> Self {
        let Engine { vm, host, carried, .. } = engine;
        Self {
            freezer: Freezer::new(vm, carried),
            host,
            tasks: host.tasks.saved_tasks(),
            is_handed_over: false,
        }
    }

    pub fn write_dump(&self, sink: &mut dyn std::io::Write) -> std::io::Result<()> {
        write_dump(&self.freezer.vm.world, self, sink)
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
        let live = self.of_kind(kind).map(|task| self.freezer.record(self.host, task));
        Box::new(live.chain(self.freezer.carried.tasks(kind)))
    }

    fn connections(&self) -> Vec<ConnectionRecord> {
        self.host.connections().players_and_listeners()
    }

    fn error_words(&self) -> &ErrorWords {
        &self.freezer.carried.error_words
    }

    fn is_handed_over(&self) -> bool {
        self.is_handed_over
    }
}
