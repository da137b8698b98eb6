//! Reads what only Stampede knows, which follows a dump's last section. docs/storage.md has the layout.

use std::time::{Duration, SystemTime};

use foldhash::HashMap;
use stampede_value::{Dialect, Value};

use super::cursor::{Cause, Parsed, parse};
use super::{Place, Reader};
use crate::format::{self, trailer};
use stampede_tasks::records::TaskRecord;

/// A value that the trailer holds once, however many places use it.
pub(super) enum Omitted {
    At(usize),
    BeingRead,
    Read(Value),
}

/// The line before the last says how far back each omitted value starts.
pub(super) fn locate_omitted_values(text: &[u8]) -> Option<Vec<Omitted>> {
    let before_end = text.trim_ascii_end().strip_suffix(trailer::END.as_bytes())?.strip_suffix(b"\n")?;
    let start = memchr::memrchr(b'\n', before_end)? + 1;
    let distances = before_end[start..].split(|&byte| byte == b' ').filter(|word| !word.is_empty());
    distances.map(|distance| Some(Omitted::At(start.checked_sub(parse(distance)?)?))).collect()
}

impl Reader<'_> {
    /// None if the dump has lost its trailer on an old server, which leaves only the stand-in.
    pub(super) fn omitted_value(&mut self, number: &[u8]) -> Parsed<Option<Value>> {
        let Some(number) = parse(number).filter(|&number: &usize| number < self.omitted.len()) else {
            self.note(format!("A value in {} was left out of an earlier dump, and is lost.", self.place));
            return Ok(None);
        };
        let value = match std::mem::replace(&mut self.omitted[number], Omitted::BeingRead) {
            Omitted::Read(value) => value,
            Omitted::BeingRead => return Err(self.cursor.unexpected("a value contains itself".into())),
            Omitted::At(start) => {
                let resume = std::mem::replace(&mut self.cursor.position, start);
                let value = stampede_value::with_stack(|| self.value())?;
                self.omitted_bytes += self.cursor.position - start;
                if self.omitted_bytes > self.cursor.text.len() {
                    return Err(self.cursor.unexpected("the trailer's values overlap".into()));
                }
                self.cursor.position = resume;
                value
            }
        };
        self.omitted[number] = Omitted::Read(value.clone());
        Ok(Some(value))
    }

    /// Any other text after the last section is ignored, as the old servers ignore it.
    pub(super) fn trailer(&mut self) -> Parsed<()> {
        let (rest, start) = (self.cursor.rest().trim_ascii(), trailer::START.as_bytes());
        if rest.is_empty() || !(rest.starts_with(start) || start.starts_with(rest)) {
            return Ok(());
        }
        self.enter(Place::Section("Stampede's trailer"));
        self.trailer_version()?;
        if !rest.ends_with(trailer::END.as_bytes()) {
            return Err(self.cursor.cut_off(&format!("\"{}\"", trailer::END)));
        }
        self.is_in_body = false;
        let body = (self.format, self.dialect);
        (self.format, self.dialect) = (format::NEWEST, Dialect::ToastStunt);
        self.task_section("tasks that only Stampede can resume", Self::own_task)?;
        self.task_details()?;
        self.anonymous_objects_and_programs()?;
        (self.format, self.dialect) = body;
        Ok(())
    }

    fn trailer_version(&mut self) -> Parsed<()> {
        let expected = "the trailer's version";
        let line = self.cursor.trimmed_line(expected)?;
        let version = line.strip_prefix(trailer::START.as_bytes());
        match version.and_then(|version| parse(version.strip_suffix(format::HEADER_END.as_bytes())?)) {
            Some(1..=trailer::VERSION) => Ok(()),
            Some(version) => Err(self.cursor.fault(Cause::Refused(format!(
                "its version is {version}, so a newer Stampede wrote it. Use that release, or delete the \
                 file's lines from this one on, which leaves what the old servers would load"
            )))),
            None => Err(self.cursor.mismatch(expected, line)),
        }
    }

    fn own_task(&mut self) -> Parsed<TaskRecord> {
        let format = self.cursor.number("a task's format")?;
        self.encoding = Dialect::of_format(self.cursor.within(format, "a task's format")?);
        self.suspended_task()
    }

    fn task_details(&mut self) -> Parsed<()> {
        self.enter(Place::Section("Stampede's trailer"));
        let indexes: HashMap<i64, usize> = self.waiting.tasks.iter().map(|task| task.id).zip(0..).collect();
        for _ in 0..self.cursor.labelled_count("task details")? {
            let expected = "a task's id and exact time";
            let [id, seconds, nanoseconds] = self.cursor.numbers([0; 3], 3, expected)?;
            let nanoseconds = self.cursor.within::<u32>(nanoseconds, expected)? % 1_000_000_000;
            let extras = Some(self.variable_value()?).filter(|extras| !matches!(extras, Value::Unbound));
            // An operator may have deleted the task from the body.
            if let Some(&index) = indexes.get(&id) {
                let since_epoch =
                    u64::try_from(seconds).ok().map(|seconds| Duration::new(seconds, nanoseconds));
                let task = &mut self.waiting.tasks[index];
                task.due =
                    since_epoch.and_then(|since_epoch| SystemTime::UNIX_EPOCH.checked_add(since_epoch));
                task.extras = extras;
            }
        }
        Ok(())
    }
}
