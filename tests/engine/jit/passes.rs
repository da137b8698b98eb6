//! The SSA form of a few key verbs, after the passes that matter to each.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use stampede_test_support::assert_snapshot;

/// Defines the verbs on one object that is also `$it`, calls the first until it is hot, and shows it.
fn check(name: &str, stages: &[&str], verbs: &[(&str, &str)], arguments: &str) {
    let mut code = r#"o = create(#-1); add_property(#0, "it", o, {player, "r"}); add_property(o, "items", {1, 2}, {player, "r"});"#.to_owned();
    let mut text = String::new();
    for (verb, source) in verbs {
        code += &format!(
            r#"add_verb(o, {{player, "rxd", "{verb}"}}, {{"this", "none", "this"}}); set_verb_code(o, "{verb}", {{{source:?}}});"#
        );
        text += &format!("{verb}: {source}\n");
    }
    code += &format!("for i in [1..300] o:{}({arguments}); endfor", verbs[0].0);
    // The compiler has a thread of its own, so the program is ended once that has printed what is wanted.
    code += " suspend(100);";
    let label = format!("#12:{}", verbs[0].0);
    let only = verbs.iter().map(|(verb, _)| format!("--jit-only=#12:{verb}"));
    let mut program = Command::new(env!("CARGO_BIN_EXE_stampede"))
        .args(["eval", "--dialect", "toaststunt", "--ticks", "1000000", "--jit-print", &stages.join(",")])
        .args(only)
        .arg(code)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(program.stderr.take().unwrap()).lines().map(Result::unwrap);
    for stage in stages {
        let heading = format!("; SSA of {label} at line 1, after {stage}");
        let mut listings = std::iter::from_fn(|| {
            lines.find(|line| *line == heading)?;
            Some(lines.by_ref().take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n"))
        });
        // A loop in the verb is compiled by itself too, and takes its registers from the frame.
        let listing = listings.find(|listing| !listing.contains("TakeRegister"));
        text += &format!("\nAfter {stage}:\n{}\n", listing.unwrap_or_default());
    }
    program.kill().unwrap();
    program.wait().unwrap();
    assert_snapshot(&format!("tests/engine/jit/snapshots/{name}.txt"), &text);
}

#[test]
fn a_call_on_a_dollar_name_needs_no_check() {
    let verbs = [("f", "return $it:double(args[1]) + 1;"), ("double", "return args[1] + args[1];")];
    check("a_call_on_a_dollar_name_needs_no_check", &["build", "counts"], &verbs, "i");
}

#[test]
fn a_list_that_feeds_a_scatter_is_not_built() {
    let verbs = [
        ("f", "{a, b} = $it:split(args[1]); return a * b;"),
        ("split", "return {args[1] / 7, args[1] % 7};"),
    ];
    check("a_list_that_feeds_a_scatter_is_not_built", &["redundancy", "allocations"], &verbs, "i");
}

#[test]
fn a_loop_checks_its_property_once() {
    let verbs = [("f", "n = 0; for i in [1..args[1]] n = n + this.items[2]; endfor return n;")];
    check("a_loop_checks_its_property_once", &["redundancy", "hoist"], &verbs, "1");
}

#[test]
fn a_string_is_handed_over_at_its_last_use() {
    let verbs = [("f", r#"s = tostr(args[1]); s = s + "," + this.name; return s[1..2] == "10" ? 0 | s;"#)];
    check("a_string_is_handed_over_at_its_last_use", &["counts"], &verbs, "i");
}
