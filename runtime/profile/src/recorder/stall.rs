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

    /// Its cause, in a few words.
    pub fn summary(&self) -> String {
        let builtin = self.builtin.as_deref().map_or("a built-in".into(), |name| format!("{name}()"));
        let what = match self.cause {
            Cause::Task if self.stack.is_empty() => "a task that was inside one built-in".into(),
            Cause::Task => "one task".into(),
            Cause::Tasks => "many short tasks".into(),
            Cause::Blocking => format!("a blocking call of {builtin}"),
            Cause::Saving => "saving".into(),
            Cause::Collecting => "collecting and finalising values".into(),
            Cause::Checkpoint => "a checkpoint".into(),
            Cause::Restart => "a restart".into(),
            Cause::Network => "reading input and sending output".into(),
            Cause::Host => "the host gave the server no processor".to_owned(),
        };
        let (Some(command), Some(player)) = (&self.command, &self.player) else { return what };
        let who = with_name(player, self.player_name.as_deref().unwrap_or_default());
        let link = match self.cause {
            Cause::Task | Cause::Blocking => "from",
            Cause::Tasks if self.players.is_empty() => "from",
            Cause::Tasks => "the dearest from",
            _ => "during",
        };
        format!("{what}, {link} \"{command}\" by {who}")
    }

    /// Its hottest line and the calls that led there, and the players who shared it.
    pub fn details(&self) -> Vec<String> {
        let mut lines: Vec<_> =
            self.stack.iter().map(|place| format!("{}, line {}", place.verb, place.line)).collect();
        for line in lines.iter_mut().skip(1) {
            line.insert_str(0, "called from ");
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
