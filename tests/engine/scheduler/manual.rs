//! Runs the examples in docs/tasks.md.

use stampede_test_support::*;

const PAGE: &str = include_str!("../../../docs/tasks.md");

/// An example is any number of verbs, each from `@program OBJECT:NAME` to a lone full stop, then a
/// wizard's program, then `=> RESULT`.
fn run_example(moo: &mut Moo, mut text: &str) {
    while let Some(rest) = text.strip_prefix("@program ") {
        let (name, rest) = rest.split_once('\n').unwrap();
        let (code, rest) = rest.split_once("\n.\n").unwrap();
        moo.verb(name, code);
        text = rest.trim_start();
    }
    let (code, result) = text.rsplit_once("\n=> ").unwrap_or_else(|| panic!("no result in {text}"));
    assert_eq!(moo.eval(code), result.trim(), "{code}");
}

#[test]
fn every_example_gives_the_result_shown() {
    let examples: Vec<&str> =
        PAGE.split("```moo\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(examples.len() >= 10);
    for example in examples {
        in_both_tiers(|moo| run_example(moo, example));
    }
}
