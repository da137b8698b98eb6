//! A scratch copy of a world, with a side door.
//!
//! The door is spliced into the dump's text, so that every server reads the operator's own bytes, and a fault in our
//! reading or writing of dumps would show as a difference.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::Context;
use memchr::memmem;
use stampede_connections::Detached;
use stampede_store::{Dump, LoadOptions};
use stampede_value::{ObjId, Str, Value};
use stampede_world::{Verb, VerbArgs, VerbFlags, VerbProgram, World};
use tempfile::TempDir;

use super::side_door::SideDoor;
use crate::engine::{self, EngineOptions, JitChoice};

/// A wizard, a room whose `;` evaluates, and `$server_options`. Every MOO server loads it.
const BARE_WORLD: &[u8] = include_bytes!("../../perf/bare.db");
const BARE_LOGIN: &str = "return #2;";
const LOGIN_VERB: &str = "do_login_command";
const FILE_NAME: &str = "world.db";

pub struct ScratchWorld {
    scratch: TempDir,
    door: SideDoor,
    is_bare: bool,
    files: Option<PathBuf>,
}

impl ScratchWorld {
    pub fn bare() -> anyhow::Result<ScratchWorld> {
        Self::of_bare_text(BARE_WORLD)
    }

    /// The bare world, where only the side door lets anyone in.
    pub(super) fn locked() -> anyhow::Result<ScratchWorld> {
        Self::of_bare_text(String::from_utf8_lossy(BARE_WORLD).replace(BARE_LOGIN, "return 0;").as_bytes())
    }

    fn of_bare_text(text: &[u8]) -> anyhow::Result<ScratchWorld> {
        let world = Self::of_text(text, Path::new("bare.db"), &EngineOptions::default())?;
        Ok(ScratchWorld { is_bare: true, ..world })
    }

    /// From a dump or a served directory, which is not changed.
    pub fn of(path: &Path) -> anyhow::Result<ScratchWorld> {
        Self::read_with(path, &EngineOptions::default())
    }

    pub fn read_with(path: &Path, options: &EngineOptions) -> anyhow::Result<ScratchWorld> {
        if path.is_dir() {
            return Self::of_text(&rewrite(engine::read_world(path, options)?)?, path, options);
        }
        let text = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        Self::of_text(&text, path, options)
    }

    fn of_text(text: &[u8], path: &Path, options: &EngineOptions) -> anyhow::Result<ScratchWorld> {
        let load = |text: &[u8]| {
            engine::with_progress(options, |options: &LoadOptions| {
                stampede_store::load_bytes(text, path, options)
            })
        };
        let dump = load(text)?;
        let door = SideDoor::new(wizard_of(&dump.world)?)?;
        let rewritten;
        let (text, at) = match login_code_in(text, &dump.world) {
            Some(at) => (text, at),
            None => {
                rewritten = rewrite(dump)?;
                let at = login_code_in(&rewritten, &load(&rewritten)?.world);
                (&rewritten[..], at.context("cannot find #0:do_login_command in the dump")?)
            }
        };
        let line_end = if text[..at].ends_with(b"\r\n") { "\r\n" } else { "\n" };
        let code = door.login_code().replace('\n', line_end);
        let scratch = TempDir::with_prefix("stampede-world-").context("cannot make a scratch directory")?;
        let write = |mut file: File| {
            [&text[..at], code.as_bytes(), &text[at..]].iter().try_for_each(|part| file.write_all(part))
        };
        File::create(scratch.path().join(FILE_NAME)).and_then(write).context("cannot copy the database")?;
        Ok(ScratchWorld { scratch, door, is_bare: false, files: None })
    }

    /// Each server gets a copy of this directory as its `files`.
    pub fn with_files(self, files: Option<PathBuf>) -> ScratchWorld {
        ScratchWorld { files, ..self }
    }

    pub fn file(&self) -> PathBuf {
        self.scratch.path().join(FILE_NAME)
    }

    pub fn door(&self) -> &SideDoor {
        &self.door
    }

    pub(super) fn is_bare(&self) -> bool {
        self.is_bare
    }

    pub(super) fn copy_files_to(&self, copy: &Path) -> anyhow::Result<()> {
        match &self.files {
            Some(files) => copy_tree(files, copy).with_context(|| format!("cannot copy {}", files.display())),
            None => Ok(std::fs::create_dir(copy)?),
        }
    }
}

/// Links are left out, since they could lead back to the real files.
fn copy_tree(from: &Path, to: &Path) -> std::io::Result<()> {
    std::fs::create_dir(to)?;
    for entry in std::fs::read_dir(from)? {
        let entry = entry?;
        let kind = entry.file_type()?;
        if kind.is_dir() {
            copy_tree(&entry.path(), &to.join(entry.file_name()))?;
        } else if kind.is_file() {
            std::fs::copy(entry.path(), to.join(entry.file_name()))?;
        }
    }
    Ok(())
}

fn wizard_of(world: &World) -> anyhow::Result<ObjId> {
    engine::first_wizard(world).context("the world has no wizard")
}

/// The definer and index of the verb that the server calls.
fn login_verb(world: &World) -> Option<(ObjId, usize)> {
    let name = Str::new(LOGIN_VERB);
    let Value::Obj(definer) = world.find_callable_verb(&Value::Obj(0), &name)?.definer else { return None };
    let is_callable = |verb: &Verb| {
        verb.flags.has(VerbFlags::EXECUTE) && stampede_world::verb_name_matches(&verb.names, &name)
    };
    Some((definer, world.object(definer)?.verbs().iter().position(is_callable)?))
}

/// Where the login verb's code starts, if it has code and a wizard's permissions.
fn login_code_in(text: &[u8], world: &World) -> Option<usize> {
    let (definer, index) = login_verb(world)?;
    let verb = Some(&world.object(definer)?.verbs()[index]).filter(|verb| world.is_wizard(verb.owner))?;
    let (source, _) = verb.program.as_ref()?.source()?;
    let heading = format!("\n#{definer}:{index}");
    let is_text = |byte: &&u8| **byte != b'\r';
    // A string in a property may look like the heading, but the next line of the dump is then a number.
    memmem::find_iter(text, &heading).find_map(|at| {
        let rest = &text[at + heading.len()..];
        let code = rest.strip_prefix(b"\n").or_else(|| rest.strip_prefix(b"\r\n"))?;
        let mut found = code.iter().filter(is_text);
        let is_there = source.iter().filter(is_text).all(|byte| found.next() == Some(byte));
        (is_there && found.next() == Some(&b'.')).then_some(text.len() - code.len())
    })
}

/// Writes the world as a dump whose login verb can take the door.
fn rewrite(mut dump: Dump) -> anyhow::Result<Vec<u8>> {
    let world = &mut dump.world;
    let wizard = wizard_of(world)?;
    anyhow::ensure!(world.valid(0), "the world has no #0, so nobody can log in");
    let (definer, index) = login_verb(world).unwrap_or_else(|| {
        let verb = Verb {
            names: Str::new(LOGIN_VERB),
            owner: wizard,
            flags: VerbFlags(VerbFlags::EXECUTE.0 | VerbFlags::DEBUG.0),
            args: VerbArgs::THIS_NONE_THIS,
            program: None,
        };
        (0, world.add_verb(0, verb))
    });
    let mut verb = world.object(definer).context("the login verb has no object")?.verbs()[index].clone();
    let dialect = world.dialect();
    verb.program.get_or_insert_with(|| Rc::new(VerbProgram::from_source([], dialect, dialect.format())));
    if !world.is_wizard(verb.owner) {
        verb.owner = wizard;
    }
    world.replace_verb(definer, index, verb);
    let options = EngineOptions { jit: JitChoice::Off, ..EngineOptions::default() };
    let engine = engine::boot_dump(dump, &options, Box::new(Detached));
    stampede_store::dump_to_bytes(&engine).context("cannot write the world as a dump")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_locked_world_has_no_login_for_its_wizard() {
        let has_login =
            |world: ScratchWorld| std::fs::read_to_string(world.file()).unwrap().contains(BARE_LOGIN);
        assert!(has_login(ScratchWorld::bare().unwrap()) && !has_login(ScratchWorld::locked().unwrap()));
    }
}
