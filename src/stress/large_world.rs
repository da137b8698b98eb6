//! The world to test with: the user's own, or a generated one with the shape of the largest live worlds.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use fastrand::Rng;
use serde::Serialize;
use stampede_value::Dialect;
use tempfile::NamedTempFile;

use super::report::megabytes;
use crate::output::printable;
use crate::rig::{ScratchWorld, figure, interrupt};

const BARE_WORLD: &str = include_str!("../../perf/bare.db");
const OBJECTS: f64 = 32_000.0;
const VERBS: f64 = 28_000.0;
const PROPERTIES: usize = 156;
const SHARE_NOT_CLEAR: f64 = 0.15;
/// Two of the starter world's programs are about as long as one of LambdaCore's.
const PROGRAMS_PER_VERB: usize = 2;
/// The first number after the bare world's objects.
const CLASS: usize = 4;
const BARE_VERBS: usize = 2;
const WORDS: [&str; 12] = [
    "amber", "bridge", "cellar", "dusk", "ember", "fern", "gate", "harbor", "iron", "juniper", "kiln", "moss",
];

#[derive(Debug, Args)]
pub struct WorldChoice {
    /// A dump or a served directory, which is only read [default: a generated large world]
    #[arg(value_name = "FILE.db")]
    file: Option<PathBuf>,

    /// The generated world's size. At 1 it has 32,000 objects, in about 100 MB
    #[arg(long, value_name = "N", default_value = "1", value_parser = scale, conflicts_with = "file")]
    scale: f64,

    /// Also keep the generated world in this new file
    #[arg(long, value_name = "FILE.db", conflicts_with = "file")]
    keep: Option<PathBuf>,
}

fn scale(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|scale| (0.001..=100.0).contains(scale)).ok_or("it must be from 0.001 to 100")
}

#[derive(Serialize)]
pub struct Description {
    name: String,
    dump_mb: f64,
}

impl std::fmt::Display for Description {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}, a dump of {} MB", self.name, figure(self.dump_mb))
    }
}

impl WorldChoice {
    pub fn prepare(&self) -> anyhow::Result<(ScratchWorld, Description)> {
        let (world, name) = match &self.file {
            Some(file) => (ScratchWorld::of(file)?, printable(&file.to_string_lossy())),
            None => (self.generate()?, format!("The generated world at scale {}", self.scale)),
        };
        let dump_mb = megabytes(world.file().metadata()?.len());
        Ok((world, Description { name, dump_mb }))
    }

    fn generate(&self) -> anyhow::Result<ScratchWorld> {
        eprintln!("Generating the world.");
        let mut file =
            NamedTempFile::with_prefix("stampede-generated-").context("cannot make a scratch file")?;
        write_world(self.scale, BufWriter::new(file.as_file_mut())).context("cannot generate the world")?;
        if let Some(path) = &self.keep {
            File::create_new(path)
                .and_then(|mut kept| io::copy(&mut file.reopen()?, &mut kept))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        ScratchWorld::of(file.path())
    }
}

/// The bare world, and one class with its children, in format 4. The same scale always gives the same bytes.
///
/// It is written as text, so that its size is not bounded by memory and no old server depends on our writer.
fn write_world(scale: f64, mut out: impl Write) -> anyhow::Result<()> {
    let mut random = Rng::with_seed(1);
    let last = CLASS + (OBJECTS * scale) as usize;
    let last_with_verb = CLASS + (VERBS * scale) as usize;
    let find = |text| BARE_WORLD.find(text).context("the bare world has another layout");
    let [objects_at, programs_at, tasks_at] = [find("#0\n")?, find("#0:0\n")?, find("0 clocks")?];

    writeln!(out, "** LambdaMOO Database, Format Version 4 **")?;
    writeln!(out, "{}\n{}\n0\n1\n2", last + 1, BARE_VERBS + last_with_verb - CLASS)?;
    write!(out, "{}", &BARE_WORLD[objects_at..programs_at])?;
    write_class(&mut out)?;
    for number in CLASS + 1..=last {
        interrupt::check()?;
        let sibling = if number < last { number as i64 + 1 } else { -1 };
        // Name, flags and owner; location, contents and neighbour; parent, child and sibling.
        writeln!(out, "#{number}\nthing {number}\n\n0\n2\n-1\n-1\n-1\n{CLASS}\n-1\n{sibling}")?;
        writeln!(out, "{}", if number <= last_with_verb { "1\nact\n2\n173\n-1" } else { "0" })?;
        writeln!(out, "0\n{PROPERTIES}")?;
        for _ in 0..PROPERTIES {
            write_slot(&mut random, &mut out)?;
        }
    }

    write!(out, "{}", &BARE_WORLD[programs_at..tasks_at])?;
    let programs = starter_programs();
    for number in CLASS + 1..=last_with_verb {
        // No two are the same, since a server may share those that are.
        writeln!(out, "#{number}:0\n\"Copy {number}.\";")?;
        for _ in 0..PROGRAMS_PER_VERB {
            writeln!(out, "{}", programs[random.usize(..programs.len())])?;
        }
        writeln!(out, ".")?;
    }
    write!(out, "{}", &BARE_WORLD[tasks_at..])?;
    Ok(out.flush()?)
}

fn write_class(out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "#{CLASS}\nclass\n\n144\n2\n-1\n-1\n-1\n-1\n{}\n-1\n0\n{PROPERTIES}", CLASS + 1)?;
    for index in 0..PROPERTIES {
        writeln!(out, "field_{index}")?;
    }
    write!(out, "{PROPERTIES}\n{}", "0\n0\n2\n5\n".repeat(PROPERTIES))
}

/// Clear, or an integer, an object, a string or a list of strings; then its owner and permissions.
fn write_slot(random: &mut Rng, out: &mut impl Write) -> io::Result<()> {
    match random.f64() / SHARE_NOT_CLEAR {
        ..0.35 => writeln!(out, "0\n{}", random.u32(..100_000))?,
        ..0.5 => writeln!(out, "1\n{}", random.u32(..30_000))?,
        ..0.8 => write_string(30, random, out)?,
        ..1.0 => {
            let length = random.usize(..12);
            writeln!(out, "4\n{length}")?;
            (0..length).try_for_each(|_| write_string(12, random, out))?;
        }
        _ => out.write_all(b"5\n")?,
    }
    out.write_all(b"2\n5\n")
}

fn write_string(word_limit: usize, random: &mut Rng, out: &mut impl Write) -> io::Result<()> {
    let words: Vec<_> =
        (0..random.usize(1..word_limit)).map(|_| WORDS[random.usize(..WORDS.len())]).collect();
    writeln!(out, "2\n{}", words.join(" "))
}

/// Real code that LambdaMOO compiles, without indentation as in a dump.
fn starter_programs() -> Vec<String> {
    let world = crate::starter::build(Dialect::LambdaMoo, None);
    let verbs = world.objects().flat_map(|(_, object)| object.verbs());
    let sources = verbs.filter_map(|verb| Some(String::from_utf8_lossy(verb.program.as_ref()?.source()?.0)));
    sources.map(|source| source.trim().lines().map(str::trim).collect::<Vec<_>>().join("\n")).collect()
}
