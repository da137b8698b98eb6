//! What the players type.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use crate::source;

/// These work in the starter world and in the cores that descend from LambdaCore.
const USUAL_COMMANDS: [&str; 6] =
    ["look", "say Is anyone there?", "look me", "emote waves.", "inventory", "help say"];
const OWN_COMMANDS: [&str; 5] = ["PREFIX", "SUFFIX", "OUTPUTPREFIX", "OUTPUTSUFFIX", ".flush"];

/// Lines ready to send.
pub type Login = Vec<Vec<u8>>;

#[derive(Clone)]
pub struct Line {
    /// In its file, from 1.
    pub number: usize,
    pub text: Vec<u8>,
}

#[derive(Clone)]
pub struct Script {
    lines: Vec<Line>,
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
fn new_characters() -> anyhow::Result<String> {
    let random = || getrandom::u64().map_err(|error| anyhow!("no random numbers for a password: {error}"));
    Ok(format!("create load{:04x}x{{n}} {:016x}", random()? as u16, random()?))
}

fn read_commands(path: &Path) -> anyhow::Result<Vec<Line>> {
    let lines = numbered(source::read_lines(path)?);
    ensure!(!lines.is_empty(), "it holds no command");
    for Line { number, text } in &lines {
        let word = text.trim_ascii().split(|&byte| byte == b' ').next().unwrap_or_default();
        let is_ours = OWN_COMMANDS.iter().any(|command| command.as_bytes() == word);
        ensure!(
            !is_ours,
            "line {number}: load needs {} itself, to tell when a line has been answered",
            word.escape_ascii()
        );
    }
    Ok(lines)
}

/// Without blank lines and comments, or spaces at the ends of lines, which would spoil a closing `.`.
pub fn numbered(lines: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<Line> {
    let lines = lines
        .into_iter()
        .zip(1..)
        .map(|(text, number)| Line { number, text: text.as_ref().trim_ascii_end().into() });
    lines.filter(|line| !matches!(line.text.trim_ascii(), [] | [b'#'] | [b'#', b' ', ..])).collect()
}

impl Script {
    pub fn new(file: Option<&Path>) -> anyhow::Result<Script> {
        let lines = match file {
            Some(path) => {
                read_commands(path).with_context(|| format!("cannot use the script {}", path.display()))?
            }
            None => numbered(USUAL_COMMANDS),
        };
        Ok(Script { lines })
    }

    pub fn lines(&self) -> &[Line] {
        &self.lines
    }

    /// Each player goes through the script from its top, again and again.
    pub fn line_at(&self, turn: u64) -> usize {
        (turn % self.lines.len() as u64) as usize
    }

    pub fn text_of(&self, lines: Range<usize>, player: usize) -> Vec<u8> {
        self.lines[lines].iter().flat_map(|line| fill(&line.text, player)).collect()
    }
}

/// The lines that each player types to log in: those given, or else one that creates a character.
pub fn logins(lines: &[String], players: usize) -> anyhow::Result<Vec<Login>> {
    let lines = if lines.is_empty() { &[new_characters()?] } else { lines };
    Ok((0..players).map(|player| lines.iter().map(|line| fill(line.as_bytes(), player)).collect()).collect())
}
