//! What the players type.

use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use crate::source;

/// These work in the starter world and in the cores that descend from LambdaCore.
const USUAL_COMMANDS: [&str; 6] =
    ["look", "say Is anyone there?", "look me", "emote waves.", "inventory", "help say"];

#[derive(Clone)]
pub struct Script {
    login: Vec<Vec<u8>>,
    commands: Vec<Vec<u8>>,
}

/// A line ready to send, with the player's number, from 1, in place of `{n}`.
fn fill(line: &[u8], player: usize) -> Vec<u8> {
    let (mut filled, mut rest) = (Vec::new(), line);
    while let Some(at) = memchr::memmem::find(rest, b"{n}") {
        filled.extend([&rest[..at], (player + 1).to_string().as_bytes()].concat());
        rest = &rest[at + 3..];
    }
    [&filled, rest, b"\r\n"].concat()
}

/// The names are new in each run, and nobody can guess the password afterwards.
fn new_characters() -> anyhow::Result<Vec<u8>> {
    let random = || getrandom::u64().map_err(|error| anyhow!("no random numbers for a password: {error}"));
    Ok(format!("create load{:04x}x{{n}} {:016x}", random()? as u16, random()?).into())
}

fn read_commands(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    let mut lines = source::read_lines(path)?;
    lines.retain(|line| !matches!(line.trim_ascii(), [] | [b'#'] | [b'#', b' ', ..]));
    ensure!(!lines.is_empty(), "it holds no command");
    for line in &lines {
        // The end of a command is known by the line that SUFFIX asks for, and these do not send it.
        let word = line.trim_ascii().split(|&byte| byte == b' ').next().unwrap_or_default();
        let is_intrinsic =
            [&b"PREFIX"[..], b"SUFFIX", b"OUTPUTPREFIX", b"OUTPUTSUFFIX", b".program"].contains(&word);
        ensure!(!is_intrinsic, "{} is the server's own command, and cannot be timed", word.escape_ascii());
    }
    Ok(lines)
}

impl Script {
    pub fn new(login: &[String], file: Option<&Path>) -> anyhow::Result<Script> {
        let commands = match file {
            Some(path) => {
                read_commands(path).with_context(|| format!("cannot use the script {}", path.display()))?
            }
            None => USUAL_COMMANDS.map(Vec::from).into(),
        };
        let login = match login {
            [] => vec![new_characters()?],
            lines => lines.iter().map(|line| line.as_bytes().into()).collect(),
        };
        Ok(Script { login, commands })
    }

    pub fn login(&self, player: usize) -> Vec<u8> {
        self.login.iter().flat_map(|line| fill(line, player)).collect()
    }

    /// Each player goes through the script from its top, again and again.
    pub fn command(&self, player: usize, turn: u64) -> Vec<u8> {
        fill(&self.commands[(turn % self.commands.len() as u64) as usize], player)
    }
}
