//! Runs every `.moo` script below this directory in both dialects and both tiers. docs/testing.md
//! describes their format, and the environment variables that these tests read.

#[path = "../fuzzing/cases.rs"]
mod cases;
mod fuzz;
mod generated;
mod peer;
mod script;
mod stage;
#[expect(dead_code, reason = "the socket tests use the rest")]
#[path = "../sockets/support.rs"]
mod support;

use stampede_value::Dialect;

use peer::Peer;
use script::Script;
use stage::{Stage, Tier};

const DIALECTS: [Dialect; 2] = [Dialect::ToastStunt, Dialect::LambdaMoo];

/// Has `perform` run each script's program, and reports every line that is not as expected.
fn check_scripts(dialects: &[Dialect], mut perform: impl FnMut(&Script, Dialect) -> Option<String>) {
    let mut faults = Vec::new();
    for script in Script::all() {
        for &dialect in dialects.iter().filter(|&&dialect| script.runs_in(dialect)) {
            faults.extend(perform(&script, dialect).iter().flat_map(|report| script.faults(dialect, report)));
        }
    }
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

fn check_tier(tier: Tier, dialects: &[Dialect]) {
    check_scripts(dialects, |script, dialect| Some(Stage::new(dialect, tier).perform(&script.program())));
}

#[test]
fn scripts_pass_interpreted() {
    check_tier(Tier::Interpreted, &DIALECTS);
}

#[test]
fn scripts_pass_compiled() {
    check_tier(Tier::Eager, &DIALECTS);
}

#[test]
fn scripts_pass_when_compiled_midway() {
    check_tier(Tier::Warm, &[Dialect::ToastStunt]);
}

#[test]
fn scripts_pass_when_compiled_midway_and_left_at_every_safepoint() {
    check_tier(Tier::Restless, &[Dialect::ToastStunt]);
}

#[test]
fn scripts_pass_when_saved_and_reloaded_at_every_suspension() {
    for tier in [Tier::Interpreted, Tier::Eager] {
        check_scripts(&DIALECTS, |script, dialect| {
            script.suspends().then(|| Stage::new(dialect, tier).reloading().perform(&script.program()))
        });
    }
}

#[test]
#[ignore = "needs an old server's command line in TOASTSTUNT or LAMBDAMOO"]
fn scripts_pass_on_the_old_servers() {
    let dialects: Vec<_> = DIALECTS.into_iter().filter(|&dialect| Peer::command(dialect).is_some()).collect();
    assert!(!dialects.is_empty(), "neither TOASTSTUNT nor LAMBDAMOO is set");
    check_scripts(&dialects, |script, dialect| {
        let report = script.is_portable().then(|| Peer::start(dialect).perform(&script.program()))?;
        if std::env::var_os("UPDATE").is_some() {
            script.record(dialect, &report);
            return None;
        }
        Some(report)
    });
}
