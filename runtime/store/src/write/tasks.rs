//! Writes waiting tasks and the open connections.

use std::io;
use std::time::{Duration, SystemTime};

use stampede_tasks::records::{
    ActivationRecord, BuiltinRecord, FrameRecord, Holder, StackEntry, StackRecord, TaskBody, TaskKind,
    TaskRecord,
};
use stampede_value::{Map, NOTHING, Str, Value};
use stampede_world::VerbFlags;

use super::Writer;
use crate::format::{self, code, since};
use crate::task_source::TaskSource;

impl Writer<'_> {
    pub(super) fn tasks_and_connections(&mut self, source: &dyn TaskSource) -> io::Result<()> {
        self.out.line(b"0 clocks");
        self.task_section("queued", TaskKind::Fork, source)?;
        self.task_section("suspended", TaskKind::Suspended, source)?;
        // LambdaMOO forgets the tasks that were reading.
        if self.format >= since::INTERRUPTED_TASKS {
            self.task_section("interrupted", TaskKind::Interrupted, source)?;
        } else if source.is_handed_over() {
            self.trailer.tasks.extend(source.tasks(TaskKind::Interrupted).map(TaskRecord::into_resumable));
        }
        let connections = source.connections();
        writeln!(self.out, "{} active connections with listeners", connections.len());
        for (player, listener) in connections {
            writeln!(self.out, "{player} {listener}");
        }
        Ok(())
    }

    fn task_section(&mut self, label: &str, kind: TaskKind, source: &dyn TaskSource) -> io::Result<()> {
        let (mut count, mut tasks) = (source.count(kind), source.tasks(kind));
        if kind != TaskKind::Fork {
            let (portable, others): (Vec<_>, Vec<_>) =
                tasks.partition(|task| task.is_portable(self.world.dialect()));
            self.trailer.tasks.extend(others.into_iter().map(TaskRecord::into_resumable));
            (count, tasks) = (portable.len(), Box::new(portable.into_iter()));
        }
        writeln!(self.out, "{count} {label} tasks");
        for task in tasks {
            self.task(task);
            self.out.check()?;
        }
        Ok(())
    }

    /// To the nearest second, as the old servers round.
    fn seconds(&self, due: Option<SystemTime>) -> i64 {
        let never = format::never(self.format);
        due.map_or(never, |due| {
            let since_epoch = due.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            since_epoch.saturating_add(Duration::from_millis(500)).as_secs().min(never as u64) as i64
        })
    }

    pub(super) fn task(&mut self, task: TaskRecord) {
        let (id, due) = (task.id, self.seconds(task.due));
        self.enter(Holder::Task(id));
        let is_exact = task.due.is_none_or(|exact| {
            due != format::never(self.format)
                && exact == SystemTime::UNIX_EPOCH + Duration::from_secs(due as u64)
        });
        if task.extras.is_some() || !is_exact {
            self.trailer.task_details.push((id, task.due, task.extras));
        }
        match &task.body {
            TaskBody::Fork(fork) => {
                writeln!(self.out, "0 {} {due} {id}", fork.first_line);
                self.activation(&fork.activation);
                self.variables(&fork.variables);
                self.source(&fork.source);
            }
            TaskBody::Suspended { stack, value } => {
                write!(self.out, "{due} {id} ");
                self.value(value);
                self.stack(stack);
            }
            TaskBody::Interrupted { stack, status } => {
                write!(self.out, "{id} ");
                // ToastStunt would skip a blank line here, and take the next for the status.
                self.string(if status.trim_ascii().is_empty() { b"interrupted" } else { status });
                self.stack(stack);
            }
        }
    }

    fn stack(&mut self, stack: &StackRecord) {
        if self.format >= since::TASK_LOCAL {
            self.value(stack.local.as_ref().unwrap_or(&Value::Map(Map::new())));
        }
        let (top, root_fork) = (stack.frames.len() - 1, stack.root_fork.map_or(-1, i64::from));
        writeln!(self.out, "{top} {root_fork} {} {}", stack.function_id, stack.max_depth);
        stack.frames.iter().for_each(|frame| self.frame(frame));
    }

    fn frame(&mut self, frame: &FrameRecord) {
        writeln!(self.out, "language version {}", frame.language_version);
        self.source(&frame.source);
        self.variables(&frame.variables);
        writeln!(self.out, "{} rt_stack slots in use", frame.progress.operands.len());
        for operand in &frame.progress.operands {
            match operand {
                StackEntry::Value(value) => self.value(value),
                StackEntry::Catch(handlers) => self.typed_number(code::CATCH, *handlers),
                StackEntry::Finally(offset) => self.typed_number(code::FINALLY, *offset),
                StackEntry::Clear => self.out.number(code::CLEAR),
            }
        }
        self.activation(&frame.activation);
        self.value(&frame.progress.temp);
        let step = frame.builtin.as_ref().map_or(0, |builtin| builtin.step);
        writeln!(self.out, "{} {step} {}", frame.progress.pc, frame.progress.error_pc);
        if let Some(builtin) = &frame.builtin {
            self.builtin(builtin);
        }
    }

    fn variables(&mut self, variables: &[(Str, Value)]) {
        writeln!(self.out, "{} variables", variables.len());
        for (name, value) in variables {
            self.string(name);
            self.value(value);
        }
    }

    /// The odd constants fill places that LambdaMOO once used.
    fn activation(&mut self, activation: &ActivationRecord) {
        let ActivationRecord { receiver, player, programmer, .. } = activation;
        self.typed_number(code::INT, -111);
        if self.format >= since::THREAD_MODE {
            self.value(&activation.this);
            self.value(&activation.definer);
            self.out.number(activation.threaded.into());
        }
        let definer = activation.definer.as_obj().unwrap_or(NOTHING);
        // LambdaMOO saves a verb's `d` bit where it lies among the flags. Evaluated code has no verb.
        let is_flag = self.format < since::LISTED_LINKS && definer != NOTHING;
        let debug = u8::from(activation.debug) * if is_flag { VerbFlags::DEBUG.0 } else { 1 };
        writeln!(self.out, "{receiver} -7 -8 {player} -9 {programmer} {definer} -10 {debug}");
        self.out.bytes(b"No\nMore\nParse\nInfos\n");
        self.string(&activation.verb);
        self.string(&activation.verb_names);
    }

    fn builtin(&mut self, builtin: &BuiltinRecord) {
        for _ in 0..builtin.indirections {
            write!(self.out, "call_function\n{}", format::CALL_FUNCTION_STATE);
        }
        self.string(&builtin.name);
        if let Some((start, fields)) = format::builtin_state(&builtin.name, self.format) {
            self.out.bytes(start.as_bytes());
            for (index, field) in fields.iter().enumerate() {
                let separator = if index == 0 { "" } else { "," };
                write!(self.out, "{separator} {field} = {}", builtin.state.get(index).unwrap_or(&0));
            }
            self.out.line(b"");
        }
    }
}
