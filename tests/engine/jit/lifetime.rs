//! Values and machine code are freed exactly once, however a verb ends.

use stampede_jit::JitOptions;
use stampede_test_support::Moo;
use stampede_value::live_heap_values;
use stampede_vm::Tiering;

use super::{JitProbes, compiling, interpreted, with_jit};

/// Holds heap values in variables and temporaries, then ends in the way that its argument names.
const BUSY_VERB: &str = r#"
    {how, ?depth = 2} = args;
    held = {tostr("held ", depth), [tostr(how) -> {depth}]};
    for item in ({tostr("a", depth), {depth}, [1 -> held]})
      held = {@held, item, held[1] + "!"};
      held[2][how] = {held[1], item};
      try
        try
          x = {held[$], tostr(item), depth ? #0:busy(how, depth - 1) | #0:end(how, held[1] + "?"), held[2..3]};
        except caught (E_ARGS)
          continue;
        endtry
      finally
        held[1] = tostr(held[1], ".");
      endtry
    endfor
    return held;"#;

const END_VERB: &str = r#"
    {how, text} = args;
    if (how == "raise") raise(E_INVARG, text, {text});
    elseif (how == "catch") {a} = {text, text};
    elseif (how == "range") return {text, {text}[2]};
    elseif (how == "type") return {text + "x", text - 1};
    elseif (how == "suspend") return {text + "x", suspend(0)};
    elseif (how == "kill") return {text + "x", kill_task(task_id())};
    elseif (how == "abandon") id = task_id(); fork (0) kill_task(id); endfork return {text + "x", suspend()};
    elseif (how == "recurse") return {text + "x", #0:end(how, text)};
    elseif (how == "builtin") return {text + "x", eval("return 1 / 0;")};
    endif
    return text;"#;

fn run_every_ending(moo: &mut Moo) {
    for how in
        ["return", "raise", "catch", "range", "type", "suspend", "kill", "abandon", "recurse", "builtin"]
    {
        moo.run_with_ticks(100_000, &format!("#0:busy(\"{how}\");"));
        while moo.skip_waiting() {
            moo.step();
        }
    }
    // Out of ticks at each operation in turn.
    for ticks in 100..400 {
        moo.run_with_ticks(ticks, "#0:busy(\"return\");");
    }
}

#[test]
fn no_ending_leaks_or_frees_twice() {
    let stressed =
        |period| JitOptions { stress: Some(period), tiering: Some(Tiering::EAGER), ..JitOptions::default() };
    // The parser keeps the names of the predefined variables for good.
    interpreted().run("return 0;");
    let at_first = live_heap_values();
    for make in
        [&interpreted as &dyn Fn() -> Moo, &compiling, &|| with_jit(stressed(1)), &|| with_jit(stressed(7))]
    {
        let mut moo = make();
        moo.define("busy", &BUSY_VERB.replace('\n', " ")).define("end", &END_VERB.replace('\n', " "));
        // The first round fills the caches. That of `eval()` keeps only what it sees again.
        moo.run_with_ticks(100_000, "#0:busy(\"builtin\");");
        run_every_ending(&mut moo);
        let before = live_heap_values();
        run_every_ending(&mut moo);
        assert_eq!(live_heap_values(), before);
        drop(moo);
        assert_eq!(live_heap_values(), at_first);
    }
}

#[test]
fn reprogramming_a_hot_verb_frees_the_old_code() {
    let mut moo = compiling();
    moo.define("f", "return 0;").define(
        "churn",
        r#"for n in [1..args[1]]
             set_verb_code(#0, "f", {tostr("return args[1] + length(\"text\") + ", n, ";")});
             for i in [1..30] #0:f(i) == i + 4 + n || raise(E_INVARG); endfor
           endfor"#
            .replace('\n', " ")
            .as_str(),
    );
    moo.run("for i in [1..25] #0:churn(4); endfor #0:churn(100);");
    moo.run("#0:churn(100);");
    let before =
        (moo.engine.vm.machine_code_bytes(), live_heap_values(), moo.engine.vm.jit_stats().compilations);
    moo.run("#0:churn(100); #0:churn(100);");
    assert!(moo.engine.vm.jit_stats().compilations >= before.2 + 200);
    assert_eq!((moo.engine.vm.machine_code_bytes(), live_heap_values()), (before.0, before.1));
}

#[test]
fn protecting_a_builtin_reaches_code_that_is_running() {
    let mut moo = compiling();
    moo.define("bf_length", "return 100;").define("bf_tostr", "return \"wrapped\";");
    let code = r#"
        total = 0;
        for i in [1..200]
          if (i == 150)
            add_property($server_options, "protect_length", 1, {#2, "r"});
            add_property($server_options, "protect_tostr", 1, {#2, "r"});
          endif
          load_server_options();
          total = total + length("ab") + (tostr(i) == "wrapped");
        endfor
        return total;"#;
    assert_eq!(moo.run(code), (149 * 2 + 51 * 101).to_string());
}
