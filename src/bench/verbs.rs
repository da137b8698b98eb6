//! Installs a workload's verbs on each server, times `main`, and checks its answers.

use std::time::Instant;

use anyhow::{Context, bail};

use super::catalogue::Job;
use super::results::Row;
use super::servers::{Lineup, Server, take_turns};
use super::verdict::{self, Attempt};
use super::workloads::{Verb, Workload};
use crate::load::reply::shown;
use crate::rig::{Console, literal};

/// A server with a workload installed.
struct Trial {
    server: Server,
    /// The object that has the workload's verbs.
    home: String,
    attempt: Attempt,
}

impl Trial {
    fn install(mut server: Server, workload: &Workload) -> anyhow::Result<Trial> {
        let console = &mut server.console;
        let home = console.run("return create(#-1, #-1);")?;
        for verb in &workload.verbs {
            install_verb(console, &home, verb, workload)?;
        }
        if workload.has_verb("setup") {
            console.run(&format!("{home}:setup();")).context("setup")?;
        }
        Ok(Trial { server, home, attempt: Attempt::default() })
    }

    /// The time runs from asking for `main` to having its answer.
    fn run_once(&mut self) -> anyhow::Result<()> {
        let started = Instant::now();
        let answer = self.server.console.run(&format!("return {}:main();", self.home))?;
        self.attempt.milliseconds.push(started.elapsed().as_secs_f64() * 1000.0);
        self.attempt.output.push(answer);
        Ok(())
    }
}

fn install_verb(console: &mut Console, home: &str, verb: &Verb, workload: &Workload) -> anyhow::Result<()> {
    let names = literal(&[&verb.names]);
    let add = format!(r#"add_verb({home}, {{player, "rxd", @{names}}}, {{"this", "none", "this"}});"#);
    let code = literal(&verb.code);
    let program = format!("errors = set_verb_code({home}, length(verbs({home})), {code});");
    let error = console.run(&format!("{add} {program} return errors && errors[1];"))?;
    if error == "{}" {
        return Ok(());
    }
    let error = error.trim_matches('"');
    let numbered = error.strip_prefix("Line ").and_then(|rest| rest.split_once(':'));
    let numbered = numbered.and_then(|(line, message)| Some((line.parse::<usize>().ok()?, message)));
    let (line, message) = numbered.unwrap_or((0, error));
    let place = workload.place(verb.line + line.min(verb.code.len()));
    bail!("{place}: {} does not compile: {}", shown(verb.names.as_bytes()), shown(message.trim().as_bytes()))
}

pub fn measure(job: &Job, lineup: &Lineup, runs: u32, deadline: Option<Instant>) -> anyhow::Result<Row> {
    let Job { workload, .. } = job;
    let mut servers = lineup.start(job.core)?;
    let may_be_foreign = job.may_be_foreign && servers[0].is_ok();
    let mut expected = workload.answer.clone();
    // Spelled as `toliteral()` would, so that `{1,2}` is as good as `{1, 2}`.
    if let (Some(answer), Ok(ours)) = (&mut expected, &mut servers[0])
        && let Ok(spelling) = ours.console.run(&format!("return {answer};"))
    {
        *answer = spelling;
    }
    let mut trials: Vec<_> = servers.into_iter().map(|server| Trial::install(server?, workload)).collect();
    take_turns(&mut trials, runs, deadline, Trial::run_once)?;
    let mut attempts: Vec<_> = trials.into_iter().map(|trial| Ok(trial?.attempt)).collect();
    let finding = verdict::on_answers(&mut attempts, &lineup.names(), expected.as_deref(), may_be_foreign);
    Ok(Row::new(&job.name, &workload.group, attempts, finding))
}
