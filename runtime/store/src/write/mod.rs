//! Writes a text dump in the format of the world's dialect.

mod objects;
mod output;
mod sharing;
mod tasks;
mod trailer;
mod values;

use std::io::{self, Write};

use foldhash::HashMap;
use memchr::memmem::Finder;
use stampede_tasks::records::{ErrorWords, Holder};
use stampede_world::World;

use self::objects::program_count;
use self::output::Output;
use self::sharing::Sharing;
use self::trailer::Trailer;
use crate::format::{self, since};
use crate::task_source::TaskSource;

pub fn write_dump(world: &World, tasks: &dyn TaskSource, sink: &mut dyn Write) -> io::Result<()> {
    write_dump_within(sharing::ALLOWANCE, world, tasks, sink)
}

/// `allowance` is how much, in `value_bytes()`, may go on further copies of large shared values.
pub fn write_dump_within(
    allowance: usize,
    world: &World,
    tasks: &dyn TaskSource,
    sink: &mut dyn Write,
) -> io::Result<()> {
    let mut writer = Writer {
        out: Output::new(sink),
        world,
        format: world.dialect().format(),
        full_stop: Finder::new(b"\n."),
        anonymous: Vec::new(),
        anonymous_numbers: HashMap::default(),
        anonymous_written: 0,
        waif_numbers: HashMap::default(),
        sharing: Sharing::within(allowance),
        trailer: Trailer::default(),
        error_words: tasks.error_words(),
        holder: None,
        errors: 0,
    };
    writer.sections(tasks)?;
    writer.trailer()?;
    writer.out.flush();
    writer.out.check()
}

struct Writer<'a> {
    out: Output<'a>,
    world: &'a World,
    format: u32,
    full_stop: Finder<'static>,
    /// The slots of the anonymous objects met so far.
    anonymous: Vec<u32>,
    anonymous_numbers: HashMap<u32, i64>,
    anonymous_written: usize,
    /// By serial number.
    waif_numbers: HashMap<u64, usize>,
    sharing: Sharing,
    trailer: Trailer,
    error_words: &'a ErrorWords,
    holder: Option<Holder>,
    /// How many error codes the holder has had.
    errors: usize,
}

impl Writer<'_> {
    fn sections(&mut self, tasks: &dyn TaskSource) -> io::Result<()> {
        let world = self.world;
        let object_count = world.max_object() + 1;
        writeln!(self.out, "{}{}{}", format::HEADER_START, self.format, format::HEADER_END);
        if self.format < since::ANONYMOUS_OBJECTS {
            writeln!(self.out, "{object_count}\n{}\n0", program_count(world.objects()));
            self.players();
            self.numbered_objects()?;
            self.programs(world.objects())?;
            return self.tasks_and_connections(tasks);
        }
        self.players();
        let pending = world.pending_finalization();
        writeln!(self.out, "{} values pending finalization", pending.len());
        pending.iter().for_each(|value| self.value(value));
        self.tasks_and_connections(tasks)?;
        self.out.number(object_count);
        self.numbered_objects()?;
        let anonymous = self.anonymous_objects()?;
        let objects = || world.objects().chain(anonymous.iter().copied());
        self.out.count(program_count(objects()));
        self.programs(objects())
    }

    fn enter(&mut self, holder: Holder) {
        (self.holder, self.errors) = (Some(holder), 0);
    }

    fn players(&mut self) {
        let players = self.world.players();
        self.out.count(players.len());
        players.iter().filter_map(|player| player.as_obj()).for_each(|player| self.out.number(player));
    }
}
