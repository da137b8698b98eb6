//! The earlier report that `--against` names.

use std::path::Path;

use anyhow::{Context, ensure};
use stampede_profile::{Report, printable};

use crate::source;

pub fn read(file: &Path) -> anyhow::Result<Report> {
    let text = source::read_text(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut report: Report = serde_json::from_slice(&text)
        .with_context(|| format!("{} is not a report from `stampede profile --json`", file.display()))?;
    ensure!(
        report.seconds > 0.0,
        "{} is a report of no time at all, so nothing can be compared with it",
        file.display()
    );
    // They will be printed, and the file may have come from anywhere.
    let verbs = report.verbs.iter_mut().flat_map(|verb| [&mut verb.verb, &mut verb.object_name]);
    for name in verbs.chain(report.stacks.frames.iter_mut().map(|frame| &mut frame.name)) {
        if name.contains(char::is_control) {
            *name = printable(name.as_bytes());
        }
    }
    Ok(report)
}
