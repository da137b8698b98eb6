//! What a few key verbs are lowered to.

use std::process::Command;
use std::rc::Rc;

use stampede_test_support::assert_snapshot;
use stampede_vm::bytecode::Form;

use super::interpreted;

fn check_listing(name: &str, source: &str) {
    let moo = interpreted();
    let vm = &moo.engine.vm;
    let program = Rc::new(stampede_engine::compile(vm, source.as_bytes()).unwrap());
    let listing = vm.lower(&program, true, Form::Fast).unwrap().listing();
    assert_snapshot(&format!("tests/engine/jit/snapshots/{name}.txt"), &format!("{source}\n\n{listing}"));
}

#[test]
fn arguments_need_no_list() {
    check_listing(
        "arguments_need_no_list",
        "{n, ?step = 1} = args;\nreturn n < 2 ? n | this:fib(n - step) + pass(@args);",
    );
}

#[test]
fn edits_are_made_in_place() {
    check_listing(
        "edits_are_made_in_place",
        "l = {};\nl = {@l, 1};\nl[1] = 2;\nthis.p[1][2] = 3;\nthis.p = setadd(this.p, l);",
    );
}

#[test]
fn conditions_become_branches() {
    check_listing(
        "conditions_become_branches",
        "for x in (args[1])\nif (x > 0 && !(x % 2))\nreturn `x.p ! E_TYPE => 0';\nendif\nendfor",
    );
}

/// Each `code` returns 3465.
fn printed(stage: &str, code: &str) -> String {
    let args = ["eval", "--jit", "eager", "--jit-print", stage, code];
    let output = Command::new(env!("CARGO_BIN_EXE_stampede")).args(args).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), "3465");
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn each_stage_can_be_printed() {
    let code = "total = 0; for i in [1..9] total = total + i * 77; endfor return total;";
    assert!(printed("bytecode", code).contains("ForRange"));
    assert!(printed("assembly", code).contains("; assembly of"));
    for stage in stampede_jit::stages() {
        assert!(printed(stage, code).contains(&format!("after {stage}\nblock0")), "{stage}");
    }
    // An integer loop is plain arithmetic. The one call is for its exits.
    let ir = printed("ir", code);
    assert!(ir.contains("imul") && ir.matches("call_indirect").count() == 1, "{ir}");
}

#[test]
fn only_sides_that_cannot_fail_are_both_computed() {
    let is_chosen = |side: &str| {
        let code =
            format!("n = 3456; for i in [1..9] if (i > 0) n = n + 1; else {side} endif endfor return n;");
        printed("branches", &code).contains("= Select")
    };
    assert!(is_chosen("n = n * i / 2;"));
    assert!(!is_chosen("n = n / i;"));
    assert!(!is_chosen("n = {n};"));
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_sum_stays_in_a_register_when_a_call_follows_its_loop() {
    // Storing the sum calls a helper if the list is shared.
    let code = "a = {0.5, 11.0}; for i in [1..3] l = a; for j in [1..2]
        sum = 0.0; for k in [1..630] sum = sum + a[1] * a[2]; endfor l[j] = sum;
        endfor endfor return toint(l[2]);";
    let assembly = printed("assembly", code);
    let lines: Vec<_> = assembly.lines().collect();
    let additions: Vec<_> = lines.windows(2).filter(|pair| pair[1].contains("addsd")).collect();
    assert!(!additions.is_empty(), "{assembly}");
    assert!(additions.iter().all(|pair| !pair.concat().contains("%rsp")), "{assembly}");
}
