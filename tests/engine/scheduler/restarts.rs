//! Each kind of waiting task comes back from a dump as what it was.

use stampede_test_support::*;

use super::calls::add_note_verb;

#[test]
fn pending_calls_keep_their_kind_order_and_time() {
    everywhere(|moo| {
        add_note_verb(moo);
        moo.verb(
            "#4:depth",
            "try return this:depth(args[1] + 1); except (E_MAXREC) $log = {args[1], caller_perms()}; endtry",
        );
        let code = r#"
            $state = {after_idle(#4, "note", {"idle 1"}), after_idle(#4, "note", {"idle 2"}),
                      after(60 * 365 * 86400 * 1000, #4, "note", {"decades"}), spawn(#4, "depth", {1}, {{"max_stack_depth", 1}})};"#;
        moo.eval_as(ALICE, code);
        let describe = "all = {}; for id in (after_info()) all = {@all, id, after_info(id)}; endfor return {all, queued_tasks()[$][1..9]};";
        let before = moo.eval_as(ALICE, describe);
        moo.restart();
        assert_eq!(moo.eval_as(ALICE, describe), before);
        moo.settle();
        assert_eq!(moo.log(), r#"{1, #2, "idle 1", "idle 2"}"#);
        assert_eq!(moo.eval("return (queued_tasks()[1][2] - time() + 100) / (365 * 86400);"), "60");
    });
}

#[test]
fn a_call_is_saved_as_a_fork_that_needs_no_trailer() {
    everywhere(|moo| {
        moo.verb("#4:probe", "$log = {args, caller, caller_perms(), player, argstr, dobj};");
        moo.eval_as(ALICE, r#"after(0, #4, "probe", {1, {2}});"#);
        let bytes = moo.dump();
        moo.restart_from(|| {
            let mut dump =
                stampede_store::load_bytes(&bytes, "test.db".as_ref(), &Default::default()).unwrap();
            dump.waiting.tasks.iter_mut().for_each(|task| task.extras = None);
            dump
        });
        assert_eq!(moo.eval_as(ALICE, "return {after_info(), length(queued_tasks())};"), "{{}, 1}");
        moo.settle();
        assert_eq!(moo.log(), r#"{{1, {2}}, #-1, #2, #2, "", #-1}"#);
    });
}

#[test]
fn a_started_task_keeps_its_locals_depth_and_slicing() {
    everywhere(|moo| {
        moo.verb("#4:dive", "try return this:dive(args[1] + 1); except (E_MAXREC) return args[1]; endtry");
        moo.verb(
            "#4:count",
            r#"set_task_local("plain"); set_task_local({"key"}, 7); total = 0;
               for i in [1..100000] total = total + 1; endfor
               suspend(0);
               for i in [1..100000] total = total + 1; endfor
               $log = {total, task_local(), task_local({"key"}), this:dive(2)};"#,
        );
        moo.eval(r#"spawn(#4, "count", {}, {{"time_sliced", 1}, {"max_stack_depth", 70}});"#);
        let mut restarts = 0;
        while moo.eval("return queued_tasks();") != "{}" {
            moo.restart();
            moo.step();
            restarts += 1;
        }
        assert!(restarts > 10);
        assert_eq!(moo.log(), r#"{200000, "plain", 7, 70}"#);
    });
}

#[test]
fn a_reader_is_interrupted_and_its_player_disconnected() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.verb("#0:user_disconnected", "$log = {@$log, args};");
        moo.verb(
            "#4:ask",
            r#"set_task_local(1, "kept"); result = `read() ! ANY'; $log = {@$log, result, task_local(1)};"#,
        );
        moo.send(alice, "ask");
        moo.restart();
        moo.engine.start();
        moo.settle();
        // LambdaMOO forgets its readers.
        assert_eq!(moo.log(), moo.engine.vm.dialect().pick("{{#2}}", r#"{{#2}, E_INTRPT, "kept"}"#));
    });
}

#[test]
fn a_task_in_code_that_an_old_server_would_compile_differently_is_kept_from_it() {
    everywhere(|moo| {
        moo.verb("#4:plain", "suspend();");
        moo.verb("#4:modern", "suspend(); fork (0) after_info(); endfork");
        moo.eval(r#"spawn(#4, "plain"); spawn(#4, "modern"); suspend(0);"#);
        assert!(moo.restart().contains("\n1 suspended tasks\n"));
        assert_eq!(moo.eval("return length(queued_tasks());"), "2");
    });
}

/// What `#4:probe(5, "a")` logs when each of its suspensions gives 9, with or without restarts at each.
fn logged_by(moo: &mut Moo, flags: &str, code: &str, restarts: usize) -> String {
    moo.verb("#4:probe", code);
    moo.eval(&format!(
        r#"set_verb_info(#4, "probe", {{#1, "{flags}", "probe"}}); fork (0) #4:probe(5, "a"); endfork"#
    ));
    while moo.eval("return queued_tasks();") != "{}" {
        (0..restarts).for_each(|_| drop(moo.restart()));
        moo.eval("for task in (queued_tasks()) `resume(task[1], 9) ! E_INVARG'; endfor");
        moo.step();
    }
    moo.eval(r#"delete_verb(#4, "probe");"#);
    moo.log()
}

#[test]
fn a_list_that_is_part_built_comes_back_whatever_it_was_built_from() {
    const VALUES: &str = "a = {1, 2}; b = {2, 1, 2}; x = 2; none = {}; bad = 3;";
    let cases = [
        ("rxd", "$log = {@a, x, @b, suspend()};", "{1, 2, 2, 2, 1, 2, 9}"),
        ("rxd", "$log = {@a, x, @b, suspend(), x, a};", "{1, 2, 2, 2, 1, 2, 9, 2, {1, 2}}"),
        ("rxd", "$log = {@a, @a, @none, @a, suspend()};", "{1, 2, 1, 2, 1, 2, 9}"),
        ("rxd", "$log = {@b, a, @a, x, x, suspend()};", "{2, 1, 2, {1, 2}, 1, 2, 2, 2, 9}"),
        ("rxd", "$log = {@a, @b, {@a, suspend()}};", "{1, 2, 2, 1, 2, {1, 2, 9}}"),
        ("rxd", "$log = {@a, @b, {@b, @a, suspend()}, suspend()};", "{1, 2, 2, 1, 2, {2, 1, 2, 1, 2, 9}, 9}"),
        ("rxd", "$log = {@args, this, player, INT, args[1 + !suspend()]};", r#"{5, "a", #4, #1, 0, 5}"#),
        ("rxd", "z = -1.0 * 0.0; $log = {@{x}, 0.0, @{z}, suspend()};", "{2, 0.0, -0.0, 9}"),
        ("rxd", "$log = {x, x = 7, x, suspend(), x};", "{2, 7, 7, 9, 7}"),
        ("rxd", "$log = max(x, length(b), suspend());", "9"),
        ("rx", "$log = {{@a, @bad, x, suspend()}, {@bad, suspend()}};", "{E_TYPE, E_TYPE}"),
        ("rx", "$log = {{1, @bad, @b, suspend()}, bad, b};", "{E_TYPE, 3, {2, 1, 2}}"),
    ];
    everywhere(|moo| {
        for (flags, code, expected) in cases {
            for restarts in [0, 2] {
                assert_eq!(logged_by(moo, flags, &format!("{VALUES} {code}"), restarts), expected, "{code}");
            }
        }
    });
}

#[test]
fn predefined_variables_keep_what_was_assigned_before_a_fork() {
    everywhere(|moo| {
        moo.verb("#4:inherit", "return {player, caller, argstr, dobj};");
        let code = r#"this = #3; player = #2; INT = "i"; argstr = "said"; dobj = {1}; verb = 4; caller = 5; args = 6;
                      fork (0)
                        suspend();
                        $log = {this, player, INT, verb, caller, args, #4:inherit(), `unset ! ANY'};
                      endfork"#;
        for restarts in [0, 2] {
            assert_eq!(
                logged_by(moo, "rxd", code, restarts),
                r#"{#3, #2, "i", 4, 5, 6, {#2, #4, "said", {1}}, E_VARNF}"#
            );
        }
    });
}

#[test]
fn a_variable_with_a_types_name_comes_back_from_the_stack() {
    let cases = [
        ("num = 100; fork (0) $log = num + suspend(); endfork", "109"),
        (r#"str = "no. "; fork (0) $log = str + tostr(suspend()); endfork"#, r#""no. 9""#),
        ("list = {1}; fork (0) $log = {@list, suspend(), INT}; endfork", "{1, 9, 0}"),
    ];
    everywhere(|moo| {
        for (code, expected) in cases {
            // The first restart finds the fork unstarted, and so keeps only its body.
            moo.eval(code);
            moo.restart();
            moo.settle();
            moo.restart();
            moo.eval("resume(queued_tasks()[1][1], 9);");
            moo.settle();
            assert_eq!(moo.log(), expected, "{code}");
        }
    });
}

#[test]
fn a_finally_block_entered_by_a_break_keeps_what_the_break_saves_from_being_overwritten() {
    let code = "a = {1}; b = {2}; x = {3};
                while (1) try break; finally y = {length(x), @a, @b, suspend()}; endtry a = b = x = 2; endwhile
                $log = {a, b, x, y};";
    everywhere(|moo| {
        for restarts in [0, 2] {
            assert_eq!(logged_by(moo, "rxd", code, restarts), "{{1}, {2}, {3}, {1, 1, 2, 9}}");
        }
    });
}

/// Restarts from a dump in which each `from` has been changed to its `to`.
fn restart_edited(moo: &mut Moo, edits: &[(&str, &str)]) {
    let mut text = String::from_utf8(moo.dump()).unwrap();
    for (from, to) in edits {
        assert!(text.contains(from), "no {from:?} in the dump");
        text = text.replace(from, to);
    }
    moo.restart_from(|| {
        stampede_store::load_bytes(text.as_bytes(), "test.db".as_ref(), &Default::default()).unwrap()
    });
}

#[test]
fn a_predefined_variable_that_was_saved_unset_stays_unset() {
    let edits = [
        ("\nargstr\n2\n\n", "\nargstr\n6\n"),
        ("\ndobj\n1\n-1\n", "\ndobj\n6\n"),
        ("\nverb\n2\n\n", "\nverb\n6\n"),
        ("\nOBJ\n0\n1\n", "\nOBJ\n6\n"),
    ];
    everywhere(|moo| {
        moo.eval("fork (0) suspend(); $log = {`argstr ! ANY', `verb ! ANY', `OBJ ! ANY', iobj}; endfork");
        restart_edited(moo, &edits);
        for _ in 0..2 {
            let saved = moo.restart();
            assert!(edits.iter().all(|(_, unset)| saved.contains(unset)), "{saved}");
            moo.settle();
        }
        moo.eval("resume(queued_tasks()[1][1]);");
        moo.settle();
        assert_eq!(moo.log(), "{E_VARNF, E_VARNF, E_VARNF, #-1}");
    });
}

#[test]
fn a_stack_that_contradicts_its_variables_is_believed() {
    everywhere(|moo| {
        moo.eval(r#"fork (0) x = "old"; l = {x, suspend()}; $log = {l, x}; endfork"#);
        moo.settle();
        restart_edited(moo, &[("\nx\n2\nold\n", "\nx\n2\nnew\n")]);
        moo.restart();
        moo.eval("resume(queued_tasks()[1][1], 9);");
        moo.settle();
        assert_eq!(moo.log(), r#"{{"old", 9}, "new"}"#);
    });
}

#[test]
fn a_task_paused_on_entering_a_verb_can_be_saved_twice() {
    everywhere(|moo| {
        moo.verb("#4:sum", "return args[1] ? this:sum(args[1] - 1) + this:sum(args[1] - 1) | 1;");
        moo.verb("#4:count", "$log = this:sum(13);");
        moo.eval(r#"spawn(#4, "count", {}, {{"time_sliced", 1}});"#);
        let mut turns = 0;
        while moo.eval("return queued_tasks();") != "{}" {
            moo.restart();
            moo.restart();
            moo.step();
            turns += 1;
        }
        assert!(turns > 2);
        assert_eq!(moo.log(), "8192");
    });
}
