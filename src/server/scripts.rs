//! `-c` and `-f`: lines that are handed to `#0:do_start_script()` before the server listens.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Context;
use clap::{Arg, ArgAction, ArgMatches, Args, FromArgMatches, ValueHint, value_parser};
use stampede_engine::{Ending, Engine};
use stampede_value::{List, Value};

use crate::source;

/// The `-c` and `-f` options, in the order in which they were given.
#[derive(Debug, Default)]
pub struct StartScripts(pub Vec<StartScript>);

#[derive(Debug, PartialEq)]
pub enum StartScript {
    Line(OsString),
    File(PathBuf),
}

impl Args for StartScripts {
    fn augment_args(command: clap::Command) -> clap::Command {
        let option = |id, short, long| {
            Arg::new(id)
                .short(short)
                .long(long)
                .action(ArgAction::Append)
                .value_parser(value_parser!(OsString))
        };
        let line = option("start_line", 'c', "start-line").value_name("LINE").allow_hyphen_values(true);
        let file =
            option("start_script", 'f', "start-script").value_name("FILE").value_hint(ValueHint::FilePath);
        command
            .arg(line.help("Pass this line to #0:do_start_script() before listening"))
            .arg(file.help("Pass this file's lines to #0:do_start_script() before listening"))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for StartScripts {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |id| {
            let values = matches.get_many::<OsString>(id).into_iter().flatten().cloned();
            matches.indices_of(id).into_iter().flatten().zip(values)
        };
        let lines = given("start_line").map(|(place, line)| (place, StartScript::Line(line)));
        let files = given("start_script").map(|(place, file)| (place, StartScript::File(file.into())));
        Ok(Self(lines.chain(files).collect::<BTreeMap<_, _>>().into_values().collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|scripts| *self = scripts)
    }
}

/// The arguments for each call. They are read first, so that a missing file stops the start early.
pub fn read(scripts: &[StartScript]) -> anyhow::Result<Vec<List>> {
    let lines_of = |script: &StartScript| match script {
        StartScript::Line(line) => Ok(vec![line.as_encoded_bytes().to_vec()]),
        StartScript::File(path) => source::read_lines(path)
            .with_context(|| format!("cannot read the start script {}", path.display())),
    };
    let without_controls = |mut line: Vec<u8>| {
        line.retain(|&byte| byte == b'\t' || !byte.is_ascii_control());
        Value::str(line)
    };
    scripts.iter().map(|script| Ok(lines_of(script)?.into_iter().map(without_controls).collect())).collect()
}

pub fn run(engine: &mut Engine, scripts: Vec<List>) {
    for lines in scripts {
        match engine.run_watched_hook("do_start_script", lines) {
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
