//! `-c` and `-f`: lines that are handed to `#0:do_start_script()` before the server listens.

use anyhow::Context;
use stampede_tasks::{Ending, run_watched_hook};
use stampede_value::{List, Value};
use stampede_vm::Vm;

use crate::cli::StartScript;
use crate::source;

/// The arguments for each call. They are read first, so that a missing file stops the start early.
pub fn read(scripts: &[StartScript]) -> anyhow::Result<Vec<List>> {
    let lines_of = |script: &StartScript| match script {
        StartScript::Line(line) => Ok(vec![line.as_encoded_bytes().to_vec()]),
        StartScript::File(path) => std::fs::read(path)
            .map_err(anyhow::Error::from)
            .and_then(|bytes| source::lines(&bytes))
            .with_context(|| format!("cannot read the start script {}", path.display())),
    };
    let without_controls = |mut line: Vec<u8>| {
        line.retain(|&byte| byte == b'\t' || !byte.is_ascii_control());
        Value::str(line)
    };
    scripts.iter().map(|script| Ok(lines_of(script)?.into_iter().map(without_controls).collect())).collect()
}

pub fn run(vm: &mut Vm, scripts: Vec<List>) {
    for lines in scripts {
        match run_watched_hook(vm, "do_start_script", lines) {
            None => tracing::error!("SCRIPT: not run, because there is no verb #0:do_start_script"),
            Some(Ending::Returned(value)) => tracing::info!("SCRIPT: => {}", value.to_literal()),
            Some(Ending::Suspended) => tracing::info!("SCRIPT: *Suspended*"),
            Some(Ending::Failed(traceback)) => {
                traceback.iter().for_each(|line| tracing::error!("SCRIPT: {line}"));
                tracing::info!("SCRIPT: *Aborted*");
            }
        }
    }
}
