//! Forks, suspension, limits and the handlers for tasks that fail.

use std::time::Duration;

use stampede_test_support::*;

#[test]
fn a_fork_has_its_own_copy_of_the_variables_and_waits_for_its_parent() {
    everywhere(|moo| {
        let code = r#"
            items = {1, 2};
            fork id (0)
              items[1] = "child";
              $log = {@$log, items, id == task_id()};
            endfork
            items[2] = "parent";
            for i in [1..1000] endfor
            $log = {@$log, items, id == queued_tasks()[1][1]};
            suspend(0);
            return items;"#;
        assert_eq!(moo.eval(code), r#"{1, "parent"}"#);
        assert_eq!(moo.log(), r#"{{1, "parent"}, 1, {"child", 2}, 1}"#);
    });
}

#[test]
fn an_error_in_a_fork_leaves_its_parent_alone() {
    everywhere(|moo| {
        let wizard = moo.log_in(WIZARD);
        assert_eq!(moo.eval("fork (0) x = 0; 1 / x; endfork suspend(0); return 5;"), "5");
        assert!(moo.output(wizard)[0].ends_with("Division by zero"));
    });
}

#[test]
fn tasks_come_due_in_order_and_never_early() {
    in_both_tiers(|moo| {
        moo.eval("for delay in ({0.07, 0, 0.0005, 0.03, 0.002, 0, 0.03, 0.13}) fork (delay) $log = {@$log, delay}; endfork endfor");
        let start = moo.engine.host.now();
        for (micros, due) in [
            (0, "{0, 0}"),
            (500, "{0.0005}"),
            (2000, "{0.002}"),
            (30_000, "{0.03, 0.03}"),
            (70_001, "{0.07}"),
            (130_000, "{0.13}"),
        ] {
            for (at, fired) in [(micros - 2, "{}"), (micros, due)].into_iter().filter(|(at, _)| *at >= 0) {
                moo.clock.advance(start + Duration::from_micros(at as u64) - moo.engine.host.now());
                moo.engine.run_ready(Duration::MAX);
                assert_eq!(moo.log(), fired, "after {at} microseconds");
            }
        }
        moo.eval("for i in [1..300] fork (0) $log = {@$log, i}; endfork endfor suspend(0);");
        assert_eq!(moo.eval("for i in [1..300] if ($log[i] != i) return i; endif endfor"), "0");
    });
}

#[test]
fn only_owners_and_wizards_kill_and_resume() {
    everywhere(|moo| {
        let start = "fork id (0) r = suspend(); $log = {@$log, r}; endfork suspend(0); return id;";
        let [first, second] = [(); 2].map(|()| moo.eval_as(ALICE, start));
        let meddle = format!(
            "return {{`kill_task({first}) ! ANY', `resume({first}) ! ANY', `task_stack({first}) ! ANY', queued_tasks()}};"
        );
        assert_eq!(moo.eval_as(BOB, &meddle), "{E_PERM, E_PERM, E_PERM, {}}");
        moo.eval_as(ALICE, &format!(r#"resume({first}, "old"); resume({first}, "new"); suspend(0);"#));
        assert_eq!(
            moo.eval(&format!(
                "kill_task({second}); return {{`kill_task({second}) ! ANY', queued_tasks()}};"
            )),
            "{E_INVARG, {}}"
        );
        assert_eq!(moo.log(), r#"{"new"}"#);
    });
}

#[test]
fn resuming_with_an_error_raises_it_and_a_fork_cannot_be_resumed() {
    everywhere(|moo| {
        let code = "me = task_id(); fork id (0) resume(me, E_RANGE); endfork return {`resume(id) ! ANY', `suspend() ! E_RANGE => 1'};";
        assert_eq!(moo.eval(code), "{E_INVARG, 1}");
    });
}

#[test]
fn killing_the_running_task_skips_its_handlers() {
    everywhere(|moo| {
        assert_eq!(moo.eval("try kill_task(task_id()); finally $log = 1; endtry"), "killed");
        assert_eq!(moo.log(), "{}");
    });
}

#[test]
fn a_ready_task_can_be_killed_anywhere_in_its_queue() {
    everywhere(|moo| {
        let code = "
            $state = {};
            fork (0) for i in ({1, 3, 5}) kill_task($state[i]); endfor endfork
            for i in [1..5]
              fork id (0) $log = {@$log, i}; endfork
              $state = {@$state, id};
            endfor";
        moo.eval(code);
        moo.settle();
        assert_eq!(moo.log(), "{2, 4}");
    });
}

#[test]
fn the_task_limit_covers_forks_and_suspensions() {
    everywhere(|moo| {
        moo.option("queued_task_limit", "2");
        let fill = "n = 0; try while (n < 9) fork (99) endfork n = n + 1; endwhile except (E_QUOTA) endtry return {n, `suspend(0) ! ANY'};";
        assert_eq!(moo.eval_as(ALICE, fill), "{2, E_QUOTA}");
        moo.eval(r#"add_property(#3, "queued_task_limit", 4, {#1, ""});"#);
        assert_eq!(moo.eval_as(BOB, fill), "{4, E_QUOTA}");
        assert_eq!(
            moo.eval_as(ALICE, "kill_task(queued_tasks()[1][1]); return {suspend(0), queue_info(#2)};"),
            "{0, 1}"
        );
    });
}

#[test]
fn limits_follow_the_options_and_refresh_after_suspending() {
    everywhere(|moo| {
        moo.eval(r#"for o in ({{"fg_ticks", 9000}, {"bg_ticks", 4000}, {"bg_seconds", 500}}) add_property(#5, o[1], o[2], {#1, "r"}); endfor"#);
        let code = "a = ticks_left(); for i in [1..999] endfor suspend(0); return {a / 100, ticks_left() / 100, seconds_left() > 400};";
        assert_eq!(moo.eval(code), "{89, 39, 1}");
    });
}

#[test]
fn yin_yields_only_when_ticks_are_short() {
    everywhere(|moo| {
        let code = "
            fork (0) $log = 1; endfork
            yin(0, 1000);
            before = $log;
            while (ticks_left() > 900) endwhile
            yin(0, 1000);
            return {before, $log, ticks_left() > 10000, `yin(-1) ! ANY', `yin(0, 10 ^ 9) ! ANY'};";
        assert_eq!(moo.eval(code), "{{}, 1, 1, E_INVARG, E_INVARG}");
    });
}

#[test]
fn handlers_see_failures_and_decide_whether_they_are_shown() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb("#4:fail", "$state = task_id(); raise(E_PERM, argstr, 7);");
        moo.verb("#4:spin", "while (1) endwhile");
        moo.verb(
            "#0:handle_uncaught_error",
            r#"$log = {@args[1..3], player, $state == task_id()}; return args[2] == "quiet" || args[9];"#,
        );
        moo.verb("#0:handle_task_timeout", "$log = args[1]; suspend(0);");
        assert!(moo.send(alice, "fail quiet").is_empty());
        assert_eq!(moo.log(), r#"{E_PERM, "quiet", 7, #2, 1}"#);
        let shown = moo.send(alice, "fail loud");
        assert!(shown[0].starts_with("#0:handle_uncaught_error") && shown[2].ends_with("loud"), "{shown:?}");
        assert!(moo.send(alice, "spin").is_empty());
        assert_eq!(moo.log(), r#""ticks""#);
    });
}

#[test]
fn a_command_does_not_wait_behind_another_players_storm() {
    everywhere(|moo| {
        let bob = moo.log_in(BOB);
        moo.verb("#4:count", "notify(player, tostr($state));");
        moo.eval("$state = 0;");
        for _ in 0..4 {
            moo.eval_as(ALICE, "for i in [1..2500] fork (0) while (1) $state = $state + 1; suspend(0); endwhile endfork endfor");
        }
        for round in 0..20 {
            (0..round * 50).for_each(|_| moo.step());
            let before: i64 = moo.eval("return $state;").parse().unwrap();
            moo.type_ahead(bob, "count");
            moo.run_until(|moo| moo.recorder().output.contains_key(&bob));
            let seen: i64 = moo.output(bob)[0].parse().unwrap();
            assert!(seen - before <= 1, "{before} then {seen}");
        }
        moo.option("fg_ticks", "100000");
        assert_eq!(moo.eval("all = queued_tasks(); for t in (all) kill_task(t[1]); endfor return {length(all), queued_tasks()};"), "{10000, {}}");
    });
}

#[test]
fn nothing_runs_after_a_shutdown_is_asked_for() {
    everywhere(|moo| {
        moo.eval(r#"fork (0) shutdown("Bye"); endfork fork (0) $log = 1; endfork"#);
        (0..3).for_each(|_| moo.step());
        assert_eq!(moo.recorder().shutdown.as_deref(), Some("shutdown() called by Wizard (#1): Bye"));
        assert_eq!(moo.log(), "{}");
    });
}

#[test]
fn resume_cannot_replace_the_result_of_a_small_sort() {
    in_both_tiers(|moo| {
        moo.eval(
            r#"fork sorter (0) sorted = sort({2, 1}); $log = {@$log, sorted}; endfork
               fork (0) $log = {@$log, `resume(sorter, "woken") ! ANY'}; endfork"#,
        );
        moo.settle();
        assert_eq!(moo.log(), "{E_INVARG, {1, 2}}");
    });
}
