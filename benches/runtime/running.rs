//! The cost of one turn of a small loop, interpreted and compiled.

use criterion::{Criterion, Throughput};
use stampede::cli::JitChoice;
use stampede_value::Value;

use crate::worlds::{add_verb, call, run, starter};

const TURNS: i64 = 10_000;

/// A name and a loop body. Each must add 1 to `total`, which shows that the work was done.
const LOOPS: [(&str, &str); 8] = [
    ("dispatch", "total = total + (i * 3 % 7 < 9 ? 1 | 0);"),
    ("verb_call", "total = heir:add(total, 1);"),
    ("builtin_call", "total = total + index(text, \"a\");"),
    ("property_read", "total = total + heir.step;"),
    ("property_write", "total = heir.count = total + 1;"),
    ("list_append", "items = {@items, i}; total = length(items);"),
    ("string_append", "text = text + \"b\"; total = length(text) - 1;"),
    ("fork_and_kill", "fork id (i) endfork total = total + !kill_task(id);"),
];

const SETUP: &str = r#"
    add_property(#0, "step", 1, {player, "r"});
    add_property(#0, "count", 0, {player, "r"});
    add_property(#0, "heir", create(create(#0)), {player, "r"});"#;

pub fn measure(criterion: &mut Criterion) {
    for (name, body) in LOOPS {
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Elements(TURNS as u64));
        for (tier, jit) in [("interpreted", JitChoice::Off), ("compiled", JitChoice::Auto)] {
            let mut engine = starter(jit);
            run(&mut engine, SETUP);
            add_verb(&mut engine, "add", "{left, right} = args; return left + right;");
            let start = r#"{total, items, text, heir} = {0, {}, "a", $heir};"#;
            add_verb(
                &mut engine,
                "measured",
                &format!("{start} for i in [1..{TURNS}] {body} endfor return total;"),
            );
            group.bench_function(tier, |bencher| {
                bencher.iter(|| assert_eq!(call(&mut engine, "measured"), Value::Int(TURNS)));
            });
        }
    }
}
