//! Edits that machine code makes its own way save copying, but keep the limits and the order in which values are released.

use super::{HOT, JitProbes, compiling, interpreted};
use crate::allocator::bytes_allocated;

const SMALL_LISTS: &str = r#"if (!valid(`$server_options ! ANY => #-1')) `add_property(#0, "server_options", 0, {player, ""}) ! ANY';
    $server_options = create(#-1); endif
    add_property($server_options, "max_list_value_bytes", 2000, {player, "r"});
    add_property($server_options, "max_concat_catchable", 1, {player, "r"}); load_server_options();"#;

#[test]
fn a_row_of_a_list_that_is_over_the_limit_cannot_be_set() {
    for mut moo in [interpreted(), compiling()] {
        moo.run(SMALL_LISTS);
        moo.define("make", "row = {}; for i in [1..args[1]] row = {@row, i}; endfor return {row};");
        let verb = r#"rows = call_function("eval", tostr("return #0:make(", args[1], ");"))[2];
            for i in [1..3] rows[1][i] = 0; endfor return rows[1][1..4];"#;
        moo.define("f", verb);
        (0..3 * HOT).for_each(|_| assert_eq!(moo.run("return #0:f(5);"), "{0, 0, 0, 4}"));
        assert_eq!(moo.run("return `#0:f(122) ! ANY';"), "E_QUOTA");
    }
}

#[test]
fn each_edit_meets_the_limit_at_the_same_length() {
    for edit in [
        "{@l, 0}",
        "{@l[2..$], \"of some length, so that it is too much\"}",
        "{0, @l}",
        "listinsert(l, 0)",
        "listappend(l, 0, 1)",
        "setadd(l, 0)",
        "setadd(l, 1)",
        "setremove(l, 1)",
        "listdelete(l, 1)",
    ] {
        let [expected, compiled] = [interpreted(), compiling()].map(|mut moo| {
            moo.run(SMALL_LISTS);
            moo.define("f", &format!("l = args[1]; l = {edit}; return length(l);"));
            moo.run("l = {}; try while (1) l = {@l, 1}; #0:f(l); endwhile except (E_QUOTA) return length(l); endtry")
        });
        assert!((115..125).contains(&expected.parse().unwrap()), "{edit}: {expected}");
        assert_eq!(compiled, expected, "{edit}");
    }
}

/// `#0:new(n)` makes a waif that logs its number when it is recycled.
fn check_order_of_recycling(verbs: &[(&str, &str)], expected: &str) {
    for mut moo in [interpreted(), compiling()] {
        moo.run(r#"for name in ({":n", "log", "p", "s"}) add_property(#0, name, {}, {player, "r"}); endfor"#);
        moo.define("new", "w = new_waif(); w.n = args[1]; return w;");
        moo.define(":recycle", "$log = {@$log, this.n};");
        for (name, code) in verbs {
            moo.define(name, code);
        }
        moo.run("$s = create(#0);");
        for _ in 0..3 * HOT {
            moo.run("$log = {}; $s:f();");
            moo.settle();
            assert_eq!(moo.run("return $log;"), expected, "{verbs:?}");
        }
    }
}

#[test]
fn a_slice_releases_what_it_drops_from_left_to_right() {
    check_order_of_recycling(&[("f", "x = {#0:new(1), #0:new(2), #0:new(3)}[2..2]; return 0;")], "{1, 3, 2}");
}

#[test]
fn a_slice_that_is_an_argument_does_not_keep_its_whole_list() {
    let by_property = [
        ("f", "this.s = #0:new(9); this.p = {#0:new(1), 0}; this:put(this.p[2..$]);"),
        ("put", "this.p = {@args[1], 0}; this.s = 0;"),
    ];
    check_order_of_recycling(&by_property, "{1, 9}");
    let by_variable = [
        ("f", "this:g();"),
        ("g", "this.p = {#0:new(1), 0}; l = this.p; this.p = 0; c = #0:new(9); return this:both(l[2..$]);"),
        ("both", "x = {@args[1], 0}; return args[1];"),
    ];
    check_order_of_recycling(&by_variable, "{1, 9}");
}

#[test]
fn a_queue_moves_on_without_being_copied() {
    const TURNS: usize = 1000;
    const QUEUE_BYTES: usize = 64 << 10;
    for queue in ["q", "this.queue"] {
        let mut moo = compiling();
        moo.run(r#"add_property(#0, "queue", 0, {player, "r"});"#);
        let fill = format!("{queue} = {{0}}; for i in [1..12] {queue} = {{@{queue}, @{queue}}}; endfor");
        let turn = format!("{queue} = {{@{queue}[2..$], i}};");
        moo.define("f", &format!("{fill} for i in [1..{TURNS}] {turn} endfor return {queue}[$ - 1..$];"));
        moo.run("#0:f();");
        let before = bytes_allocated();
        assert_eq!(moo.run("return #0:f();"), "{999, 1000}");
        assert!(bytes_allocated() - before < TURNS * QUEUE_BYTES / 10, "{queue}");
    }
}
