//! Writes what only Stampede knows after a dump's last section, where the old servers do not look.

use std::io;
use std::time::SystemTime;

use stampede_value::Value;

use super::Writer;
use crate::format::{self, trailer};
use stampede_tasks::records::{TaskBody, TaskRecord};

/// What the body could not hold. A dump has no trailer if there is none.
#[derive(Default)]
pub(super) struct Trailer {
    pub tasks: Vec<TaskRecord>,
    pub task_details: Vec<(i64, Option<SystemTime>, Option<Value>)>,
    pub omitted: Vec<Value>,
}

impl Writer<'_> {
    pub(super) fn trailer(&mut self) -> io::Result<()> {
        let Trailer { tasks, task_details, omitted } = &self.trailer;
        if tasks.is_empty() && task_details.is_empty() && omitted.is_empty() {
            return Ok(());
        }
        self.format = format::NEWEST;
        self.holder = None;
        writeln!(self.out, "{}{}{}", trailer::START, trailer::VERSION, format::HEADER_END);
        writeln!(self.out, "{} tasks that only Stampede can resume", self.trailer.tasks.len());
        for task in std::mem::take(&mut self.trailer.tasks) {
            if let TaskBody::Suspended { stack, .. } = &task.body {
                self.out.number(stack.encoding.format().into());
            }
            self.task(task);
        }
        self.task_details();
        let anonymous = self.anonymous_objects()?;
        self.out.count(super::program_count(anonymous.iter().copied()));
        self.programs(anonymous.into_iter())?;
        self.omitted_values();
        self.out.line(trailer::END.as_bytes());
        Ok(())
    }

    fn task_details(&mut self) {
        writeln!(self.out, "{} task details", self.trailer.task_details.len());
        for (id, due, extras) in std::mem::take(&mut self.trailer.task_details) {
            match due.map(|due| due.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()) {
                Some(due) => writeln!(self.out, "{id} {} {}", due.as_secs(), due.subsec_nanos()),
                None => writeln!(self.out, "{id} -1 0"),
            }
            self.value(&extras.unwrap_or(Value::Unbound));
        }
    }

    /// Writing one may add more.
    fn omitted_values(&mut self) {
        let mut starts = Vec::new();
        while let Some(value) = self.trailer.omitted.get(starts.len()).cloned() {
            starts.push(self.out.position());
            self.spell_out(&value);
        }
        let end = self.out.position();
        let distances: Vec<String> = starts.into_iter().map(|start| (end - start).to_string()).collect();
        self.out.line(distances.join(" ").as_bytes());
    }
}
