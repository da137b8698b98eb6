//! Which verbs are compiled into their callers, and what becomes of that code afterwards.

use stampede_test_support::Moo;
use stampede_value::live_heap_values;
use stampede_vm::tier::ExitReason;

use super::{HOT, JitProbes, compiling};

/// `#0:sum(n, x)` adds up `n` results of `#0:f(x)`. It has been run until it is compiled.
fn warm_caller_of(verb: &str) -> Moo {
    let mut moo = compiling();
    let sum = "{n, x} = args; total = #0:f(x); for i in [2..n] total = total + #0:f(x); endfor return total;";
    moo.define("f", verb).define("sum", sum).run("#0:sum(100, 1);");
    moo
}

#[test]
fn the_more_often_a_verb_is_called_the_larger_it_may_be() {
    let is_inlined = |statements: usize, one_turn_in: usize| {
        let mut moo = compiling();
        moo.define("f", &format!("x = args[1]; {} return x;", "x = x + 1; ".repeat(statements)));
        moo.run(&format!("for i in [1..{HOT} + 5] i % {one_turn_in} || #0:f(i); endfor"));
        moo.engine.vm.jit_stats().inlinings > 0
    };
    assert!(is_inlined(5, 10));
    assert!(is_inlined(40, 1) && !is_inlined(40, 10));
    assert!(!is_inlined(200, 1));
}

#[test]
fn an_exit_from_an_inlined_verb_recompiles_its_caller() {
    let mut moo = warm_caller_of("return args[1] + args[1];");
    assert_eq!(moo.run("return #0:sum(5000, 0.5);"), "5000.0");
    assert!(moo.exits(ExitReason::Type) > 0);
    moo.run("for i in [1..200] #0:sum(10, 0.5); #0:sum(10, 1); endfor");
    let before = moo.all_exits();
    assert_eq!(moo.run("return {#0:sum(5000, 0.5), #0:sum(5000, 1)};"), "{5000.0, 10000}");
    assert_eq!(moo.all_exits(), before);
}

#[test]
fn the_profiler_counts_calls_that_were_inlined_before_it_started() {
    let mut moo = warm_caller_of("return args[1] + 1;");
    assert!(moo.engine.vm.jit_stats().inlinings > 0);
    let code = r##"profile_start(); #0:sum(1000, 1); profile_stop();
        for row in (profile_report()) if (row[1] == "#0:f") return row[4]; endif endfor"##;
    assert_eq!(moo.run(code), "1000");
}

#[test]
fn an_inlined_verb_is_freed_when_it_is_reprogrammed() {
    let mut moo = warm_caller_of(r#"return length({"one", "two"}[args[1]]);"#);
    let mut reprogram_often = || {
        for n in 0..30 {
            moo.run(&format!(r#"set_verb_code(#0, "f", {{"return {n} + length(\"text\");"}});"#));
            assert_eq!(moo.run("return #0:sum(100, 1);"), (100 * (n + 4)).to_string());
        }
        (live_heap_values(), moo.engine.vm.machine_code_bytes())
    };
    assert_eq!(reprogram_often(), reprogram_often());
}

#[test]
fn verbs_that_inline_each_other_are_freed() {
    let mut moo = compiling();
    moo.define("even", "").define("odd", "");
    let mut heat_and_erase = || {
        let inlinings = moo.engine.vm.jit_stats().inlinings;
        moo.run(r#"set_verb_code(#0, "even", {"return !args[1] || #0:odd(args[1] - 1);"});"#);
        moo.run(r#"set_verb_code(#0, "odd", {"return args[1] && #0:even(args[1] - 1);"});"#);
        for _ in 0..2 * HOT {
            assert_eq!(moo.run("return {#0:even(30), #0:odd(30)};"), "{1, 0}");
        }
        assert!(moo.engine.vm.jit_stats().inlinings >= inlinings + 2);
        moo.run(r#"set_verb_code(#0, "even", {}); set_verb_code(#0, "odd", {}); #0:even();"#);
        assert_eq!(moo.engine.vm.machine_code_bytes(), 0);
        live_heap_values()
    };
    assert_eq!(heat_and_erase(), heat_and_erase());
}

/// Every distinct result of `call`, from cold until some verb is inlined. `n` counts the calls.
fn results_while_warming(moo: &mut Moo, call: &str) -> String {
    let results = moo.run(&format!("r = {{}}; for n in [1..500] r = setadd(r, {call}); endfor return r;"));
    assert!(moo.engine.vm.jit_stats().inlinings > 0);
    results
}

// In these two, `tostr()` leaves other objects where the inlined verb's header would be.

#[test]
fn an_inlined_verb_knows_a_receiver_that_began_as_another_type() {
    for start in ["0", "\"\"", "{}", "0.0", "E_NONE", "[]"] {
        let walk = format!(
            "last = {start};
             for i in [1..3] if (i > 1) tostr(#1234); found = last:me(); endif last = this; endfor
             return found;"
        );
        let mut moo = compiling();
        moo.define("me", "return this;").define("walk", &walk.replace('\n', " "));
        assert_eq!(results_while_warming(&mut moo, "#0:walk()"), "{#0}", "from {start}");
    }
}

#[test]
fn a_misuse_on_one_path_leaves_this_and_player_right_on_the_other() {
    for (variable, right) in [("player", "{#2}"), ("this", "{#0}")] {
        for misuse in ["{@X}", "X + 1", "X[1]", "-X", "length(X)", "sqrt(X)"] {
            let who = format!("if (args[1]) `{misuse} ! ANY'; endif return X;").replace('X', variable);
            let mut moo = compiling();
            moo.define("who", &who).define("ask", "tostr(0, #1234, #5678); return this:who(args[1]);");
            assert_eq!(results_while_warming(&mut moo, "#0:ask(n % 2)"), right, "{who}");
        }
    }
}
