//! Reports of tasks that hold the server.

use crate::support::*;

/// Line 2 of `#4:hog` takes a second of processor time.
fn prepare(moo: &mut Moo) {
    moo.option("fg_ticks", "1000000000000");
    moo.verb("#0:handle_lagging_task", "$log = {@$log, @args};");
    moo.verb("#4:hog", "enough = seconds_left() - 2;\nwhile (seconds_left() > enough) endwhile\nreturn 1;");
    moo.verb("#4:outer", "x = 1;\nx = 2;\nthis:hog();\nargs && suspend(0);");
}

#[test]
fn the_handler_is_shown_the_line_where_the_time_went() {
    in_both_tiers(|moo| {
        prepare(moo);
        let alice = moo.log_in(ALICE);
        moo.option("task_lag_threshold", "0.2");
        moo.send(alice, "outer");
        assert_eq!(moo.eval("return {$log[1], $log[2] >= 0.2};"), r#"{{#4, "hog", #1, #4, #2, 2}, 1}"#);
        moo.log();
        moo.send(alice, "outer and suspend");
        assert_eq!(
            moo.eval("return $log[1];"),
            r#"{{#4, "hog", #1, #4, #2, 2}, {#4, "outer", #1, #4, #2, 3}}"#
        );
    });
}

#[test]
fn a_slow_handler_is_not_reported_to_itself_and_a_tiny_threshold_is_off() {
    let mut moo = Moo::new(stampede_value::Dialect::ToastStunt, stampede::cli::JitChoice::Off);
    prepare(&mut moo);
    moo.eval(r#"set_verb_code(#0, "handle_lagging_task", {"$log = {@$log, #4:hog()};"});"#);
    let alice = moo.log_in(ALICE);
    for (threshold, log) in [("0.2", "{1}"), ("0.05", "{}")] {
        moo.option("task_lag_threshold", threshold);
        moo.send(alice, "outer");
        assert_eq!(moo.log(), log);
    }
}
