//! Verbs that are short to write, but could take a compiler without end.

use stampede_test_support::{Moo, Setup, Tier};
use stampede_value::Dialect;

use super::JitProbes;

fn compiled_size(verb: &str, argument: &str, expected: &str) -> usize {
    let mut moo = Moo::bare(Setup::new(Dialect::ToastStunt, Tier::Eager));
    moo.define("f", verb);
    assert_eq!(moo.run(&format!("return `#0:f({argument}) ! ANY';")), expected);
    moo.engine.vm.machine_code_bytes()
}

#[test]
fn strings_and_lists_that_double_are_compiled_in_linear_time() {
    let strings = format!("l = {{tostr(args[1])}}; {} return l;", "l = {l[1] + l[1]}; ".repeat(60));
    assert!(compiled_size(&strings, "\"\"", "{\"\"}") < 50_000);
    let lists = format!("a = args[1]; a + 1; {} return 1;", "a = {a, a}; ".repeat(60));
    assert!(compiled_size(&lists, "\"\"", "E_TYPE") < 50_000);
}

#[test]
fn the_rest_of_a_verb_with_many_wide_scatters_is_left_out() {
    let targets: Vec<String> = (0..20).map(|number| format!("?v{number}")).collect();
    let verb = format!("l = args[1]; {} return v0;", format!("{{{}}} = l; ", targets.join(", ")).repeat(400));
    assert!(compiled_size(&verb, "{7}", "7") < 500_000);
}

#[test]
fn a_value_that_each_way_guards_for_itself_keeps_its_type() {
    let verb = "{l, c} = args; y = l[1]; if (c) a = l[1]; n = length(a); else a = l[1]; n = length(a) + 1; endif return length(a) + n;";
    assert!(compiled_size(verb, "{{1}}, 1", "2") > 0);
}
