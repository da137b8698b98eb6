//! Loads a text dump of any format. Verbs stay as source until their first use.

mod chains;
mod cursor;
mod input;
mod objects;
mod repeats;
mod strings;
mod tasks;
mod trailer;
mod values;

use std::fmt;
use std::fs::File;
use std::path::Path;

use foldhash::HashMap;
use stampede_value::{Anon, Dialect, ObjId, Value, Waif};
use stampede_world::{ObjectKey, PropertyBuffer, World, WorldBuilder};

use self::chains::Chains;
use self::cursor::{Cause, Cursor, Fault, Parsed, parse};
use self::repeats::Repeats;
pub(crate) use self::strings::StringPool;
use self::trailer::Omitted;
use crate::error::LoadError;
use crate::format::{self, since};
use stampede_tasks::records::{Holder, Waiting};

#[derive(Clone, Copy, Default)]
pub struct LoadOptions<'a> {
    /// None follows the file's format.
    pub dialect: Option<Dialect>,
    /// The type number under which a patched server wrote waifs.
    pub waif_type: Option<i64>,
    /// Called now and then with the bytes read and the bytes in all.
    pub progress: Option<&'a dyn Fn(u64, u64)>,
}

pub struct Dump {
    pub world: World,
    pub waiting: Waiting,
    pub format: u32,
    /// A line about each repair, for the log to show after `VALIDATE: `.
    pub repairs: Vec<String>,
    /// How many large shared values the trailer held, in place of copies that an old server would need.
    pub omitted_values: usize,
}

pub fn load(path: &Path, options: &LoadOptions) -> Result<Dump, LoadError> {
    load_file(
        File::open(path).map_err(|cause| LoadError::Unreadable { path: path.into(), cause })?,
        path,
        options,
    )
}

/// `path` is only for messages.
pub fn load_file(file: File, path: &Path, options: &LoadOptions) -> Result<Dump, LoadError> {
    let bytes = input::contents(file).map_err(|cause| LoadError::Unreadable { path: path.into(), cause })?;
    load_bytes((*bytes).as_ref(), path, options)
}

/// `path` is only for messages.
pub fn load_bytes(bytes: &[u8], path: &Path, options: &LoadOptions) -> Result<Dump, LoadError> {
    let text = input::normalize(bytes).map_err(|cause| LoadError::Unreadable { path: path.into(), cause })?;
    let malformed = |offset: usize, cause| {
        let line = 1 + memchr::memchr_iter(b'\n', &text[..offset]).count();
        LoadError::Malformed { path: path.into(), line, cause }
    };
    let mut cursor = Cursor::new(&text);
    let format = read_format(&mut cursor).map_err(|cause| malformed(0, cause))?;
    let mut reader = Reader::new(cursor, format, options);
    let pending = reader.sections().map_err(|fault| malformed(fault.offset, reader.explain(*fault)))?;
    reader.finish(pending).map_err(|problems| LoadError::Damaged { path: path.into(), problems })
}

fn read_format(cursor: &mut Cursor) -> Result<u32, String> {
    if cursor.text.starts_with(b"SQLite format 3\0") {
        return Err(
            "this is an SQLite file and not a text dump. If it is a world's store, name its directory \
                    to `stampede serve`, `check`, `eval --db` or `export`"
                .into(),
        );
    }
    let mut first_lines = cursor.text.split_inclusive(|&byte| byte == b'\n').take(3);
    if cursor.text.starts_with(b"**")
        && first_lines.all(|line| line.ends_with(b" \n") || line.ends_with(b"\t\n"))
    {
        return Err(
            "its lines have had spaces added at their ends, which would change every string in it".into()
        );
    }
    let line = cursor.trimmed_line("").map_err(|_| "the file is empty")?;
    if parse::<usize>(line).is_some() {
        cursor.position = 0;
        return Ok(0);
    }
    let header = line.strip_prefix(format::HEADER_START.as_bytes());
    match header.and_then(|header| parse(header.strip_suffix(format::HEADER_END.as_bytes())?)) {
        Some(format @ ..=format::NEWEST) => Ok(format),
        Some(format) => Err(format!(
            "format {format} is unknown: Stampede reads formats up to {}. The file probably comes from a fork \
             of the server, or a later one",
            format::NEWEST
        )),
        None => Err(format!(
            "this is not a MOO database, or it is cut off: one starts with \"{}N{}\"",
            format::HEADER_START,
            format::HEADER_END
        )),
    }
}

/// A handle whose object was never saved must not lead to the next object that takes its slot.
pub(crate) fn invalidate_if_missing(anon: &Anon, builder: &mut WorldBuilder) {
    if builder.record_mut(ObjectKey::Anonymous(anon.slot.get())).is_none() {
        anon.slot.set(WorldBuilder::invalid_anonymous_handle().slot.get());
        anon.mark_finalized();
    }
}

/// What is being read, for messages.
#[derive(Clone, Copy)]
enum Place {
    Section(&'static str),
    Object(ObjId),
    Program(ObjId, usize),
    Task(i64),
}

impl Place {
    fn holder(self) -> Option<Holder> {
        match self {
            Self::Object(id) => Some(Holder::Object(id)),
            Self::Task(id) => Some(Holder::Task(id)),
            Self::Section(_) | Self::Program(..) => None,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Section(name) => formatter.write_str(name),
            Self::Object(id) => write!(formatter, "object #{id}"),
            Self::Program(id, index) => write!(formatter, "program #{id}:{index}"),
            Self::Task(id) => write!(formatter, "task {id}"),
        }
    }
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    format: u32,
    dialect: Dialect,
    /// The server whose offsets the suspended tasks have.
    encoding: Dialect,
    is_in_body: bool,
    options: LoadOptions<'a>,
    place: Place,
    /// How many error codes the current place has had.
    errors: usize,
    next_report: usize,
    builder: WorldBuilder,
    strings: StringPool,
    repeats: Repeats<'a>,
    omitted: Vec<Omitted>,
    omitted_bytes: usize,
    properties: PropertyBuffer,
    /// The items of the lists that are still open, so that each list is allocated at its true size.
    items: Vec<Value>,
    chains: Chains,
    numbered_count: i64,
    anonymous: HashMap<i64, Anon>,
    waifs: Vec<Waif>,
    waiting: Waiting,
    repairs: Vec<String>,
    damage: Vec<String>,
}

impl<'a> Reader<'a> {
    fn new(cursor: Cursor<'a>, format: u32, options: &LoadOptions<'a>) -> Self {
        let dialect = options.dialect.unwrap_or(Dialect::of_format(format));
        Self {
            strings: StringPool::for_input_of(cursor.text.len()),
            repeats: Repeats::for_input_of(cursor.text.len()),
            omitted: trailer::locate_omitted_values(cursor.text).unwrap_or_default(),
            omitted_bytes: 0,
            cursor,
            format,
            dialect,
            encoding: Dialect::of_format(format),
            is_in_body: true,
            errors: 0,
            options: *options,
            place: Place::Section("the header"),
            next_report: 0,
            builder: WorldBuilder::new(dialect),
            properties: PropertyBuffer::default(),
            items: Vec::new(),
            chains: Chains::default(),
            numbered_count: 0,
            anonymous: HashMap::default(),
            waifs: Vec::new(),
            waiting: Waiting::default(),
            repairs: Vec::new(),
            damage: Vec::new(),
        }
    }

    /// Returns the values that are pending finalisation.
    fn sections(&mut self) -> Parsed<Vec<Value>> {
        let mut pending = Vec::new();
        if self.format < since::ANONYMOUS_OBJECTS {
            let objects = self.cursor.count("the number of objects")?;
            let programs = self.cursor.count("the number of programs")?;
            self.cursor.number("an unused number")?;
            self.players()?;
            self.numbered_objects(objects)?;
            self.programs(programs)?;
            self.tasks()?;
            self.connections()?;
        } else {
            self.players()?;
            self.enter(Place::Section("the values pending finalization"));
            for _ in 0..self.cursor.labelled_count("values pending finalization")? {
                pending.push(self.value()?);
            }
            self.tasks()?;
            self.connections()?;
            let objects = self.cursor.count("the number of objects")?;
            self.numbered_objects(objects)?;
            self.anonymous_objects_and_programs()?;
        }
        self.trailer()?;
        Ok(pending)
    }

    fn anonymous_objects_and_programs(&mut self) -> Parsed<()> {
        self.anonymous_objects()?;
        let programs = self.cursor.count("the number of programs")?;
        self.programs(programs)
    }

    fn players(&mut self) -> Parsed<()> {
        self.enter(Place::Section("the list of players"));
        let mut players = Vec::new();
        for _ in 0..self.cursor.count("the number of players")? {
            players.push(self.cursor.number("a player's number")?);
        }
        self.builder.set_players(players);
        Ok(())
    }

    fn finish(mut self, pending: Vec<Value>) -> Result<Dump, Vec<String>> {
        if !self.damage.is_empty() {
            return Err(self.damage);
        }
        self.anonymous.values().for_each(|anon| invalidate_if_missing(anon, &mut self.builder));
        let mut repairs = self.repairs;
        if self.format < since::LISTED_LINKS && !self.chains.resolve(&mut self.builder, &mut repairs) {
            return Err(repairs);
        }
        let (mut world, more_repairs) = match self.builder.finish() {
            Ok(finished) => finished,
            Err(damage) => return Err(repairs.into_iter().chain(damage.problems).collect()),
        };
        repairs.extend(more_repairs);
        world.restore_pending_finalization(pending);
        Ok(Dump {
            world,
            waiting: self.waiting,
            format: self.format,
            repairs,
            omitted_values: self.omitted.len(),
        })
    }

    fn enter(&mut self, place: Place) {
        (self.place, self.errors) = (place, 0);
    }

    fn note(&mut self, repair: String) {
        if self.repairs.last() != Some(&repair) {
            self.repairs.push(repair);
        }
    }

    #[inline]
    fn report_progress(&mut self) {
        const INTERVAL: usize = 4 << 20;
        if self.cursor.position >= self.next_report {
            self.next_report = self.cursor.position + INTERVAL;
            if let Some(report) = self.options.progress {
                report(self.cursor.position as u64, self.cursor.text.len() as u64);
            }
        }
    }

    fn explain(&self, fault: Fault) -> String {
        let (place, format) = (self.place, self.format);
        match fault.cause {
            Cause::CutOff(expected) => {
                format!(
                    "unexpected end of file in {place}: expected {expected}. The file is cut off, or a count in it is too high"
                )
            }
            Cause::Unexpected(cause)
                if self.cursor.rest().is_empty() && !self.cursor.text.ends_with(b"\n") =>
            {
                format!("unexpected end of file in {place}: {cause}. The file is cut off")
            }
            Cause::Unexpected(cause) => format!(
                "in {place}: {cause}. The file is damaged, or comes from a fork of the server that gives \
                 format {format} another layout"
            ),
            Cause::Refused(cause) => format!("in {place}: {cause}"),
        }
    }
}
