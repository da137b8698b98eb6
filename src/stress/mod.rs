//! `stampede stress`: how a server holds up with a large world, under heavy work, and through restarts.

mod cases;
mod crowd;
mod large_world;
mod pinned_certificate;
mod report;
mod restarts;
mod stalls;
mod world;

use std::process::ExitCode;

use clap::{Args, Subcommand};

use crate::rig::{Console, interrupt, literal};

pub const EXAMPLES: &str = "Examples:
  stampede stress world --vs 'lambdamoo=lambda/moo {db} {out} -O -a 127.0.0.1 {port}'
  stampede stress world mine.db --runs 3
  stampede stress stalls -k big-list --json stalls.json
  stampede stress restarts mine.db --players 200";

#[derive(Debug, Args)]
pub struct Stress {
    #[command(subcommand)]
    test: Test,
}

#[derive(Debug, Subcommand)]
enum Test {
    /// Time a large world's start, checkpoint and import, beside other MOO servers
    World(world::Options),
    /// Time a bystander's waits while `serve` does heavy work, and see what kill -9 then loses
    Stalls(stalls::Options),
    /// Restart a server again and again under a crowd, and check that no line is lost
    Restarts(restarts::Options),
}

pub fn run(Stress { test }: Stress) -> anyhow::Result<ExitCode> {
    if cfg!(debug_assertions) {
        eprintln!("This is a debug build, so its times mean little. Build it with --release.");
    }
    crate::net::raise_descriptor_limit();
    interrupt::catch();
    match test {
        Test::World(options) => world::run(options),
        Test::Stalls(options) => stalls::run(options),
        Test::Restarts(options) => restarts::run(options),
    }?;
    Ok(ExitCode::SUCCESS)
}

/// A verb that is also a command with any arguments. It takes the place of any that the object has by that name.
fn set_verb(
    console: &mut Console,
    object: &str,
    name: &str,
    code: &[impl AsRef<[u8]>],
) -> anyhow::Result<()> {
    let verb = format!(r#"{object}, "{name}""#);
    console.run(&format!("while (`verb_info({verb}) ! E_VERBNF => 0') delete_verb({verb}); endwhile"))?;
    console.run(&format!(r#"add_verb({object}, {{player, "rxd", "{name}"}}, {{"any", "any", "any"}});"#))?;
    let errors = console.run(&format!("return set_verb_code({verb}, {});", literal(code)))?;
    anyhow::ensure!(errors == "{}", "{name} does not compile: {}", crate::output::printable(&errors));
    Ok(())
}
