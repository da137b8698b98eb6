//! The store, in this process and by a clock that the tests move.

mod cost;
mod following;
mod history;
mod restoring;

use std::time::Duration;

use stampede_store::{Directory, Dump, LoadOptions, Retention, Store};
use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::Dialect;
use tempfile::TempDir;

struct Served {
    moo: Moo,
    store: Store,
    directory: TempDir,
    retention: Retention,
}

impl Served {
    fn new(properties: &[(&str, &str)]) -> Served {
        Served::with(Tier::Interpreted, Retention::default(), properties)
    }

    fn with(tier: Tier, retention: Retention, properties: &[(&str, &str)]) -> Served {
        let mut moo = Moo::bare(Setup::new(Dialect::ToastStunt, tier));
        for (name, value) in properties {
            moo.run(&format!(r#"add_property(#0, "{name}", {value}, {{player, "r"}});"#));
        }
        let directory = TempDir::new().unwrap();
        let store = Directory::lock(directory.path()).unwrap().create(&mut moo.engine, retention).unwrap();
        Served { moo, store, directory, retention }
    }

    /// Its `#0:churn(count)` makes so many random changes of every kind.
    fn churning(tier: Tier, seed: u64) -> Served {
        let seed = seed.to_string();
        let lists = [("things", "{}"), ("held", "{0}"), ("bulk", r#"{{}, [], "", {{}, {}}}"#)];
        let mut served = Served::with(
            tier,
            Retention::default(),
            &[&lists[..], &[("seed", &seed), ("done", "0")]].concat(),
        );
        for verb in include_str!("churn.moo").split("@verb ").skip(1) {
            let (name, code) = verb.split_once('\n').unwrap();
            served.moo.verb(&format!("#0:{name}"), code);
        }
        served
    }

    fn churn(&mut self, count: usize) {
        self.moo.run(&format!("#0:churn({count});"));
        self.moo.settle();
    }

    /// Saves everything, and gives the time of that save. The clock moves on before and after.
    fn save(&mut self) -> u64 {
        self.moo.clock.advance(Duration::from_millis(10));
        self.store.save(&mut self.moo.engine);
        let time = self.moo.engine.host.tasks.clock.now();
        self.moo.clock.advance(Duration::from_millis(10));
        time
    }

    /// Runs `look` once the writer is idle. Another thread keeps the world that it loads apart from ours.
    fn aside<T: Send>(&self, look: impl FnOnce(&std::path::Path) -> T + Send) -> T {
        self.store.wait_for_disk().unwrap();
        let path = self.directory.path();
        stampede::on_vm_thread(|| Ok(look(path))).unwrap()
    }

    /// Looks at what a kill would leave.
    fn stored<T: Send>(&self, look: impl FnOnce(&Dump) -> T + Send) -> T {
        self.aside(|path| look(&Directory::read(path, &LoadOptions::default()).unwrap()))
    }

    fn live_text(&self) -> String {
        String::from_utf8_lossy(&self.moo.dump()).into_owned()
    }

    /// The text dump of the live world is the oracle for what the store should hold.
    #[track_caller]
    fn assert_stored_is_live(&self, context: impl std::fmt::Display) {
        assert_eq!(first_difference(&self.live_text(), &self.stored(text_of)), None, "{context}");
    }

    /// Starts again from the store, with no last save.
    fn reopened(self) -> Served {
        let Served { mut moo, store, directory, retention } = self;
        drop(store);
        let mut opened = None;
        moo.restart_from(|| {
            let (dump, store) =
                Directory::lock(directory.path()).unwrap().open(&LoadOptions::default()).unwrap();
            opened = Some(store);
            dump
        });
        let store = opened.unwrap().attach(&mut moo.engine, Some(retention)).unwrap();
        Served { moo, store, directory, retention }
    }
}

fn text_of(dump: &Dump) -> String {
    let mut text = Vec::new();
    stampede_store::write_dump(&dump.world, &dump.waiting, &mut text).unwrap();
    String::from_utf8_lossy(&text).into_owned()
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
