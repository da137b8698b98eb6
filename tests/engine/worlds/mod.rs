//! Small random worlds must do the same interpreted as under `--jit auto`.
//!
//! An [`outline`] fills in [`templates`] by a [`grammar`], which gives a [`tree`] whose text is a [`world`].
//! A [`judge`] has it [`play`] in each tier and gives a [`verdict`]. A tree that fails is reduced.

mod grammar;
mod judge;
mod outline;
mod play;
mod templates;
mod tree;
mod verdict;
mod world;

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use stampede_test_support::settings::{self, seeds};
use stampede_vm::tier::ExitReason;

use judge::Judge;
use tree::{Role, Tree};
use verdict::{Reach, Verdict};

const QUICK_RUN: u64 = 600;

/// The smallest world that still fails, and how it does.
fn reduced(world: Tree, mut cause: String, judge: &mut Judge) -> String {
    let world = world.reduce(|smaller| match judge.verdict(smaller) {
        Verdict::Fails(its_cause) => {
            cause = its_cause;
            true
        }
        _ => false,
    });
    format!("{world}\n{cause}")
}

#[test]
fn generated_worlds_agree() {
    let seeds = Mutex::new(seeds(QUICK_RUN));
    let is_over = AtomicBool::new(false);
    let next_seed = || seeds.lock().unwrap().next().filter(|_| !is_over.load(Relaxed));
    let reach = Mutex::new(Reach::default());
    let failures = Mutex::new(Vec::new());
    let work = || {
        let mut judge = Judge::default();
        while let Some(seed) = next_seed() {
            match judge.verdict(&outline::generate(seed).to_string()) {
                Verdict::Agrees(its_reach) => reach.lock().unwrap().add(&its_reach),
                failure => {
                    eprintln!("STAMPEDE_SEED={seed}: {failure:?}");
                    failures.lock().unwrap().push((seed, failure));
                    is_over.store(!settings::keeps_going(), Relaxed);
                }
            }
            if (seed + 1).is_multiple_of(5000) {
                eprintln!("Seed {seed} is done.");
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..settings::jobs() {
            scope.spawn(work);
        }
    });
    let reach = reach.into_inner().unwrap();
    eprintln!("{reach:?}");
    match failures.into_inner().unwrap().into_iter().min_by_key(|(seed, _)| *seed) {
        Some((seed, Verdict::Fails(cause))) if !settings::keeps_going() => {
            panic!(
                "STAMPEDE_SEED={seed} fails\n{}",
                reduced(outline::generate(seed), cause, &mut Judge::default())
            )
        }
        Some((seed, failure)) => panic!("STAMPEDE_SEED={seed}: {failure:?}\n{}", outline::generate(seed)),
        None if reach.worlds >= QUICK_RUN => check_reach(&reach),
        None => {}
    }
}

/// Worlds that stay in the interpreter would agree too.
fn check_reach(reach: &Reach) {
    assert!(reach.compiled * 100 >= reach.worlds * 95, "{reach:?}");
    assert!(reach.inlined * 100 >= reach.worlds * 60, "{reach:?}");
    assert!(reach.recompiled * 100 >= reach.worlds * 10, "{reach:?}");
    assert!(reach.compiled_ticks * 100 >= reach.ticks * 10, "{reach:?}");
    for &reason in ExitReason::ALL.iter().filter(|reason| **reason != ExitReason::TooLarge) {
        assert!(reach.exits[reason as usize] > 0, "no exit for {reason:?}");
    }
}

/// Gives the verdict on the file that `STAMPEDE_WORLD` names, or on each that once failed.
#[test]
fn saved_worlds_agree() {
    let paths = match settings::world() {
        Some(path) => vec![path],
        None => std::fs::read_dir("tests/engine/worlds/saved")
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect(),
    };
    assert!(!paths.is_empty());
    let mut judge = Judge::default();
    for path in paths {
        match judge.verdict(&std::fs::read_to_string(&path).unwrap()) {
            Verdict::Agrees(_) => {}
            Verdict::Fails(cause) | Verdict::Invalid(cause) => panic!("{}: {cause}", path.display()),
        }
    }
}

const SETTINGS: &str = "@world toaststunt turns 220 latency 1 stress 0\n";

#[test]
fn a_difference_is_found_and_reduced() {
    let statement = |text: &str| Tree::Node(Role::Statements, vec![Tree::text(text)]);
    let telling = "see(jit_stats()[4][2]);\n";
    let in_a_loop = vec![Tree::text("for i in [1..2]\n"), statement(telling), Tree::text("endfor\n")];
    let heading = format!("{SETTINGS}@verb #4 #2 rxd a\n");
    let parts = vec![Tree::text(&heading), statement("x = 1;\n"), Tree::Node(Role::Statements, in_a_loop)];
    let world = Tree::Node(Role::Fixed, parts);
    let mut judge = Judge::default();
    let Verdict::Fails(cause) = judge.verdict(&world.to_string()) else {
        panic!("the tiers were not told apart")
    };
    let report = reduced(world, cause, &mut judge);
    assert!(report.starts_with(&format!("{heading}{telling}\n")), "{report}");
    assert!(report.ends_with("interpreted: saw [0]\ncompiled:    saw [1]"), "{report}");
}

#[test]
fn a_refusal_fails_a_world() {
    let variables: String = (0..1100).map(|number| format!("x{number} = 1;\n")).collect();
    let world = format!("{SETTINGS}@verb #4 #2 rxd a\nreturn;\n{variables}");
    let verdict = Judge::default().verdict(&world);
    assert!(matches!(&verdict, Verdict::Fails(cause) if cause.contains("refused")), "{verdict:?}");
}
