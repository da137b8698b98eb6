//! What the measuring commands share: where their results go, and how a duration is given.

use std::io::{self, Write};
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Context;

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

/// Standard output, unless one of `destinations` has taken it.
pub fn for_people<'a>(destinations: impl IntoIterator<Item = &'a Option<Destination>>) -> Box<dyn Write> {
    match destinations.into_iter().flatten().any(|destination| *destination == Destination::StandardOutput) {
        true => Box::new(io::stderr()),
        false => Box::new(io::stdout()),
    }
}

pub fn seconds_up_to(most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= most);
        seconds.ok_or(format!("it must be a number of seconds above 0, and at most {most}"))
    }
}
