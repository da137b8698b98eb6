//! What the commands share: where their results go, how they show text, and how a duration is given.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub const TIME_HELP: &str = "10m, 2h or 3d ago, 14:30, a date with or without a time, or @ and Unix seconds";

/// A file, or `-` for standard output. It is checked as the arguments are read, before a long measurement.
#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    File(PathBuf),
    StandardOutput,
}

impl FromStr for Destination {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let path = PathBuf::from(text);
        match path.parent() {
            _ if text == "-" => Ok(Destination::StandardOutput),
            _ if text.is_empty() || path.is_dir() => Err("it must name a file".into()),
            Some(parent) if !parent.as_os_str().is_empty() && !parent.is_dir() => {
                Err(format!("there is no directory {}", parent.display()))
            }
            _ => Ok(Destination::File(path)),
        }
    }
}

/// Writes what `make` gives, if it was asked for.
pub fn save(
    destination: &Option<Destination>,
    make: impl FnOnce() -> io::Result<Vec<u8>>,
) -> anyhow::Result<()> {
    match destination {
        None => Ok(()),
        Some(Destination::StandardOutput) => {
            make().and_then(|bytes| io::stdout().write_all(&bytes)).context("cannot print")
        }
        Some(Destination::File(path)) => make()
            .and_then(|bytes| std::fs::write(path, bytes))
            .with_context(|| format!("cannot write {}", path.display())),
    }
}

/// Saves a report that quotes players, as JSON and as a page. A file that is new is its owner's alone.
pub fn save_private_report<T: Serialize>(
    json: &Option<Destination>,
    html: &Option<Destination>,
    report: &T,
    render: impl FnOnce(&T) -> String,
) -> anyhow::Result<()> {
    for destination in [json, html] {
        if let Some(Destination::File(path)) = destination {
            // Saving reports any fault.
            let _ = std::fs::File::options().write(true).create_new(true).mode(0o600).open(path);
        }
    }
    save_json(json, report)?;
    save(html, || Ok(render(report).into()))
}

pub fn save_json(destination: &Option<Destination>, results: &impl Serialize) -> anyhow::Result<()> {
    save(destination, || serde_json::to_vec_pretty(results).map_err(io::Error::other))
}

/// Prints for people: on standard output, unless one of `destinations` has taken it.
pub fn tell(destinations: &[&Option<Destination>], text: impl Display) {
    let is_taken = destinations.contains(&&Some(Destination::StandardOutput));
    // A reader that has gone, such as `head`, is no reason not to write the files.
    let _ = if is_taken { write!(io::stderr(), "{text}") } else { write!(io::stdout(), "{text}") };
}

pub fn progress_bar(length: u64, template: &str) -> anyhow::Result<ProgressBar> {
    Ok(ProgressBar::new(length)
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear))
}

pub fn seconds_up_to(most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= most);
        seconds.ok_or(format!("it must be a number of seconds above 0, and at most {most}"))
    }
}

/// Prints a line. Work goes on even if nobody is reading.
pub fn say(line: impl AsRef<[u8]>) {
    let _ = io::stdout().write_all(&[line.as_ref(), b"\n"].concat());
}

/// It changes the direction of the text that follows.
fn is_reordering(letter: char) -> bool {
    matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Players' text with its control characters spelled out, so that it cannot steer a terminal or forge a line.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() && letter != '\t' || is_reordering(letter) {
            safe.extend(letter.escape_default())
        } else {
            safe.push(letter)
        }
    }
    safe
}
