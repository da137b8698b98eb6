//! Edits that must not copy the value, seen by what they allocate.

use stampede_test_support::{Moo, in_both_tiers};

use crate::allocator::bytes_allocated;

const LARGE: usize = 64 << 10;
const TURNS: usize = 300;

/// `l`, `s`, `w.p` and `a.p` each take [`LARGE`] bytes, and `m` about as many.
const VALUES: &str = r#"
    l = {0}; s = "0123456789abcdef"; for i in [1..12] l = {@l, @l}; s = s + s; endfor
    m = []; for i in [1..1500] m[i] = i; endfor
    w = new_waif(); w.p = {@l, 0}; a = create(#4, 1); a.p = {@l, 0};"#;

fn prepare(moo: &mut Moo) {
    moo.run(r#"for name in ({"p", ":p"}) add_property(#4, name, 0, {#1, "r"}); endfor"#);
    moo.verb("#4:push", "{l, v} = args; return {@l, v};");
    moo.verb("#4:relay", "{l, v} = args; return this:push(l, v);");
    moo.verb("#4:put", "{m, k, v} = args; m[k] = v; return m;");
}

#[test]
fn large_values_are_edited_without_being_copied() {
    in_both_tiers(|moo| {
        prepare(moo);
        let cases = [
            ("l = this:push(l, i);", "l", 4096 + TURNS),
            ("l = this:relay(l, i);", "l", 4096 + TURNS),
            ("l = this:put(l, i, \"x\");", "l", 4096),
            ("m = this:put(m, -i, i);", "m", 1500 + TURNS),
            ("old = m; m[i] = 0;", "m", 1500),
            ("w.p = {@w.p, new_waif()};", "w.p", 4097 + TURNS),
            ("a.p = {@a.p, i};", "a.p", 4097 + TURNS),
            ("s = s[3..$];", "s", LARGE - 2 * TURNS),
        ];
        for (number, (edit, size, expected)) in cases.into_iter().enumerate() {
            let name = format!("#4:edit{number}");
            moo.verb(&name, &format!("{VALUES} for i in [1..args[1]] {edit} endfor return length({size});"));
            moo.run(&format!("{name}({TURNS});"));
            let before = bytes_allocated();
            assert_eq!(moo.run(&format!("return {name}({TURNS});")), expected.to_string(), "{edit}");
            assert!(bytes_allocated() - before < TURNS * LARGE / 4, "{edit}");
        }
    });
}

#[test]
fn a_task_that_runs_out_of_ticks_in_an_edit_shows_its_variables_whole() {
    in_both_tiers(|moo| {
        prepare(moo);
        moo.option("include_rt_vars", "1");
        moo.verb(
            "#0:handle_task_timeout",
            r#"$log = setadd($log, length(args[2][$ - 1][7]["l"])); return 1;"#,
        );
        moo.verb("#4:spin", "l = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10}; while (1) l = this:put(l, 1, 1); endwhile");
        for ticks in 200..220 {
            moo.option("bg_ticks", &ticks.to_string());
            moo.run("fork (0) #4:spin(); endfork");
            moo.settle();
        }
        assert_eq!(moo.log(), "{10}");
    });
}
