//! What a run found. The fields are those of the JSON output.

use std::fmt;

use anyhow::bail;
use serde::Serialize;
use stampede_profile::grouped;

use crate::rig::Percentiles;

pub const FORMAT_VERSION: u32 = 1;
const MAX_TABLE_ROWS: usize = 40;
const MAX_PRINTED_PROBLEMS: usize = 10;
const MAX_TEXT_WIDTH: usize = 40;

#[derive(Serialize)]
pub struct Summary {
    pub version: u32,
    pub players: usize,
    /// Until the last answer, if that came after the end.
    pub seconds: f64,
    pub answered: u64,
    pub commands_per_second: f64,
    pub latency_ms: Percentiles,
    pub failed: u64,
    pub first_failure: Option<String>,
    pub unanswered: u64,
    pub disconnected: u64,
    pub lines: Vec<LineSummary>,
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
pub struct LineSummary {
    pub line: usize,
    pub text: String,
    pub count: u64,
    /// How often it did not run as a command.
    pub prompted: u64,
    pub failed: u64,
    pub latency_ms: Option<Percentiles>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Trouble {
    /// Answered with a traceback, or not understood.
    Failed,
    Unanswered,
    Disconnected,
    /// It began a prompt that no line of the script ends.
    Stuck,
}

/// One kind of trouble with one line. The player and the reply are those of its first time.
#[derive(Clone, Serialize)]
pub struct Problem {
    pub kind: Trouble,
    pub line: usize,
    pub text: String,
    pub count: u64,
    pub player: usize,
    pub reply: Vec<String>,
}

impl Problem {
    fn headline(&self) -> String {
        let what = match self.kind {
            Trouble::Failed => "failed",
            Trouble::Unanswered => "was not answered",
            Trouble::Disconnected => "was the last before the connection closed",
            Trouble::Stuck => "began a prompt that the script never ends",
        };
        let often = match self.count {
            0 => " in the warm-up".into(),
            1 => String::new(),
            count => format!(" {} times, first", grouped(count)),
        };
        format!("line {}, \"{}\", {what}{often} for player {}", self.line, self.text, self.player)
    }
}

impl Summary {
    /// Failed commands are reported, but only trouble that stopped a player is an error.
    pub fn check(&self) -> anyhow::Result<()> {
        let Some(problem) = self.problems.iter().find(|it| it.kind != Trouble::Failed) else { return Ok(()) };
        match problem.kind {
            Trouble::Disconnected => bail!(
                "the server closed {} connections; {}; does each player have a login of its own?",
                self.disconnected,
                problem.headline()
            ),
            _ => bail!("{}", problem.headline()),
        }
    }

    fn write_lines(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let p99 = |line: &LineSummary| line.latency_ms.map_or(0.0, |it| it.p99);
        let mut lines: Vec<_> = self.lines.iter().collect();
        if lines.len() > MAX_TABLE_ROWS {
            writeln!(out, "\nThe {MAX_TABLE_ROWS} slowest of {} lines; --json has them all.", lines.len())?;
            lines.sort_by(|a, b| p99(b).total_cmp(&p99(a)));
            lines.truncate(MAX_TABLE_ROWS);
        }
        writeln!(out, "\nline      count  prompted  failed   p50 ms   p90 ms   p99 ms   max ms  text")?;
        for line in lines {
            let [count, prompted, failed] = [line.count, line.prompted, line.failed].map(grouped);
            write!(out, "{:4} {count:>10} {prompted:>9} {failed:>7}", line.line)?;
            match line.latency_ms {
                Some(Percentiles { p50, p90, p99, max, .. }) => {
                    write!(out, " {p50:8.2} {p90:8.2} {p99:8.2} {max:8.2}")
                }
                None => write!(out, "{}", "        -".repeat(4)),
            }?;
            writeln!(out, "  {:.MAX_TEXT_WIDTH$}", line.text)?;
        }
        Ok(())
    }

    fn write_problems(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for problem in self.problems.iter().take(MAX_PRINTED_PROBLEMS) {
            let said = if problem.reply.is_empty() { "nothing." } else { "this:" };
            writeln!(out, "\nScript {}. The server said {said}", problem.headline())?;
            for line in &problem.reply {
                writeln!(out, "    {line}")?;
            }
        }
        if self.problems.len() > MAX_PRINTED_PROBLEMS {
            writeln!(out, "\n--json has {} more.", self.problems.len() - MAX_PRINTED_PROBLEMS)?;
        }
        Ok(())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Percentiles { p50, p90, p99, p999, max } = self.latency_ms;
        writeln!(out, "players     {}", self.players)?;
        writeln!(out, "answered    {} commands in {:.1} seconds", grouped(self.answered), self.seconds)?;
        writeln!(out, "throughput  {} commands a second", grouped(self.commands_per_second.round() as u64))?;
        writeln!(
            out,
            "latency ms  p50 {p50:.2}   p90 {p90:.2}   p99 {p99:.2}   p99.9 {p999:.2}   max {max:.2}"
        )?;
        if let Some(failure) = self.first_failure.as_ref().filter(|_| self.failed > 0) {
            writeln!(out, "failed      {} commands, the first with \"{failure}\"", grouped(self.failed))?;
        }
        if self.unanswered > 0 {
            writeln!(
                out,
                "unanswered  {} commands, each counted as the time it was waited for",
                grouped(self.unanswered)
            )?;
        }
        self.write_lines(out)?;
        self.write_problems(out)
    }
}
