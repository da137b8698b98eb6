//! `after()`, `after_idle()`, `spawn()` and keyed task-local values.

use stampede_test_support::*;

pub fn add_note_verb(moo: &mut Moo) {
    moo.verb("#4:note", "$log = {@$log, @args};");
}

#[test]
fn timers_fire_once_earliest_first_among_forks() {
    everywhere(|moo| {
        add_note_verb(moo);
        moo.eval(
            r#"after(3600000, #4, "note", {"never"});
               after(0, #4, "note", {1});
               fork (0) #4:note(2); endfork
               spawn(#4, "note", {3});
               after(0.0, #4, "note", {4});
               after(20.5, #4, "note", {5});"#,
        );
        moo.run_until(|moo| moo.eval("return length(queued_tasks());") == "1");
        assert_eq!(moo.log(), "{1, 2, 3, 4, 5}");
    });
}

#[test]
fn a_call_comes_from_the_verb_that_asked_for_it() {
    everywhere(|moo| {
        moo.verb("#4:probe", "$log = {@$log, {caller, caller_perms(), player, callers(1), task_id() == $state, ticks_left() < 30000}};");
        moo.verb("#3:ask", "set_task_perms(#2);\n$state = call_function(@args, #4, \"probe\");");
        for form in [r#""after", 0"#, r#""after_idle""#, r#""spawn""#] {
            moo.eval_as(BOB, &format!("#3:ask({form});"));
            moo.settle();
            assert_eq!(moo.log(), r#"{{#3, #2, #3, {{#3, "ask", #2, #3, #3, 2}}, 1, 1}}"#);
        }
    });
}

#[test]
fn idle_calls_wait_until_nothing_is_ready() {
    everywhere(|moo| {
        add_note_verb(moo);
        moo.verb(
            "#4:first",
            r#"#4:note("idle 1"); after_idle(#4, "note", {"idle 3"}); fork (0) #4:note("fork"); endfork"#,
        );
        moo.eval(r#"after_idle(#4, "first"); after_idle(#4, "note", {"idle 2"});"#);
        moo.eval_as(ALICE, r#"for i in [1..3] suspend(0); #4:note(i); endfor"#);
        moo.settle();
        assert_eq!(moo.log(), r#"{1, 2, 3, "idle 1", "fork", "idle 2", "idle 3"}"#);
    });
}

#[test]
fn only_the_callers_pending_calls_are_listed_and_cancelled() {
    everywhere(|moo| {
        add_note_verb(moo);
        let code = r#"
            late = after(9000000, #4, "note", {1});
            soon = after(8000000, #4, "note", {2});
            idle = after_idle(#4, "note", {1});
            spawned = spawn(#4, "note");
            fork forked (99) endfork
            $state = late;
            return {after_info() == {idle, soon, late}, after_info(soon), after_info(idle)[2], `after_info(forked) ! ANY',
                    after_cancel(spawned), after_cancel(forked), after_cancel(#4, "NOTE", {3}), after_cancel(#4, "note", {1}),
                    after_cancel(#4, "note"), after_info() == {late}, after_cancel(soon)};"#;
        assert_eq!(
            moo.eval_as(ALICE, code),
            r#"{1, {{#4, "note", {2}}, "timer"}, "idle", E_INVARG, 0, 0, 0, 1, 1, 1, 0}"#
        );
        let meddle = r#"return {after_info(), `after_info($state) ! ANY', after_cancel($state), after_cancel(#4, "note")};"#;
        assert_eq!([moo.eval_as(BOB, meddle), moo.eval(meddle)], ["{{}, E_INVARG, 0, 0}"; 2]);
        assert_eq!(moo.eval("return queued_tasks()[$][5..9];"), r#"{#2, #4, "note", 1, #4}"#);
        assert_eq!(moo.eval("return kill_task($state);"), "0");
    });
}

#[test]
fn cancelling_by_target_takes_the_first_due_of_those_that_match() {
    everywhere(|moo| {
        let mut random = fastrand::Rng::with_seed(1);
        // Minutes from now, the argument and the task's id.
        let mut pending: Vec<(u32, u8, String)> = Vec::new();
        for _ in 0..200 {
            let number = random.u8(..5);
            let args = format!(r#"{{{number}, "{}"}}"#, if random.bool() { "text" } else { "TEXT" });
            if random.u8(..5) < 3 {
                let minutes = random.u32(60..70);
                let id = moo.eval(&format!(r#"return after({minutes} * 60000, #4, "note", {args});"#));
                pending.insert(pending.partition_point(|call| call.0 <= minutes), (minutes, number, id));
            } else {
                let first = pending.iter().position(|call| number == 0 || call.1 == number);
                let narrowed = if number == 0 { String::new() } else { format!(", {args}") };
                let cancelled = moo.eval(&format!(r#"return after_cancel(#4, "NOTE"{narrowed});"#));
                assert_eq!(cancelled == "1", first.map(|at| pending.remove(at)).is_some());
            }
            let ids: Vec<&str> = pending.iter().map(|call| call.2.as_str()).collect();
            assert_eq!(moo.eval("return after_info();"), format!("{{{}}}", ids.join(", ")));
        }
    });
}

#[test]
fn bad_requests_raise_at_the_call() {
    everywhere(|moo| {
        add_note_verb(moo);
        let cases = [
            (r#"after(-1, #4, "note")"#, "E_INVARG"),
            (r#"after(-0.001, #4, "note")"#, "E_INVARG"),
            (r#"after(1, #99, "note")"#, "E_INVIND"),
            (r#"after_idle("x", "note")"#, "E_TYPE"),
            (r#"after_cancel(#4)"#, "E_TYPE"),
            (r#"spawn(#4, "missing")"#, "E_VERBNF"),
            (r#"spawn(#4, "note", {}, {{"time_sliced", 1}})"#, "E_PERM"),
            (r#"spawn(#4, "note", {}, {{"max_stack_depth", 51}})"#, "E_PERM"),
            (r#"spawn(#4, "note", {}, {{"max_stack_depth", 0}})"#, "E_INVARG"),
            (r#"spawn(#4, "note", {}, {{"max_stack_depth", "9"}})"#, "E_TYPE"),
            (r#"spawn(#4, "note", {}, {{"colour", 1}})"#, "E_INVARG"),
            (r#"spawn(#4, "note", {}, {{"time_sliced"}})"#, "E_INVARG"),
            (r#"spawn(#4, "note", {}, 7)"#, "E_TYPE"),
        ];
        for (call, error) in cases {
            assert_eq!(moo.eval_as(ALICE, &format!("return `{call} ! ANY';")), error, "{call}");
        }
        moo.option("queued_task_limit", "1");
        let code = r#"after(1e300, #4, "note"); return {`after(1, #4, "note") ! ANY', `after_idle(#4, "note") ! ANY', `spawn(#4, "note") ! ANY'};"#;
        assert_eq!(moo.eval_as(ALICE, code), "{E_QUOTA, E_QUOTA, E_QUOTA}");
    });
}

#[test]
fn a_call_that_fails_reaches_the_handler() {
    everywhere(|moo| {
        moo.verb("#0:handle_uncaught_error", "$log = {@$log, args[1], player}; return 1;");
        moo.verb("#4:fail", "raise(E_DIV);");
        moo.eval_as(ALICE, r#"after(0, #4, "missing"); spawn(#4, "fail"); after_idle(#4, "fail");"#);
        moo.settle();
        assert_eq!(moo.log(), "{E_VERBNF, #2, E_DIV, #2, E_DIV, #2}");
    });
}

#[test]
fn a_spawned_task_keeps_its_own_depth() {
    everywhere(|moo| {
        moo.verb("#4:dive", "if (args[1] == 2) suspend(0); endif\ntry this:dive(args[1] + 1); except (E_MAXREC) $log = {@$log, args[1]}; endtry");
        for (who, options) in
            [(ALICE, "{}"), (ALICE, r#"{{"max_stack_depth", 7}}"#), (WIZARD, r#"{{"MAX_stack_depth", 900}}"#)]
        {
            moo.eval_as(who, &format!(r#"spawn(#4, "dive", {{1}}, {options});"#));
            moo.settle();
        }
        assert_eq!(moo.log(), "{50, 7, 900}");
    });
}

#[test]
fn time_sliced_loops_interleave_and_let_commands_through() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb(
            "#4:chant",
            "while (1) if (!$log || $log[$] != args[1]) $log = {@$log, args[1]}; endif endwhile",
        );
        moo.verb("#4:ping", r#"notify(player, "pong");"#);
        moo.eval(r#"for word in ({"Hi", "Ho"}) spawn(#4, "chant", {word}, {{"time_sliced", 1}}); endfor"#);
        (0..6).for_each(|_| moo.step());
        assert_eq!(moo.log(), r#"{"Hi", "Ho", "Hi", "Ho", "Hi", "Ho"}"#);
        moo.type_ahead(alice, "ping");
        (0..2).for_each(|_| moo.step());
        assert_eq!(moo.output(alice), ["pong"]);
        assert_eq!(
            moo.eval("for t in (queued_tasks()) kill_task(t[1]); endfor return queued_tasks();"),
            "{}"
        );
    });
}

#[test]
fn a_time_sliced_task_outlives_its_seconds_but_its_forks_do_not_inherit_that() {
    in_both_tiers(|moo| {
        moo.verb("#0:handle_task_timeout", "$log = {@$log, args[1]}; return 1;");
        moo.verb("#4:work", r#"fork (0) while (1) endwhile endfork while (!$log) match("aaaa", "a*b"); endwhile $log = {@$log, "done"};"#);
        moo.option("bg_ticks", "1000000000000");
        moo.option("bg_seconds", "1");
        moo.eval(r#"spawn(#4, "work", {}, ["time_sliced" -> true]);"#);
        moo.settle();
        assert_eq!(moo.log(), r#"{"seconds", "done"}"#);
    });
}

#[test]
fn keyed_locals_take_any_key_and_stay_with_their_task() {
    everywhere(|moo| {
        let code = r#"
            keys = {1, 1.0, #1, "1", {1}, {{1}}, {}, E_PERM, {"a", 0.0}};
            for i in [1..length(keys)] set_task_local(keys[i], i); endfor
            set_task_local({"A", -0.0}, "replaced");
            fork (0) $log = `task_local(1) ! ANY'; endfork
            suspend(0);
            found = {};
            for key in (keys) found = {@found, task_local(key)}; endfor
            return {found, `task_local(2) ! ANY', $log, `task_local() ! ANY'};"#;
        assert_eq!(
            moo.eval_as(ALICE, code),
            r#"{{1, 2, 3, 4, 5, 6, 7, 8, "replaced"}, E_RANGE, E_RANGE, E_PERM}"#
        );
        assert_eq!(
            moo.eval("set_task_local(5); set_task_local(5, 6); return {task_local(), task_local(5)};"),
            "{5, 6}"
        );
    });
}
