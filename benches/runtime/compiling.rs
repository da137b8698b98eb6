//! The time from source text to a first result, by the size of the verb.

use criterion::{BenchmarkId, Criterion};
use stampede::cli::JitChoice;
use stampede_value::Value;

use crate::worlds::{add_verb, call, run, starter};

pub fn measure(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("compile");
    for (target, jit) in [("to_bytecode", JitChoice::Off), ("to_machine_code", JitChoice::Eager)] {
        for statements in [10, 50, 200] {
            let mut engine = starter(jit);
            let steps = "if (total >= length(args)) total = total + 1; endif\n".repeat(statements);
            add_verb(&mut engine, "measured", &format!("total = 0;\n{steps}return total;"));
            add_verb(
                &mut engine,
                "afresh",
                r#"set_verb_code(#0, "measured", $source); return #0:measured();"#,
            );
            run(&mut engine, r#"add_property(#0, "source", verb_code(#0, "measured"), {player, "r"});"#);
            group.bench_function(BenchmarkId::new(target, statements), |bencher| {
                bencher.iter(|| assert_eq!(call(&mut engine, "afresh"), Value::from(statements)));
            });
        }
    }
}
