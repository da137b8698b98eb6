//! Talks to any MOO server as its wizard: installs a workload, and runs it.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use stampede_profile::printable;
use stampede_value::Value;

use super::process::check_interrupt;
use super::workloads::Workload;

const LOGIN_PATIENCE: Duration = Duration::from_secs(20);
const RUN_PATIENCE: Duration = Duration::from_secs(300);
/// How often a wait is broken to look for Ctrl-C.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_LINE_BYTES: u64 = 1 << 20;

const MARK: &str = "=value=";
/// A command of our own, so that answers look the same on every core.
const REPLY_VERB: [&str; 6] = [
    "try",
    "reply = eval(argstr);",
    "except error (ANY)",
    "reply = {0, error[2]};",
    "endtry",
    "notify(player, \"=value=\" + toliteral(reply));",
];
const LIFT_LIMITS: &str = "for limit in ({{\"fg_ticks\", 2000000000}, {\"bg_ticks\", 2000000000}, \
    {\"fg_seconds\", 900}, {\"bg_seconds\", 900}}) \
    `add_property($server_options, limit[1], 0, {player, \"r\"}) ! E_INVARG'; \
    $server_options.(limit[1]) = limit[2]; endfor load_server_options();";

pub struct Wizard {
    link: BufReader<TcpStream>,
    /// The object that has the workload's verbs.
    home: String,
}

fn literal(lines: &[&str]) -> String {
    Value::list(lines.iter().copied().map(Value::str)).to_literal().to_string()
}

impl Wizard {
    pub fn install(stream: TcpStream, workload: &Workload) -> anyhow::Result<Wizard> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(POLL_INTERVAL))?;
        let mut wizard = Wizard { link: BufReader::new(stream), home: String::new() };
        wizard.send("connect wizard")?;
        wizard.send(r#";add_verb(player, {player, "rd", "reply!"}, {"any", "any", "any"})"#)?;
        wizard.send(&format!(";set_verb_code(player, \"reply!\", {})", literal(&REPLY_VERB)))?;
        wizard.run("return 0;", LOGIN_PATIENCE).context("\"connect wizard\" and \";\" must work")?;
        wizard.run(LIFT_LIMITS, RUN_PATIENCE)?;
        let home = wizard.run("return create(#-1, #-1);", RUN_PATIENCE)?;
        for (names, code) in &workload.verbs {
            let (first, code) = (names.split(' ').next().unwrap_or_default(), literal(code));
            let add =
                format!(r#"add_verb({home}, {{player, "rxd", "{names}"}}, {{"this", "none", "this"}});"#);
            let errors = wizard
                .run(&format!("{add} return set_verb_code({home}, \"{first}\", {code});"), RUN_PATIENCE)?;
            ensure!(errors == "{}", "{first} does not compile: {}", printable(errors.as_bytes()));
        }
        if workload.verbs.iter().any(|(names, _)| *names == "setup") {
            wizard.run(&format!("{home}:setup();"), RUN_PATIENCE).context("setup failed")?;
        }
        Ok(Wizard { home, ..wizard })
    }

    /// The milliseconds from asking for `main` to having its answer, which must be right.
    pub fn time(&mut self, workload: &Workload) -> anyhow::Result<f64> {
        let started = Instant::now();
        let answer = self.run(&format!("return {}:main();", self.home), RUN_PATIENCE)?;
        let elapsed = started.elapsed();
        ensure!(
            answer == workload.answer,
            "it answered {}, not {}",
            printable(answer.as_bytes()),
            workload.answer
        );
        Ok(elapsed.as_secs_f64() * 1000.0)
    }

    fn send(&mut self, line: &str) -> anyhow::Result<()> {
        self.link.get_mut().write_all(format!("{line}\r\n").as_bytes()).context("it closed the connection")
    }

    /// Runs one line of statements, and gives the result as a literal.
    fn run(&mut self, code: &str, patience: Duration) -> anyhow::Result<String> {
        self.send(&format!("reply! {code}"))?;
        let (started, mut line) = (Instant::now(), Vec::new());
        while started.elapsed() < patience {
            check_interrupt()?;
            match self.link.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line) {
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => continue,
                Ok(0) | Err(_) => bail!("it closed the connection"),
                Ok(_) => {}
            }
            let text = String::from_utf8_lossy(line.trim_ascii_end());
            if let Some(reply) = text.strip_prefix(MARK).and_then(|reply| reply.strip_suffix('}')) {
                let failure =
                    || format!("it failed with {}", printable(reply.trim_start_matches("{0, ").as_bytes()));
                return reply.strip_prefix("{1, ").map(String::from).with_context(failure);
            }
            ensure!(!text.contains("Task ran out of"), "{}", printable(text.as_bytes()));
            line.clear();
        }
        bail!("it gave no answer in {} seconds", patience.as_secs())
    }
}
