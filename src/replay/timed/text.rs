//! A timed replay's report, for a terminal.

use std::fmt;

use super::report::{Report, Run};

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let heading = ("Server", Run::COLUMNS.map(String::from));
        let rows: Vec<_> =
            [heading].into_iter().chain(self.runs.iter().map(|run| (&*run.server, run.cells()))).collect();
        let name_width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
        for (name, [figures @ .., result]) in &rows {
            write!(out, "{name:name_width$}")?;
            for (column, figure) in figures.iter().enumerate() {
                let width = rows.iter().map(|(_, cells)| cells[column].len()).max().unwrap_or(0);
                write!(out, "  {figure:>width$}")?;
            }
            writeln!(out, "  {result}")?;
        }
        writeln!(out, "\n{}", self.standard())?;
        for (server, capacity) in &self.capacity.0 {
            writeln!(out, "{server} carried {}. {}", capacity.headline(), capacity.reason())?;
        }
        self.notes.iter().try_for_each(|note| writeln!(out, "Note: {note}"))
    }
}
