//! A change to the world discards the machine code that assumed otherwise, and no other.

use stampede_test_support::Moo;

use super::{HOT, JitProbes, compiling};

/// `$tool` inherits `use` from `$base`, and `#0:work()` has been compiled on that footing.
fn world() -> Moo {
    let mut moo = compiling();
    moo.run(
        r#"add_property(#0, "base", create(#-1), {#2, "r"}); add_property(#0, "tool", create($base), {#2, "r"});
           add_property(#0, "other", create(#-1), {#2, "r"}); add_property(#0, "counter", 0, {#2, "r"});
           for pair in ({{$base, 1}, {$other, 2}})
             add_verb(pair[1], {#2, "rxd", "use"}, {"this", "none", "this"});
             set_verb_code(pair[1], "use", {tostr("return ", pair[2], ";")});
           endfor"#,
    );
    moo.define("work", "return $tool:use();").define("bystander", "return 5;");
    warm_up(&mut moo);
    moo
}

fn warm_up(moo: &mut Moo) {
    for _ in 0..2 * HOT {
        moo.run("`#0:work() ! ANY'; #0:bystander();");
    }
}

fn invalidations(moo: &Moo) -> u64 {
    moo.engine.vm.jit_stats().invalidations
}

#[test]
fn each_change_is_seen_at_once_and_the_code_is_compiled_again() {
    for (change, expected) in [
        ("$tool = $other;", "2"),
        ("x = #0; for i in [1..100] x.tool = i > 90 ? $other | $tool; x = #0; endfor", "2"),
        (r#"set_verb_code($base, "use", {"return 3;"});"#, "3"),
        (r#"add_verb($tool, {#2, "rxd", "u*"}, {"this", "none", "this"});"#, "0"),
        (r#"set_verb_info($base, "use", {#2, "rd", "use"});"#, "E_VERBNF"),
        (r#"delete_verb($base, "use");"#, "E_VERBNF"),
        ("chparent($tool, $other);", "2"),
        ("recycle($base);", "E_VERBNF"),
        ("recycle($tool);", "E_INVIND"),
        (r#"set_property_info(#0, "tool", {#2, "r", "renamed"});"#, "E_PROPNF"),
    ] {
        let mut moo = world();
        let in_a_loop = format!(
            "for i in [1..100] i == 100 && eval({change:?}); r = `#0:work() ! ANY'; endfor return r;"
        );
        assert_eq!(moo.run(&in_a_loop), expected, "{change}");
        assert!(invalidations(&moo) > 0, "{change}");
        warm_up(&mut moo);
        let interpreted_ticks = |moo: &mut Moo| {
            let work = moo.engine.vm.resolve(&stampede_value::Value::Obj(0), &"work".into()).unwrap();
            work.code.stats.interpreted_ticks.get()
        };
        let before = interpreted_ticks(&mut moo);
        assert_eq!(moo.run("return `#0:work() ! ANY';"), expected, "{change}");
        assert!(expected.starts_with("E_") || interpreted_ticks(&mut moo) == before, "{change}");
    }
}

#[test]
fn other_changes_discard_nothing() {
    let mut moo = world();
    for change in [
        r#"set_verb_code($other, "use", {"return 9;"});"#,
        r#"add_verb($base, {#2, "rxd", "draft"}, {"this", "none", "this"}); delete_verb($base, "draft");"#,
        r#"$counter = $counter + 1; add_property(#0, "new", 0, {#2, "r"});"#,
        r#"for i in [1..600] add_property(#0, tostr("p", i), i, {#2, "r"}); endfor"#,
        "recycle(create($tool)); chparent($other, $base);",
    ] {
        moo.run(change);
        assert_eq!((moo.run("return #0:work();").as_str(), invalidations(&moo)), ("1", 0), "{change}");
    }
}

#[test]
fn a_programmer_who_stops_being_a_wizard_loses_access() {
    let mut moo = world();
    moo.run(r#"add_property($other, "secret", 7, {#1, ""}); $tool.wizard = 1;"#);
    moo.define("peek", "return $other.secret;").run(r#"set_verb_info(#0, "peek", {$tool, "rxd", "peek"});"#);
    let code = "r = {}; for i in [1..200] i == 150 && ($tool.wizard = 0); r = setadd(r, `#0:peek() ! ANY'); endfor return r;";
    assert_eq!(moo.run(code), "{7, E_PERM}");
}

#[test]
fn a_verb_that_is_called_by_all_its_names_at_once_can_still_change() {
    let code = r#"o = create(#-1); add_verb(o, {#2, "rxd", "foo bar"}, {"this", "none", "this"});
        names = verb_info(o, 1)[3]; set_verb_code(o, 1, {"return 1;"}); before = o:(names)();
        set_verb_code(o, 1, {"return 2;"}); return {before, o:(names)()};"#;
    assert_eq!(compiling().run(code), "{1, 2}");
}

#[test]
fn a_task_that_keeps_changing_its_own_callees_does_not_hoard_their_code() {
    let mut moo = world();
    let code = r#"bytes = {}; for n in [1..60] set_verb_code($base, "use", {tostr("return ", n, ";")});
        for i in [1..30] $tool:use(); endfor bytes = {@bytes, jit_stats()[7][2]}; endfor return bytes[$] <= bytes[30] * 5 / 4;"#;
    assert_eq!(moo.run(code), "1");
}
