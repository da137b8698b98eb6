//! Random programs must do the same however they are run: values, tracebacks, ticks left and the
//! state of the world.

mod case;
pub mod grammar;

use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_test_support::settings::seeds;
use stampede_test_support::{DIALECTS, Keep, OldServer, OldStage, Stage, Tier, Transcript};
use stampede_value::{Dialect, live_heap_values};

use case::Case;

/// A seed's setting is this table's entry at its remainder.
const SETTINGS: [(Dialect, Tier); 5] = [
    (Dialect::ToastStunt, Tier::Warm),
    (Dialect::ToastStunt, Tier::Eager),
    (Dialect::ToastStunt, Tier::Restless),
    (Dialect::LambdaMoo, Tier::Warm),
    (Dialect::LambdaMoo, Tier::Eager),
];

fn prepared(dialect: Dialect, tier: Tier) -> Stage {
    let mut stage = Stage::new(dialect, tier);
    stage.perform(&case::world());
    stage
}

fn run(stage: &mut Stage, case: &Case) -> String {
    stage.call("run_case", case.arguments())
}

/// Fails with the smallest case that it can find if the two ways of running `case` disagree.
fn compare(label: &str, case: Case, mut run_both: impl FnMut(&Case) -> [String; 2]) {
    let outcome = catch_unwind(AssertUnwindSafe(|| run_both(&case)));
    let [expected, got] = outcome.unwrap_or_else(|_| panic!("{label} could not be run\n{case}"));
    assert!(!expected.contains(case::DOES_NOT_COMPILE), "{label}\n{case}\n{expected}");
    if expected != got {
        let differs =
            |[expected, got]: [String; 2]| expected != got && !expected.contains(case::DOES_NOT_COMPILE);
        let case = case.shrink(|smaller| differs(run_both(smaller)));
        let [expected, got] = run_both(&case);
        let agreed = expected.lines().zip(got.lines()).take_while(|(expected, got)| expected == got).count();
        let [expected, got] = [&expected, &got].map(|report| report.lines().nth(agreed).unwrap_or("no more"));
        panic!("{label} differs after {agreed} results\n{case}expected {expected}\ngot      {got}");
    }
}

/// Runs each program interpreted and in one compiled setting. Returns how many reached machine code, and how
/// many of those had a verb inlined.
fn compare_tiers(seeds: &[u64]) -> (u64, u64) {
    let mut stages =
        SETTINGS.map(|(dialect, tier)| [Tier::Interpreted, tier].map(|tier| prepared(dialect, tier)));
    let (mut compiled, mut inlined) = (0, 0);
    for &seed in seeds {
        let setting = seed as usize % SETTINGS.len();
        let (pair, case) = (&mut stages[setting], Case::new(seed, SETTINGS[setting].0));
        let label = format!("STAMPEDE_SEED={seed} in {:?}", SETTINGS[setting]);
        let before = pair[1].moo.engine.vm.jit_stats().clone();
        compare(&label, case, |case| pair.each_mut().map(|stage| run(stage, case)));
        let after = pair[1].moo.engine.vm.jit_stats();
        compiled += u64::from(after.compilations > before.compilations);
        inlined += u64::from(after.inlinings > before.inlinings);
    }
    (compiled, inlined)
}

/// Fails with the smallest case that it can find if the seed's program leaks in a world of its own.
fn check_alone_for_leaks(seed: u64) {
    let (dialect, tier) = SETTINGS[seed as usize % SETTINGS.len()];
    for tier in [Tier::Interpreted, tier] {
        let leaks = |case: &Case| {
            (0..2).all(|_| {
                let heap_values = live_heap_values();
                run(&mut prepared(dialect, tier), case);
                live_heap_values() != heap_values
            })
        };
        let case = Case::new(seed, dialect);
        assert!(!leaks(&case), "STAMPEDE_SEED={seed} leaks in {dialect:?}, {tier:?}\n{}", case.shrink(leaks));
    }
}

#[test]
fn compiled_code_agrees_with_the_interpreter_and_leaks_nothing() {
    const BATCH: usize = 2000;
    let mut all = seeds(240);
    while let batch @ [first, ..] = &all.by_ref().take(BATCH).collect::<Vec<_>>()[..] {
        let count = batch.len() as u64;
        let is_balanced = |_| {
            let heap_values = live_heap_values();
            let (compiled, inlined) = compare_tiers(batch);
            eprintln!(
                "{count} seeds from {first} agree. {compiled} reached machine code, and {inlined} were inlined."
            );
            assert!(compiled * 10 >= count * 9);
            assert!(inlined * 20 >= count);
            live_heap_values() == heap_values
        };
        // A few names are kept for good from their first use, which a second run does not repeat.
        if !(0..2).any(is_balanced) {
            batch.iter().copied().for_each(check_alone_for_leaks);
            panic!("values leaked or were freed twice in {count} seeds from {first}");
        }
    }
}

#[test]
fn saving_and_reloading_changes_nothing() {
    for dialect in DIALECTS {
        let mut pair =
            [prepared(dialect, Tier::Interpreted), prepared(dialect, Tier::Interpreted).reloading()];
        for seed in seeds(40) {
            let case = Case::new(seed, dialect);
            compare(&format!("STAMPEDE_SEED={seed} in {dialect:?}"), case, |case| {
                pair.each_mut().map(|stage| run(stage, case))
            });
        }
    }
}

/// The old servers blame the line after a verb's last for a failure late in an indexed assignment or a map
/// literal. Stampede names the statement's line, so such numbers are taken from `ours`.
fn with_true_lines(theirs: &str, ours: &str, case: &Case) -> String {
    let pieces = |report| str::split_inclusive(report, [' ', ':', ',', '}', '"']);
    let number = |piece: &str| piece[..piece.len() - 1].parse().ok();
    let is_past_the_end = |piece| number(piece).is_some_and(|line| case.is_line_after_a_verb(line));
    let mut ours = pieces(ours);
    let corrected = |piece| {
        ours.next().filter(|own| is_past_the_end(piece) && number(own) < number(piece)).unwrap_or(piece)
    };
    pieces(theirs).map(corrected).collect()
}

#[test]
fn the_old_server_agrees() {
    let dialect = Dialect::ToastStunt;
    let mut stage = prepared(dialect, Tier::Interpreted);
    let mut transcript = Transcript::open("programs", dialect, Keep::Digests);
    let mut old_stage = None;
    let mut theirs = |server: &OldServer, case: &Case, ours: &str| {
        let old_stage = old_stage.get_or_insert_with(|| {
            let mut old_stage = OldStage::start(server);
            old_stage.perform(&case::world());
            old_stage
        });
        with_true_lines(&old_stage.perform(&format!("$run_case(@{});", case.literal())), ours, case)
    };
    for seed in seeds(450) {
        let label = format!("STAMPEDE_SEED={seed}");
        let case = Case::new(seed, dialect).without_huge_integers();
        let ours = run(&mut stage, &case);
        if transcript.answer(&label, case.literal(), |server| theirs(server, &case, &ours)).is(&ours) {
            continue;
        }
        // Only the real server can say how, and help to make the case smaller.
        let server = OldServer::of(dialect).unwrap_or_else(|| panic!("{label} differs\n{case}got\n{ours}"));
        compare(&label, case, |case| {
            let ours = run(&mut stage, case);
            [theirs(&server, case, &ours), ours]
        });
        panic!("{label} differed once");
    }
    transcript.finish();
}
