//! Writing and loading a text dump of ten thousand objects.

use criterion::{Criterion, Throughput};
use stampede::cli::JitChoice;
use stampede_store::{self as store, LoadOptions, Replacement};

use crate::worlds::{run, starter};

const POPULATE: &str = r#"
    kind = create(#-1);
    for i in [1..30]
      add_property(kind, tostr("field", i), i, {player, "rc"});
    endfor
    for i in [1..10000]
      thing = create(kind);
      thing.name = tostr("Thing ", i);
      thing.field1 = {i, tofloat(i), "A line of description, of the length that people write.", {kind, thing}};
      add_verb(thing, {player, "rxd", "look"}, {"this", "none", "none"});
      set_verb_code(thing, "look", {"for line in (this.field1)", "notify(player, tostr(line));", "endfor"});
    endfor"#;

pub fn measure(criterion: &mut Criterion) {
    let mut engine = starter(JitChoice::Off);
    run(&mut engine, POPULATE);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("world.db");
    let save = || store::save(&engine, Replacement::of(&path).unwrap()).unwrap();
    save();

    let mut group = criterion.benchmark_group("dump");
    group.throughput(Throughput::Bytes(path.metadata().unwrap().len())).sample_size(20);
    group.bench_function("save", |bencher| bencher.iter(save));
    group.bench_function("load", |bencher| {
        bencher.iter_with_large_drop(|| store::load(&path, &LoadOptions::default()).unwrap());
    });
}
