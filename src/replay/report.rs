//! What a replay found. The fields are those of the JSON output.

use serde::{Serialize, Serializer};

use crate::rig::Percentiles;

pub const FORMAT_VERSION: u32 = 1;

/// Something for each server, in the order of [`Report::servers`]. In JSON it is an object with their names as keys.
#[derive(Clone, Debug)]
pub struct ByServer<T>(pub Vec<(String, T)>);

impl<T: Serialize> Serialize for ByServer<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub version: u32,
    pub machine: String,
    /// File names, without their directories.
    pub recording: String,
    pub database: String,
    /// Stampede is first, and each of the others is compared with it.
    pub servers: Vec<String>,
    pub logins: u64,
    /// How often each server played the recording.
    pub runs: u32,
    /// The kinds of command, from the dearest in all on the slowest server.
    pub commands: Vec<Kind>,
    pub total: Kind,
    /// The processor time of Stampede's compiler thread in one run, which is in none of the other figures.
    pub compiling_seconds: f64,
    /// With connections and logins. It is below the total if a server stopped.
    pub compared_commands: u64,
    /// In the order of the recording.
    pub differences: Vec<Difference>,
    /// Commands whose output differs, counting repeats and those that the list has no room for.
    pub differing_commands: u64,
    /// Commands whose output varied only as it does between two runs of one server.
    pub noisy_commands: u64,
    pub drift: Option<Drift>,
    /// None if the worlds could not be compared. A note then says why.
    pub worlds: Option<Worlds>,
    /// Whatever limits what the replay shows.
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Kind {
    /// Its first word, or a name in brackets such as `(login)`.
    pub command: String,
    pub count: u64,
    pub times: ByServer<Times>,
    /// The processor time of the fastest other server, over Stampede's.
    pub ratio: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct Times {
    /// The mean processor time of one command.
    pub cpu_us: f64,
    pub latency_ms: Percentiles,
}

#[derive(Debug, Serialize)]
pub struct Difference {
    /// Where it first happened in the recording.
    pub line: u64,
    pub player: String,
    pub input: String,
    /// How many commands differed in this way.
    pub count: u64,
    /// Lines that went to others start with `[to NAME]`.
    pub output: ByServer<Vec<String>>,
    /// One for each server that disagrees with Stampede. Noise is not marked in it.
    pub diff: ByServer<Vec<DiffLine>>,
    /// The entries of docs/dialects.md that may explain it.
    pub known: Vec<String>,
    /// The worlds had drifted apart by then, so it may be only an effect.
    pub after_drift: bool,
}

/// In JSON it starts with `-`, `+` or a space.
#[derive(Clone, Debug, PartialEq)]
pub enum DiffLine {
    Same(String),
    /// Only the other server has it.
    Theirs(String),
    Ours(String),
}

impl DiffLine {
    pub fn map(&self, change: impl FnOnce(&str) -> String) -> DiffLine {
        match self {
            DiffLine::Same(text) => DiffLine::Same(change(text)),
            DiffLine::Theirs(text) => DiffLine::Theirs(change(text)),
            DiffLine::Ours(text) => DiffLine::Ours(change(text)),
        }
    }
}

impl std::fmt::Display for DiffLine {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            DiffLine::Same(text) => write!(out, "  {text}"),
            DiffLine::Theirs(text) => write!(out, "- {text}"),
            DiffLine::Ours(text) => write!(out, "+ {text}"),
        }
    }
}

impl Serialize for DiffLine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The first moment at which the worlds differed.
#[derive(Debug, Serialize)]
pub struct Drift {
    /// None if they differed as soon as the servers had started.
    pub command: Option<Cause>,
    pub places: Vec<Place>,
}

#[derive(Debug, Serialize)]
pub struct Cause {
    pub line: u64,
    pub player: String,
    pub input: String,
    pub known: Vec<String>,
}

/// The worlds at the end.
#[derive(Debug, Serialize)]
pub struct Worlds {
    /// How many places the play changed.
    pub changed: u64,
    /// How many of them differ. The list may be shorter.
    pub differing: u64,
    pub places: Vec<Place>,
}

/// A property, a verb or an attribute that differs.
#[derive(Debug, Serialize)]
pub struct Place {
    /// Such as `#20.name` or `#20:look`.
    pub place: String,
    pub diff: ByServer<Vec<DiffLine>>,
    pub known: Vec<String>,
}

impl Report {
    pub fn found_differences(&self) -> bool {
        self.differing_commands > 0 || self.worlds.as_ref().is_some_and(|worlds| worlds.differing > 0)
    }

    /// The answer to "will my world behave the same?"
    pub fn verdict(&self) -> String {
        let count = |count: u64, one: &str, many: &str| {
            format!("{} {}", stampede_profile::grouped(count), if count == 1 { one } else { many })
        };
        let commands = count(self.compared_commands, "command", "commands");
        let output = match self.differing_commands {
            0 => format!("No output differs in {commands}."),
            some => format!("The output differs in {} of {commands}.", stampede_profile::grouped(some)),
        };
        match &self.worlds {
            None => output,
            Some(Worlds { differing: 0, .. }) => format!("{output} The worlds end the same."),
            Some(worlds) => format!(
                "{output} The worlds end different in {}.",
                count(worlds.differing, "place", "places")
            ),
        }
    }

    /// What the ratio for the whole leaves out, if that matters.
    pub fn compiling(&self) -> Option<String> {
        let commands = self.total.times.0[0].1.cpu_us * self.total.count as f64 / 1e6;
        let ratio = self.total.ratio? * commands / (commands + self.compiling_seconds);
        (self.compiling_seconds > commands.max(1.0) / 100.0).then(|| {
            let [seconds, ratio] = [self.compiling_seconds, ratio].map(crate::rig::figure);
            format!("Stampede also compiled for {seconds} s on another thread, as it does once after a start. With that, the ratio is {ratio}.")
        })
    }

    /// What the ratios compare Stampede with.
    pub fn rival(&self) -> String {
        crate::rig::rival(&self.servers)
    }
}
