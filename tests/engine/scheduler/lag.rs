//! Reports of tasks that hold the server.

use std::cell::RefCell;
use std::time::Duration;

use stampede_tasks::ManualClock;
use stampede_test_support::*;
use stampede_value::{Dialect, Value};
use stampede_vm::Builtin;

thread_local! {
    static CLOCK: RefCell<Option<ManualClock>> = const { RefCell::new(None) };
}

/// `spend()` takes a second by the clock.
const SPEND: Builtin = Builtin {
    name: "spend",
    min_args: 0,
    max_args: Some(0),
    types: &[],
    function: |_, _| {
        CLOCK.with_borrow(|clock| clock.as_ref().unwrap().advance(Duration::from_secs(1)));
        Ok(Value::ZERO)
    },
    direct: None,
    reach: stampede_vm::Reach::World,
    result: u16::MAX,
    is_classic: false,
    resume: None,
};

/// A town that has `spend()`.
pub fn town_where_time_is_spent(setup: Setup) -> Moo {
    let moo = Moo::town(Setup { builtins: vec![SPEND], ..setup });
    CLOCK.set(Some(moo.clock.clone()));
    moo
}

/// `#4:hog` spends a second, and stays on its line 2 until the watchdog has seen it there for long enough.
fn town_with_a_hog(tier: Tier) -> Moo {
    let mut moo = town_where_time_is_spent(Setup::new(Dialect::ToastStunt, tier));
    moo.option("fg_ticks", "1000000000000");
    moo.verb("#0:handle_lagging_task", "$log = {@$log, @args};");
    moo.verb(
        "#4:hog",
        "enough = seconds_left() - 2 + spend();\nwhile (seconds_left() > enough) endwhile\nreturn 1;",
    );
    moo.verb("#4:outer", "x = 1;\nx = 2;\nthis:hog();\nargs && suspend(0);");
    moo
}

#[test]
fn the_handler_is_shown_the_line_where_the_time_went() {
    for tier in [Tier::Interpreted, Tier::Eager] {
        let mut moo = town_with_a_hog(tier);
        let alice = moo.log_in(ALICE);
        moo.option("task_lag_threshold", "0.2");
        moo.send(alice, "outer");
        assert_eq!(moo.eval("return {$log[1], $log[2]};"), r#"{{#4, "hog", #1, #4, #2, 2}, 1.0}"#);
        moo.log();
        moo.send(alice, "outer and suspend");
        assert_eq!(
            moo.eval("return $log[1];"),
            r#"{{#4, "hog", #1, #4, #2, 2}, {#4, "outer", #1, #4, #2, 3}}"#
        );
    }
}

#[test]
fn a_slow_handler_is_not_reported_to_itself_and_a_tiny_threshold_is_off() {
    let mut moo = town_with_a_hog(Tier::Interpreted);
    moo.eval(r#"set_verb_code(#0, "handle_lagging_task", {"$log = {@$log, #4:hog()};"});"#);
    let alice = moo.log_in(ALICE);
    for (threshold, log) in [("0.2", "{1}"), ("0.05", "{}")] {
        moo.option("task_lag_threshold", threshold);
        moo.send(alice, "outer");
        assert_eq!(moo.log(), log);
    }
}
