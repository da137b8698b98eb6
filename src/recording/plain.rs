//! A plain file of commands, one to a line, taken as one player's recording.

use anyhow::{bail, ensure};

use super::format::{self, HEADER};

/// Refuses a file that is something else, by its first few thousand bytes.
pub fn check_start(sample: &[u8]) -> anyhow::Result<()> {
    ensure!(
        !sample.starts_with(b"** LambdaMOO Database"),
        "it is a database, not a recording or a file of commands"
    );
    sample.split(|byte| b"\r\n".contains(byte)).try_for_each(check_line)
}

pub fn check_line(line: &[u8]) -> anyhow::Result<()> {
    const ESCAPE: u8 = 0x1b;
    if format::resembles_entry(line) {
        bail!(
            "it holds a recording's events, but the header is damaged or missing: line 1, at byte 0, should be `{HEADER}`"
        );
    }
    let is_binary = line.iter().any(|&byte| byte < b' ' && !byte.is_ascii_whitespace() && byte != ESCAPE);
    ensure!(!is_binary, "it holds binary data, so it is not a recording or a file of commands");
    Ok(())
}

/// `#20:foo` is a command, and `# foo` is not.
pub fn is_blank_or_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii(), [] | [b'#'] | [b'#', b' ', ..])
}
