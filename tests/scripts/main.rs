//! Runs every `.moo` script below this directory in both dialects and both tiers. docs/testing.md
//! describes their format.

mod script;

use stampede_test_support::{DIALECTS, Keep, OldStage, Stage, Tier, Transcript, settings};
use stampede_value::Dialect;

use script::Script;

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

/// With the tests above, this holds Stampede to the old servers' answers.
#[test]
fn scripts_expect_what_the_old_servers_give() {
    for dialect in DIALECTS {
        let mut transcript = Transcript::open("scripts", dialect, Keep::Text);
        check_scripts(&[dialect], |script, dialect| {
            let program = script.is_portable().then(|| script.program())?;
            let ask = |server: &_| OldStage::start(server).perform(&program);
            let report = transcript.answer(&script.path.display().to_string(), &program, ask).to_string();
            if settings::updates() {
                script.record(dialect, &report);
                return None;
            }
            Some(report)
        });
        // Otherwise the scripts that were left out would be forgotten.
        if settings::only().is_empty() {
            transcript.finish();
        }
    }
}
