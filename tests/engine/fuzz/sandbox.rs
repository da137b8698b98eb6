//! The bare world, with small limits and scratch directories.

use std::panic::{AssertUnwindSafe, catch_unwind};

use stampede_engine::{Confinement, Ending};
use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::{Dialect, Value};
use tempfile::TempDir;

const LIMITS: [&str; 4] =
    ["max_string_concat", "max_list_value_bytes", "max_map_value_bytes", "max_concat_catchable"];
/// Enough for what a program starts, and an end for a task that would go on for ever.
const MOST_TURNS: usize = 20;

pub struct Sandbox {
    pub moo: Moo,
    _directory: TempDir,
}

impl Sandbox {
    pub fn new(dialect: Dialect) -> Sandbox {
        let directory = TempDir::new().unwrap();
        let confinement = |name| {
            let path = directory.path().join(name);
            std::fs::create_dir(&path).unwrap();
            Confinement::to(path)
        };
        let mut moo = Moo::bare(Setup::new(dialect, Tier::Interpreted));
        moo.engine.host.directories.files = confinement("files");
        moo.engine.host.directories.executables = confinement("executables");
        assert!(!moo.engine.host.frontend().allows_outbound());
        LIMITS.iter().for_each(|name| moo.option(name, "20000"));
        Sandbox { moo, _directory: directory }
    }

    /// Runs `code` as the wizard, and the jobs and tasks that it starts. None if it failed or still waits.
    pub fn run(&mut self, code: &str, seed: u64) -> Option<Value> {
        let moo = &mut self.moo;
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            let ending = moo.begin(moo.wizard, code, None);
            for _ in 0..MOST_TURNS {
                moo.step();
                moo.run_until(|moo| moo.engine.host.jobs.is_empty());
            }
            moo.engine.take_ending().unwrap_or(ending)
        }));
        match attempt.unwrap_or_else(|_| panic!("STAMPEDE_SEED={seed}: {code}")) {
            Ending::Returned(value) => Some(value),
            _ => None,
        }
    }
}
