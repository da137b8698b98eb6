//! Each kind of waiting task comes back from a dump as what it was.

use crate::calls::add_note_verb;
use crate::support::*;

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
        let bytes = stampede_store::dump_to_bytes(&mut moo.vm).unwrap();
        let mut dump = stampede_store::load_bytes(&bytes, "test.db".as_ref(), &Default::default()).unwrap();
        dump.waiting.tasks.iter_mut().for_each(|task| task.extras = None);
        moo.vm = stampede::engine::boot_dump(dump, &Default::default(), Box::new(Recorder::default()));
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
        stampede_tasks::start(&mut moo.vm);
        moo.settle();
        // LambdaMOO forgets its readers.
        assert_eq!(moo.log(), moo.vm.dialect().pick("{{#2}}", r#"{{#2}, E_INTRPT, "kept"}"#));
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
