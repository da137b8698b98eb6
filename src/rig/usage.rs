//! What one process has used, as /proc tells it.

use anyhow::Context;
use rustix::process::Pid;

const KIB: u64 = 1024;

pub fn resident_bytes(process: Pid) -> anyhow::Result<u64> {
    Ok(read(process, "status", "VmRSS:")? * KIB)
}

pub fn most_resident_bytes(process: Pid) -> anyhow::Result<u64> {
    Ok(read(process, "status", "VmHWM:")? * KIB)
}

/// All that it has passed to `write()` and its kin, whether or not that reached a disk.
pub fn bytes_written(process: Pid) -> anyhow::Result<u64> {
    read(process, "io", "wchar:")
}

fn read(process: Pid, file: &str, label: &str) -> anyhow::Result<u64> {
    let path = format!("/proc/{process}/{file}");
    let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    let number = |line: &str| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok();
    text.lines().find_map(number).with_context(|| format!("the server has ended, or {path} lacks `{label}`"))
}
