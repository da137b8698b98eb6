//! The earlier report that `--against` names.

use std::path::Path;

use anyhow::{Context, ensure};
use stampede_profile::{Report, printable};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The text as UTF-8, however an editor or a shell on Windows has saved it.
fn decoded(bytes: Vec<u8>) -> Vec<u8> {
    let unit = match bytes[..] {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return bytes,
    };
    String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>()).into()
}

pub fn read(file: &Path) -> anyhow::Result<Report> {
    let text = decoded(std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?);
    let mut report: Report = serde_json::from_slice(text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text))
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
