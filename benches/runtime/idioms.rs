//! The cost of common operations on values and of built-ins, and how some jobs grow with their size.

use criterion::{BatchSize, BenchmarkId, Criterion, Throughput};
use stampede::cli::JitChoice;
use stampede_engine::Engine;
use stampede_value::Value;

use crate::worlds::{add_verb, call, run, starter};

const TURNS: u64 = 1000;

const NUMBERS: &str = "l = {}; for j in [1..100] l = {@l, j * 7919 % 1009}; endfor";
const ROWS: &str = "l = t = {}; for j in [1..50] l = {@l, {j, tostr(j)}}; t = {@t, {j, tostr(j)}}; endfor";
const LARGE_MAP: &str =
    r#"m = []; l = {}; for j in [1..1000] l = {@l, tostr("key ", j)}; m[l[j]] = j; endfor"#;
const RECORD: &str = r#"m = ["hp" -> 10, "name" -> "Troll", "exits" -> {"n", "s"}, "weight" -> 1.5];"#;
const SENTENCE: &str = r#"s = "give 25 coins to the guard";"#;
const ROOMS: &str = "l = {create(#0), create(#0)}; o = create(#0);";

/// A family, a name, what comes before the loop, and an expression that must be true in every turn.
#[rustfmt::skip]
const IDIOMS: &[(&str, &str, &str, &str)] = &[
    ("maps", "read_small", RECORD, r#"m["hp"]"#),
    ("maps", "read_large", LARGE_MAP, "m[l[i]] == i"),
    ("maps", "literal", "", r#"["who" -> player, "amount" -> i]"#),
    ("maps", "iterate", LARGE_MAP, "this:sum(m)"),
    ("maps", "change_shared", LARGE_MAP, "(t = m) && (t[l[i]] = i)"),
    ("maps", "change_through_call", LARGE_MAP, "m = this:put(m, l[i], i)"),
    ("lists", "append_through_call", NUMBERS, "l = this:push(l, i)"),
    ("lists", "queue", NUMBERS, "l = {@l[2..$], i}"),
    ("lists", "scatter", "l = {1, 2, 3, 4};", "{a, ?b, @t} = l"),
    ("lists", "equal", ROWS, "l == t"),
    ("lists", "sort", NUMBERS, "sort(l)"),
    ("lists", "reverse", NUMBERS, "reverse(l)"),
    ("strings", "chain", SENTENCE, r#"s + " and " + s + ".""#),
    ("strings", "substring", SENTENCE, r#"s[9..13] == "coins""#),
    ("strings", "float", "", "tostr(tofloat(i) / 7.0)"),
    ("strings", "literal", RECORD, "toliteral(m)"),
    ("strings", "json", RECORD, "parse_json(generate_json(m))"),
    ("strings", "match", SENTENCE, r#"substitute("%2: %1", match(s, "%([0-9]+%) %(.*%)"))"#),
    ("strings", "pcre_match", SENTENCE, r#"pcre_match(s, "([0-9]+) (.*)")"#),
    ("calls", "eval_again", "", r#"eval("return 1 + 2;")[1]"#),
    ("calls", "eval_new", "start = random();", r#"eval(tostr("x = ", start + i, "; return x * 2;"))[1]"#),
    ("calls", "callers", "", "this:stack()"),
    ("calls", "raise", "", "`raise(E_PERM) ! ANY => 1'"),
    ("calls", "computed_name", r#"l = {"ack", "ate"};"#, r#"this:("st" + l[i % 2 + 1])()"#),
    ("objects", "move_with_hooks", ROOMS, "!move(o, l[i % 2 + 1])"),
    ("objects", "ancestors", ROOMS, "ancestors(o)"),
    ("objects", "properties", "", "properties(#0)"),
];

const OBJECTS: &str = "o = create(#-1); l = {}; for i in [1..n] l = {@l, create(o)}; endfor";

/// A name, what comes first, and the job for each `i` up to `n`. Only the job is timed.
#[rustfmt::skip]
const JOBS: &[(&str, &str, &str)] = &[
    (
        "delete_property",
        r#"o = create(#-1); for i in [1..n] add_property(o, tostr("p", i), i, {task_perms(), "r"}); endfor create(o);"#,
        r#"delete_property(o, tostr("p", i));"#,
    ),
    (
        "add_and_call_verb",
        "o = create(#-1);",
        r#"add_verb(o, {task_perms(), "rxd", tostr("v", i)}, {"this", "none", "this"}); o:(tostr("v", i))();"#,
    ),
    ("empty_room", "<objects> for x in (l) move(x, o); endfor", "move(l[i], #-1);"),
    ("recreate", "<objects> for x in (l) recycle(x); endfor", "recreate(next_recycled_object(), o);"),
    ("player_flag", "<objects>", "set_player_flag(l[i], 1);"),
    ("after_cancel", r#"for i in [1..n] after(1e6, #0, "push", {i}); endfor"#, r#"after_cancel(#0, "push", {n + 1 - i});"#),
    (
        "append_waif",
        r#"add_property(#0, ":items", {}, {task_perms(), "r"}); o = new_waif();"#,
        "o.items = {@o.items, new_waif()};",
    ),
];

fn world() -> Engine {
    let mut engine = starter(JitChoice::Auto);
    for (name, code) in [
        ("push", "{l, v} = args; return {@l, v};"),
        ("put", "{m, k, v} = args; m[k] = v; return m;"),
        ("sum", "sum = 0; for v, k in (args[1]) sum = sum + v; endfor return sum;"),
        ("stack", "return callers();"),
        ("state", "return 1;"),
        ("accept", "return 1;"),
        ("enterfunc", "return;"),
        ("exitfunc", "return;"),
    ] {
        add_verb(&mut engine, name, code);
    }
    engine
}

pub fn measure(criterion: &mut Criterion) {
    for (family, name, before, expression) in IDIOMS {
        let mut engine = world();
        let turns = format!("total = 0; for i in [1..{TURNS}] total = total + !!({expression}); endfor");
        add_verb(&mut engine, "measured", &format!("set_thread_mode(0); {before} {turns} return total;"));
        let mut group = criterion.benchmark_group(*family);
        group.throughput(Throughput::Elements(TURNS)).bench_function(*name, |bencher| {
            bencher.iter(|| assert_eq!(call(&mut engine, "measured"), Value::Int(TURNS as i64)));
        });
    }
    measure_growth(criterion);
}

fn measure_growth(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("growth");
    group.sample_size(10);
    for (name, before, job) in JOBS {
        for size in [2000, 20_000] {
            let prepared = || {
                let mut engine = world();
                let before = before.replace("<objects>", OBJECTS);
                run(&mut engine, r#"add_property(#0, "prepared", 0, {player, "r"});"#);
                add_verb(
                    &mut engine,
                    "prepare",
                    &format!("n = {size}; o = l = 0; {before} $prepared = {{o, l}};"),
                );
                call(&mut engine, "prepare");
                let code =
                    format!("n = {size}; {{o, l}} = $prepared; for i in [1..n] {job} endfor return i;");
                add_verb(&mut engine, "measured", &code);
                engine
            };
            let work = |engine: &mut Engine| assert_eq!(call(engine, "measured"), Value::Int(size));
            group.throughput(Throughput::Elements(size as u64));
            group.bench_function(BenchmarkId::new(*name, size), |bencher| {
                bencher.iter_batched_ref(prepared, work, BatchSize::PerIteration);
            });
        }
    }
}
