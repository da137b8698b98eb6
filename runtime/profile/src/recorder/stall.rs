//! A time for which players were kept waiting, and why. Its fields are those of the JSON output, and of the file.

use serde::{Deserialize, Serialize};

use crate::reports::report::PlayerReport;
use crate::reports::text::with_name;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    /// Many turns, none of them long.
    #[default]
    Tasks,
    /// One turn.
    Task,
    /// A task that was waiting in a system call.
    Blocking,
    Saving,
    Collecting,
    Checkpoint,
    Restart,
    Network,
    /// The thread wanted a processor, and had none.
    Host,
}

impl Cause {
    /// In the order of their numbers.
    pub(super) const ALL: [Cause; 9] = {
        use Cause::*;
        [Tasks, Task, Blocking, Saving, Collecting, Checkpoint, Restart, Network, Host]
    };

    /// As the JSON has it.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourcePlace {
    pub verb: String,
    pub line: u32,
}

/// What is said of a task is that of the hottest line, if any MOO code was seen to run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Stall {
    /// When it began, in Unix seconds.
    pub at: f64,
    pub seconds: f64,
    pub cause: Cause,
    /// If the cause is the host, what the thread would have been doing, unless it was at rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub during: Option<Cause>,
    /// It was still going on when this was written.
    pub unfinished: bool,
    /// The parts of it in which the thread was waiting in a system call, and for a processor.
    pub blocked_seconds: f64,
    pub starved_seconds: f64,
    /// What began the chain of tasks, and for whom.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub player: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub player_name: Option<String>,
    /// What the task itself began as, such as `fork in look`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verb: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub builtin: Option<String>,
    /// Innermost first.
    pub stack: Vec<SourcePlace>,
    /// Those whose chains took most of it, if there were several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub players: Vec<PlayerReport>,
}

impl Stall {
    /// The `count` longest, oldest first.
    pub fn longest(stalls: &[Stall], count: usize) -> Vec<&Stall> {
        let mut longest: Vec<_> = stalls.iter().collect();
        longest.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        longest.truncate(count);
        longest.sort_by(|a, b| a.at.total_cmp(&b.at));
        longest
    }

    fn describe(&self, cause: Cause) -> &'static str {
        match cause {
            Cause::Task if self.task.is_none() && self.unfinished => "a task that was inside one built-in",
            Cause::Task => "one task",
            Cause::Tasks => "many short tasks",
            Cause::Blocking => "a blocking call",
            Cause::Saving => "saving",
            Cause::Collecting => "collecting and finalising values",
            Cause::Checkpoint => "a checkpoint",
            Cause::Restart => "a restart",
            Cause::Network => "reading input and sending output",
            Cause::Host => "the host gave the server no processor",
        }
    }

    /// Its cause, in a few words.
    pub fn summary(&self) -> String {
        let mut summary = self.describe(self.cause).to_owned();
        if let Some(activity) = self.during {
            summary += &format!(", during {}", self.describe(activity));
        }
        if let Some((command, player)) = self.command.as_ref().zip(self.player.as_ref()) {
            let who = with_name(player, self.player_name.as_deref().unwrap_or_default());
            let link = if self.players.is_empty() { "from" } else { "the dearest from" };
            summary += &format!(", {link} \"{command}\" by {who}");
        }
        if self.cause != Cause::Host && self.starved_seconds > self.seconds / 4.0 {
            summary +=
                &format!("; for {:.0} ms of it the host gave no processor", self.starved_seconds * 1000.0);
        }
        summary
    }

    /// Its hottest line and the calls that led there, and the players who shared it.
    pub fn details(&self) -> Vec<String> {
        let mut lines: Vec<_> =
            self.stack.iter().map(|place| format!("{}, line {}", place.verb, place.line)).collect();
        for line in lines.iter_mut().skip(1) {
            line.insert_str(0, "called from ");
        }
        if let Some(only) = lines.first_mut().filter(|_| self.task.is_none()) {
            only.insert_str(0, "its turn began at ");
        }
        if let Some((first, builtin)) = lines.first_mut().zip(self.builtin.as_ref()) {
            *first += &format!(", in {builtin}()");
        }
        if let Some((first, source)) = lines.first_mut().zip(self.source.as_ref()) {
            *first += &format!(":  {source}");
        }
        if let Some((last, task)) =
            lines.last_mut().zip(self.task.as_ref().filter(|_| self.task != self.command))
        {
            *last += &format!(" ({task})");
        }
        let share = |player: &PlayerReport| {
            format!("{} {:.0} ms", with_name(&player.player, &player.name), player.seconds * 1000.0)
        };
        if !self.players.is_empty() {
            lines
                .push(format!("shared by {}", self.players.iter().map(share).collect::<Vec<_>>().join(", ")));
        }
        lines
    }
}
