//! Installs a workload on a server, and runs it.

use std::time::Instant;

use anyhow::{Context, ensure};
use stampede_profile::printable;

use super::workloads::Workload;
use crate::rig::{Console, Process, literal};

pub struct Wizard {
    console: Console,
    /// The object that has the workload's verbs.
    home: String,
}

impl Wizard {
    pub fn install(server: &Process, workload: &Workload) -> anyhow::Result<Wizard> {
        let mut console = Console::open(server)?;
        console.log_in()?;
        console.lift_limits()?;
        let home = console.run("return create(#-1, #-1);")?;
        for (names, code) in &workload.verbs {
            let (first, code) = (names.split(' ').next().unwrap_or_default(), literal(code));
            let add =
                format!(r#"add_verb({home}, {{player, "rxd", "{names}"}}, {{"this", "none", "this"}});"#);
            let errors = console.run(&format!("{add} return set_verb_code({home}, \"{first}\", {code});"))?;
            ensure!(errors == "{}", "{first} does not compile: {}", printable(errors.as_bytes()));
        }
        if workload.verbs.iter().any(|(names, _)| *names == "setup") {
            console.run(&format!("{home}:setup();")).context("setup failed")?;
        }
        Ok(Wizard { console, home })
    }

    /// The milliseconds from asking for `main` to having its answer, which must be right.
    pub fn time(&mut self, workload: &Workload) -> anyhow::Result<f64> {
        let started = Instant::now();
        let answer = self.console.run(&format!("return {}:main();", self.home))?;
        let elapsed = started.elapsed();
        ensure!(
            answer == workload.answer,
            "it answered {}, not {}",
            printable(answer.as_bytes()),
            workload.answer
        );
        Ok(elapsed.as_secs_f64() * 1000.0)
    }
}
