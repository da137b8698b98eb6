//! Each side exit happens when it should, is counted, and leaves the answer as it was.

use stampede_engine::Ending;
use stampede_jit::JitOptions;
use stampede_test_support::Moo;
use stampede_vm::Tiering;
use stampede_vm::tier::ExitReason;

use super::{HOT, JitProbes, compiling, interpreted, with_jit};

/// Warms `#0:f` up on `usual`, then calls it with `unusual`.
fn check_exit(reason: ExitReason, verb: &str, usual: &str, unusual: &str, expected: &str) {
    let mut moo = compiling();
    moo.define("f", verb);
    for _ in 0..3 * HOT {
        moo.run(&format!("#0:f({usual});"));
    }
    let unusual_exits = |moo: &Moo| moo.all_exits() - moo.exits(ExitReason::LoopEnd);
    let before = (moo.exits(reason), unusual_exits(&moo));
    assert_eq!(moo.run(&format!("return `#0:f({unusual}) ! ANY';")), expected);
    assert_eq!((moo.exits(reason), unusual_exits(&moo)), (before.0 + 1, before.1 + 1), "{verb}");
}

#[test]
fn a_new_operand_type() {
    check_exit(ExitReason::Type, "return args[1] + args[1];", "2", "\"ab\"", "\"abab\"");
}

#[test]
fn a_new_type_in_what_is_fetched() {
    for verb in [
        "return args[1];",
        "{x} = args; return x;",
        "l = {1, @args}; return l[2];",
        "for x in (args) return x; endfor",
    ] {
        check_exit(ExitReason::Type, verb, "2", "\"ab\"", "\"ab\"");
    }
    check_exit(ExitReason::Type, "return this.server_options;", "0", "#0.server_options = 1.5", "1.5");
}

#[test]
fn a_range_that_ends_at_the_largest_integer() {
    let verb = "n = 0; for i in [args[1] - 2..args[1]] for j in [1..HOT] n = n + 1; endfor endfor return n;";
    let (mut moo, expected) = (compiling(), (3 * HOT).to_string());
    moo.define("f", &verb.replace("HOT", &HOT.to_string()));
    // It is first entered at each loop, and then at its start.
    for usual_calls in [1, 8, 3 * HOT] {
        moo.run(r#"set_verb_code(#0, "f", verb_code(#0, "f"));"#);
        (0..usual_calls).for_each(|_| assert_eq!(moo.run("return #0:f(5);"), expected));
        let ending = moo.run_with_ticks(10_000, &format!("return #0:f({});", i64::MAX));
        assert_eq!(ending, Ending::Returned(i64::from(3 * HOT).into()));
    }
}

#[test]
fn a_path_that_has_never_run() {
    check_exit(ExitReason::Unreached, "if (args[1]) return 7; endif return 8;", "1", "0", "8");
}

#[test]
fn an_index_out_of_range() {
    check_exit(ExitReason::Bounds, "return {5, 6}[args[1]];", "2", "3", "E_RANGE");
}

#[test]
fn unusual_arithmetic() {
    check_exit(ExitReason::Arithmetic, "return 7 / args[1];", "2", "0", "E_DIV");
    check_exit(
        ExitReason::Arithmetic,
        "return args[1] / args[2];",
        "7, 2",
        "1 << 63, -1",
        &i64::MIN.to_string(),
    );
    check_exit(ExitReason::Arithmetic, "return args[1] * args[1];", "2.0", "1e300", "E_FLOAT");
}

#[test]
fn a_property_that_is_missing() {
    check_exit(ExitReason::Type, "return args[1].server_options;", "#0", "#2", "E_PROPNF");
}

#[test]
fn an_object_that_is_invalid() {
    check_exit(ExitReason::SlowPath, "return args[1].name;", "#0", "#-1", "E_INVIND");
}

#[test]
fn a_first_error() {
    check_exit(ExitReason::Error, "return `call_function(args[1]) ! ANY => 7';", "\"time\"", "\"none\"", "7");
}

#[test]
fn a_new_type_on_entering_a_loop() {
    let mut moo = compiling();
    moo.define("f", "x = args[1]; for i in [1..args[2]] y = x; endfor return x;");
    moo.run(&format!("#0:f(1, {HOT} + 5);"));
    assert_eq!(moo.exits(ExitReason::EntryTypes), 0);
    assert_eq!(moo.run("return #0:f({1}, 2);"), "{1}");
    assert_eq!(moo.exits(ExitReason::EntryTypes), 2);
}

#[test]
fn a_type_that_a_loop_never_gets_to_use() {
    let verb = "{n, step} = args; total = 0; for i in [1..n] total = total + step; endfor return total;";
    let mut moo = compiling();
    moo.define("f", verb).run("for i in [1..100] #0:f(1, 2); endfor");
    assert_eq!(moo.run("for i in [1..1000] x = #0:f(0, \"unused\"); endfor return x;"), "0");
    assert!((1..100).contains(&moo.exits(ExitReason::LoopTypes)));
}

#[test]
fn a_subscript_that_a_loop_never_gets_to_use() {
    let verb = "{n, l} = args; total = 0; for i in [1..n] total = total + l[2]; endfor return total;";
    let mut moo = compiling();
    moo.define("f", verb).run("for i in [1..100] #0:f(1, {5, 6}); endfor");
    assert_eq!(moo.exits(ExitReason::LoopSubscripts), 0);
    assert_eq!(moo.run("for i in [1..1000] x = #0:f(0, {}); endfor return x;"), "0");
    assert!((1..100).contains(&moo.exits(ExitReason::LoopSubscripts)));
}

#[test]
fn an_overflow_in_the_middle_of_a_chain() {
    let verb = "x = args[1] + 0.0; return 1.0 / (x * x) + 2.0;";
    check_exit(ExitReason::Arithmetic, verb, "2.0", "1e300", "E_FLOAT");
}

#[test]
fn running_out_of_ticks() {
    let mut moo = compiling();
    assert!(matches!(moo.run_with_ticks(5000, "while (1) endwhile"), Ending::Failed(_)));
    assert_eq!((moo.exits(ExitReason::Safepoint), moo.engine.vm.ticks_left()), (1, 0));
}

#[test]
fn the_end_of_a_huge_verb_is_left_to_the_interpreter() {
    let verb = format!("x = args[1]; {} return x;", "x = x + 1; ".repeat(20_000));
    let mut moo = compiling();
    moo.define("f", &verb).run(&format!("for i in [1..{HOT}] #0:f(i); endfor"));
    assert_eq!(moo.run("return #0:f(5);"), "20005");
    assert_eq!(moo.exits(ExitReason::TooLarge), 1);
    assert!(moo.engine.vm.machine_code_bytes() < 100_000, "{}", moo.engine.vm.machine_code_bytes());
}

#[test]
fn a_verb_with_too_many_variables_is_refused_once() {
    let verb: String = (0..2000).map(|n| format!("v{n} = {n}; ")).collect();
    let mut moo = compiling();
    moo.define("f", &(verb + "return v1999;"));
    moo.expected_refusals = 1;
    assert_eq!(moo.run("for i in [1..500] x = #0:f(); endfor return x;"), "1999");
}

#[test]
fn a_verb_that_keeps_missing_its_guards_settles_down() {
    let mut moo = compiling();
    moo.define(
        "f",
        "{a, b} = args; return {`a + b ! ANY', `a[b] ! ANY', `a < b ! ANY', a == b, !a, `a.name ! ANY'};",
    );
    moo.define("g", r#"all = {1, 0, 2.5, "s", {1}, [1 -> 2], #0, E_PERM, true}[1..args[1]]; for a in (all) for b in (all) for i in [1..30] #0:f(a, b); endfor endfor endfor"#);
    moo.run("for round in [1..6] for kinds in [1..9] #0:g(kinds); endfor endfor");
    let before = (moo.all_exits(), moo.engine.vm.jit_stats().clone());
    moo.run("#0:g(9);");
    let after = moo.engine.vm.jit_stats();
    assert_eq!((moo.all_exits(), after.compilations), (before.0, before.1.compilations));
    assert!((after.compiled_ticks - before.1.compiled_ticks) * 100 > (after.ticks - before.1.ticks) * 99);
}

#[test]
fn only_the_listed_verbs_are_compiled() {
    let only = vec!["#0:wanted".to_owned()];
    let mut moo = with_jit(JitOptions { only, tiering: Some(Tiering::EAGER), ..JitOptions::default() });
    moo.define("wanted", "return 1;").define("other", "return 2;");
    assert_eq!(moo.run("return {#0:other(), #0:wanted()};"), "{2, 1}");
    assert_eq!(moo.engine.vm.jit_stats().compilations, 1);
}

#[test]
fn wizards_can_read_the_counters() {
    let mut moo = compiling();
    moo.run("for i in [1..1000] endfor");
    // The twenty-first turn finds the loop hot, and the one exit is on leaving it.
    assert_eq!(
        moo.run("return jit_stats()[1..4];"),
        r#"{{"enabled", 1}, {"ticks", 1001}, {"native_ticks", 980}, {"compilations", 1}}"#
    );
    assert_eq!(moo.run(r#"return {"loop_end", 1} in jit_stats()[$][2];"#), "12");
    assert_eq!(moo.run("set_task_perms(#1); return `jit_stats() ! ANY';"), "E_PERM");
    assert_eq!(interpreted().run("return jit_stats()[1];"), r#"{"enabled", 0}"#);
}
