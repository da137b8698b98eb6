//! The servers being compared: a name, and the command that starts it.

use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;
use std::str::FromStr;

use anyhow::{Context, bail, ensure};
use stampede_profile::printable;
use tempfile::TempDir;

use super::process::{Process, free_port};
use super::scratch_world::ScratchWorld;

const OWN_ARGUMENTS: &str = "-O -4 127.0.0.1 --no-ipv6 {db} {out} -p {port}";
/// Where a world keeps its files and programs. A copy must not reach the real world's.
const WORLD_FOLDERS: [&str; 2] = ["files", "executables"];
/// In a fuller working directory, the rest are linked only if the command mentions them.
const MAX_UNMENTIONED_LINKS: usize = 1000;

#[derive(Clone, Debug)]
pub struct Contender {
    pub name: String,
    words: Vec<String>,
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, command) =
            text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("it must be NAME=COMMAND")?;
        let words = shlex::split(command).ok_or("the command has a quote that is not closed")?;
        let contender = Contender { name: printable(name.as_bytes()), words };
        match ["{db}", "{port}"].into_iter().find(|field| !contender.mentions(field)) {
            Some(field) => Err(format!("the command must contain {field}")),
            None => Ok(contender),
        }
    }
}

pub fn check_names(contenders: &[Contender]) -> anyhow::Result<()> {
    for (index, contender) in contenders.iter().enumerate() {
        if contenders[..index].iter().any(|other| other.name == contender.name) {
            bail!("two servers are called {}", contender.name);
        }
    }
    Ok(())
}

impl Contender {
    /// This program on the old servers' command line, with further options such as `--jit off`.
    pub fn ourselves(name: &str, options: &[&str]) -> anyhow::Result<Contender> {
        let program = std::env::current_exe().context("cannot find this program")?.display().to_string();
        let arguments = options.iter().copied().chain(OWN_ARGUMENTS.split(' ')).map(String::from);
        Ok(Contender { name: name.into(), words: [program].into_iter().chain(arguments).collect() })
    }

    pub fn with_options(&self, options: &[&str]) -> Contender {
        let words = self.words.iter().cloned().chain(options.iter().map(|&option| option.into())).collect();
        Contender { name: self.name.clone(), words }
    }

    pub fn mentions(&self, text: &str) -> bool {
        self.words.iter().any(|word| word.contains(text))
    }

    /// A dump's name that is not one of ours is likely to be the real world's.
    pub fn check_output(&self) -> anyhow::Result<()> {
        let is_beside_input = self.words.iter().map(|word| word.matches("{db}").count()).sum::<usize>() > 1;
        ensure!(
            self.mentions("{out}") || is_beside_input,
            "the command for {} must write its dump to {{out}}, or the copy could replace a real one",
            self.name
        );
        Ok(())
    }

    /// Starts it on a copy of its own. It may not be listening yet.
    pub fn start(&self, world: &ScratchWorld) -> anyhow::Result<Process> {
        let scratch = TempDir::with_prefix("stampede-server-").context("cannot make a scratch directory")?;
        let path = |name| scratch.path().join(name);
        std::fs::copy(world.file(), path(Process::INPUT)).context("cannot copy the database")?;
        let port = free_port()?;
        let fill = |word: &String| {
            let word = word.replace("{db}", &path(Process::INPUT).to_string_lossy());
            let word = word.replace("{out}", &path(Process::OUTPUT).to_string_lossy());
            absolute_if_above(word.replace("{port}", &port.to_string()))
        };
        let mut command = Command::new(fill(&self.words[0]));
        command.args(self.words[1..].iter().map(fill));
        if !world.is_bare() {
            self.mirror_working_directory(&path("cwd")).context("cannot make a scratch directory")?;
            world.copy_files_to(&path("cwd").join(WORLD_FOLDERS[0]))?;
            command.current_dir(path("cwd"));
        }
        Process::spawn(command, port, scratch, world.door().clone())
            .with_context(|| format!("cannot run {} for {}", self.words[0], self.name))
    }

    /// Relative paths in the command still work there, but the world's own folders are not there.
    fn mirror_working_directory(&self, mirror: &Path) -> std::io::Result<()> {
        std::fs::create_dir(mirror)?;
        let entries = std::env::current_dir().and_then(std::fs::read_dir).into_iter().flatten().flatten();
        for (index, entry) in entries.enumerate() {
            let name = entry.file_name();
            let text = name.to_string_lossy();
            if !WORLD_FOLDERS.contains(&&*text) && (index < MAX_UNMENTIONED_LINKS || self.mentions(&text)) {
                symlink(entry.path(), mirror.join(&name))?;
            }
        }
        Ok(())
    }
}

/// A mirror of the working directory has another parent.
fn absolute_if_above(word: String) -> String {
    let is_above = word.starts_with("../") && Path::new(&word).exists();
    match std::path::absolute(&word) {
        Ok(path) if is_above => path.to_string_lossy().into_owned(),
        _ => word,
    }
}
