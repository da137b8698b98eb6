//! The store follows the world, and is never far behind it.

use std::time::Duration;

use stampede_store::{Directory, Dump, LoadOptions, Store};
use stampede_test_support::settings::seeds;
use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::{Dialect, SYSTEM};
use tempfile::TempDir;

/// The promise is a second, which must leave the disk time to commit.
const LONGEST_UNSAVED: Duration = Duration::from_millis(500);

struct Served {
    moo: Moo,
    store: Store,
    directory: TempDir,
}

impl Served {
    fn new(properties: &[(&str, &str)]) -> Served {
        let mut moo = Moo::bare(Setup::new(Dialect::ToastStunt, Tier::Interpreted));
        for (name, value) in properties {
            moo.run(&format!(r#"add_property(#0, "{name}", {value}, {{player, "r"}});"#));
        }
        let directory = TempDir::new().unwrap();
        let store = Directory::lock(directory.path()).unwrap().create(&mut moo.engine).unwrap();
        Served { moo, store, directory }
    }

    /// Looks at what a kill would leave once the writer is idle. Another thread keeps that world apart from ours.
    fn stored<T: Send>(&self, look: impl FnOnce(&Dump) -> T + Send) -> T {
        self.store.wait_for_disk().unwrap();
        let path = self.directory.path();
        stampede::on_vm_thread(|| Ok(look(&Directory::read(path, &LoadOptions::default())?))).unwrap()
    }

    /// Starts again from the store, with no last save.
    fn reopened(self) -> Served {
        let Served { mut moo, store, directory } = self;
        drop(store);
        let mut opened = None;
        moo.restart_from(|| {
            let (dump, store) =
                Directory::lock(directory.path()).unwrap().open(&LoadOptions::default()).unwrap();
            opened = Some(store);
            dump
        });
        let store = opened.unwrap().attach(&mut moo.engine).unwrap();
        Served { moo, store, directory }
    }
}

/// The text dump of the live world is the oracle for what the store should hold.
#[test]
fn the_store_follows_every_kind_of_change() {
    let mut served = Served::new(&[("seed", "1"), ("things", "{}"), ("held", "{0}"), ("done", "0")]);
    for verb in include_str!("churn.moo").split("@verb ").skip(1) {
        let (name, code) = verb.split_once('\n').unwrap();
        served.moo.verb(&format!("#0:{name}"), code);
    }
    for round in seeds(8) {
        let Served { moo, store, .. } = &mut served;
        for _ in 0..10 {
            moo.eval("#0:churn(25);");
            moo.settle();
            store.save(&mut moo.engine);
        }
        moo.engine.vm.world.collect_garbage();
        store.save(&mut moo.engine);
        let live = String::from_utf8_lossy(&moo.dump()).into_owned();
        let stored = served.stored(|dump| {
            let mut text = Vec::new();
            stampede_store::write_dump(&dump.world, &dump.waiting, &mut text).unwrap();
            String::from_utf8_lossy(&text).into_owned()
        });
        assert_eq!(first_difference(&live, &stored), None, "round {round}");
        if round % 3 == 2 {
            served = served.reopened();
        }
    }
    let done: usize = served.moo.eval("return $done;").parse().unwrap();
    assert!(done > 500, "only {done} changes succeeded");
}

fn first_difference(live: &str, stored: &str) -> Option<String> {
    let [live, stored]: [Vec<&str>; 2] = [live, stored].map(|dump| dump.lines().collect());
    let line = (0..live.len().max(stored.len())).find(|&line| live.get(line) != stored.get(line))?;
    let around = |lines: &[&str]| {
        lines
            .iter()
            .skip(line.saturating_sub(20))
            .take(30)
            .map(|line| format!("{line:.20}|"))
            .collect::<String>()
    };
    Some(format!("line {line}: live {} stored {}", around(&live), around(&stored)))
}

/// Plays the main loop, which sleeps for as long as the store lets it, through bursts of changes and long lulls.
#[test]
fn a_kill_loses_no_change_that_is_half_a_second_old() {
    let mut served = Served::new(&[("changes", "0")]);
    let mut random = fastrand::Rng::with_seed(0);
    let mut made_at = Vec::new();
    let mut most_lost = 0;
    for _ in 0..120 {
        served.moo.run("$changes = $changes + 1;");
        made_at.push(served.moo.engine.host.now());
        let mut lull = Duration::from_millis(*random.choice(&[1, 20, 90, 390, 5000]).unwrap());
        served.store.poll(&mut served.moo.engine);
        while !lull.is_zero() {
            let sleep = served.store.next_poll().map_or(lull, |due| due.min(lull));
            served.moo.clock.advance(sleep);
            lull -= sleep;
            // Just before it wakes is the worst moment for a kill.
            let saved =
                served.stored(|dump| dump.world.property(SYSTEM, &"changes".into()).unwrap().as_int());
            let lost = &made_at[saved.unwrap() as usize..];
            let age = lost.first().map_or(Duration::ZERO, |&made| served.moo.engine.host.now() - made);
            assert!(age <= LONGEST_UNSAVED, "a change that is {age:?} old is not stored");
            most_lost = most_lost.max(lost.len());
            if !lull.is_zero() {
                served.store.poll(&mut served.moo.engine);
            }
        }
    }
    assert!(most_lost > 1, "changes are saved in batches");
}
