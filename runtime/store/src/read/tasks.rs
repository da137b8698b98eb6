//! Reads waiting tasks and the connections that were open.

use std::time::{Duration, SystemTime};

use stampede_value::{SYSTEM, Str, Value};

use super::cursor::{Parsed, parse};
use super::{Place, Reader};
use crate::format::{self, since};
use stampede_tasks::records::{
    ActivationRecord, BuiltinRecord, ForkRecord, FrameRecord, Progress, StackRecord, TaskBody, TaskKind,
    TaskRecord,
};

const DEFAULT_MAX_DEPTH: i64 = 50;

impl Reader<'_> {
    pub(super) fn tasks(&mut self) -> Parsed<()> {
        self.enter(Place::Section("the waiting tasks"));
        for _ in 0..self.cursor.labelled_count("clocks")? {
            self.cursor.numbers([0; 3], 3, "a clock's three numbers")?;
        }
        self.task_section("queued tasks", Self::fork)?;
        if self.format == 0 && self.cursor.at_end() {
            return Ok(());
        }
        self.task_section("suspended tasks", Self::suspended_task)?;
        if self.format >= since::INTERRUPTED_TASKS {
            self.task_section("interrupted tasks", Self::interrupted_task)?;
        }
        Ok(())
    }

    pub(super) fn task_section(
        &mut self,
        label: &str,
        read: fn(&mut Self) -> Parsed<TaskRecord>,
    ) -> Parsed<()> {
        for _ in 0..self.cursor.labelled_count(label)? {
            self.report_progress();
            let task = read(self)?;
            self.waiting.tasks.push(task);
            self.enter(Place::Section("the waiting tasks"));
        }
        Ok(())
    }

    fn due(&self, seconds: i64) -> Option<SystemTime> {
        // Some 64-bit servers wrote "never" through a 32-bit conversion, as -1.
        let seconds = u64::try_from(seconds).ok().filter(|_| seconds != format::never(self.format))?;
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
    }

    fn fork(&mut self) -> Parsed<TaskRecord> {
        let [_, first_line, due, id] = self.cursor.numbers([0; 4], 4, "a queued task's four numbers")?;
        self.enter(Place::Task(id));
        let fork = ForkRecord {
            first_line: self.cursor.within(first_line, "a line number")?,
            activation: self.activation()?,
            variables: self.variables()?,
            source: self.source()?,
            language_version: self.format,
        };
        Ok(TaskRecord { id, due: self.due(due), body: TaskBody::Fork(fork), extras: None })
    }

    pub(super) fn suspended_task(&mut self) -> Parsed<TaskRecord> {
        let (due, _) = self.cursor.leading_number("a suspended task's time")?;
        let (id, has_value) = self.cursor.leading_number("a suspended task's id")?;
        self.enter(Place::Task(id));
        let value = if has_value { self.value()? } else { Value::ZERO };
        let body = TaskBody::Suspended { stack: self.stack()?, value };
        Ok(TaskRecord { id, due: self.due(due), body, extras: None })
    }

    fn interrupted_task(&mut self) -> Parsed<TaskRecord> {
        let (id, has_status) = self.cursor.leading_number("an interrupted task's id")?;
        self.enter(Place::Task(id));
        let status = if has_status { self.string("a task's status")? } else { Str::empty() };
        Ok(TaskRecord {
            id,
            due: None,
            body: TaskBody::Interrupted { stack: self.stack()?, status },
            extras: None,
        })
    }

    fn stack(&mut self) -> Parsed<StackRecord> {
        self.require_own_tasks()?;
        let local = (self.format >= since::TASK_LOCAL).then(|| self.value()).transpose()?;
        let [top, root_fork, function_id, max_depth] =
            self.cursor.numbers([0, 0, 0, DEFAULT_MAX_DEPTH], 3, "the four numbers of a task's stack")?;
        let mut stack = StackRecord {
            encoding: self.encoding,
            is_portable: self.is_in_body,
            local,
            root_fork: (root_fork != -1)
                .then(|| self.cursor.within(root_fork, "a fork's number"))
                .transpose()?,
            function_id,
            max_depth: self.cursor.within(max_depth, "a limit on depth")?,
            frames: Vec::new(),
        };
        for _ in 0..=self.cursor.within::<usize>(top, "a number of frames")? {
            stack.frames.push(self.frame()?);
        }
        Ok(stack)
    }

    fn require_own_tasks(&self) -> Parsed<()> {
        if self.format < since::LISTED_LINKS { Ok(()) } else { self.require_toaststunt("a ToastStunt task") }
    }

    fn frame(&mut self) -> Parsed<FrameRecord> {
        let language_version = self.language_version()?;
        let (source, variables) = (self.source()?, self.variables()?);
        let mut operands = Vec::new();
        for _ in 0..self.cursor.labelled_count("rt_stack slots in use")? {
            operands.push(self.operand()?);
        }
        let (activation, temp) = (self.activation()?, self.variable_value()?);
        let expected = "a frame's three offsets";
        let [pc, step, error_pc] = self.cursor.numbers([0, 0, -1], 2, expected)?;
        let error_pc = self.cursor.within(if error_pc == -1 { pc } else { error_pc }, expected)?;
        let (pc, step) = (self.cursor.within(pc, expected)?, self.cursor.within(step, expected)?);
        let builtin = if step == 0 { None } else { self.builtin(step)? };
        Ok(FrameRecord {
            activation,
            language_version,
            source,
            variables,
            progress: Progress { operands, temp, pc, error_pc },
            builtin,
        })
    }

    fn language_version(&mut self) -> Parsed<u32> {
        if self.format < since::FRAME_VERSIONS {
            return Ok(self.format);
        }
        let expected = "\"language version N\", up to 17";
        let line = self.cursor.trimmed_line(expected)?;
        let version = line.strip_prefix(b"language version ").and_then(parse);
        version
            .filter(|&version| version <= format::NEWEST)
            .ok_or_else(|| self.cursor.mismatch(expected, line))
    }

    fn source(&mut self) -> Parsed<Str> {
        let text = self.cursor.program()?;
        Ok(self.strings.get(text))
    }

    fn variables(&mut self) -> Parsed<Vec<(Str, Value)>> {
        let mut variables = Vec::new();
        for _ in 0..self.cursor.labelled_count("variables")? {
            variables.push((self.string("a variable's name")?, self.variable_value()?));
        }
        variables.shrink_to_fit();
        Ok(variables)
    }

    fn activation(&mut self) -> Parsed<ActivationRecord> {
        self.operand()?;
        let this = (self.format >= since::THIS_AS_VALUE).then(|| self.value()).transpose()?;
        let definer = (self.format >= since::ANONYMOUS_OBJECTS).then(|| self.value()).transpose()?;
        let threaded = self.format < since::THREAD_MODE || self.cursor.number("a thread mode")? != 0;
        let [receiver, _, _, player, _, programmer, definer_number, _, debug] =
            self.cursor.numbers([0; 9], 9, "a frame's nine numbers")?;
        for _ in 0..4 {
            self.cursor.line("an unused line")?;
        }
        Ok(ActivationRecord {
            this: this.unwrap_or(Value::Obj(receiver)),
            receiver,
            definer: definer.unwrap_or(Value::Obj(definer_number)),
            player,
            programmer,
            debug: debug != 0,
            threaded,
            verb: self.string("a verb's name")?,
            verb_names: self.string("a verb's names")?,
        })
    }

    fn builtin(&mut self, step: u32) -> Parsed<Option<BuiltinRecord>> {
        let mut name = self.cursor.line("a built-in's name")?;
        let mut indirections = 0;
        while name == b"call_function" {
            name = self.state_line(format::CALL_FUNCTION_STATE)?;
            indirections += 1;
        }
        let mut state = Vec::new();
        if let Some((start, names)) = format::builtin_state(name, self.format) {
            let fields = self.state_line(start)?;
            for field in fields.split(|&byte| byte == b',') {
                let number = field.rsplit(|&byte| byte == b' ').next().and_then(parse::<i64>);
                state.push(number.ok_or_else(|| self.cursor.mismatch("a built-in's state", fields))?);
            }
            // Stunt's `move` has no position.
            if state.len() < names.len().min(2) {
                return Err(self.cursor.mismatch("more of a built-in's state", fields));
            }
        } else if self.format == since::FRAME_VERSIONS && step == 2 && name != b"eval" {
            // Before 1.8.0p4, LambdaMOO left this behind when a verb stood in for a protected built-in.
            return Ok(None);
        }
        Ok(Some(BuiltinRecord { step, indirections, name: Str::new(name), state }))
    }

    pub(super) fn connections(&mut self) -> Parsed<()> {
        self.enter(Place::Section("the active connections"));
        // Files made by hand often lack this section. A server that saves a suspended task writes it too.
        let follows_stack = self.waiting.tasks.last().is_some_and(|task| task.body.kind() != TaskKind::Fork);
        let is_optional = self.format < since::FRAME_VERSIONS || !follows_stack;
        if self.format < since::ANONYMOUS_OBJECTS && is_optional && self.cursor.at_end() {
            return Ok(());
        }
        let start = self.cursor.position;
        let count = self.cursor.labelled_count("active connections").or_else(|_| {
            self.cursor.position = start;
            self.cursor.labelled_count("active connections with listeners")
        })?;
        for _ in 0..count {
            let [player, listener] = self.cursor.numbers([0, SYSTEM], 1, "a player and a listener")?;
            self.waiting.connections.push((player, listener));
        }
        Ok(())
    }
}

impl<'a> Reader<'a> {
    fn state_line(&mut self, start: &str) -> Parsed<&'a [u8]> {
        let line = self.cursor.line("a built-in's state")?;
        line.strip_prefix(start.as_bytes()).ok_or_else(|| self.cursor.mismatch(&format!("\"{start}\""), line))
    }
}
