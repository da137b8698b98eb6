//! `$server_options.suspend_blocking_builtins`, for hashes and files.

use std::fs;
use std::time::Duration;

use stampede_connections::Event;
use stampede_engine::Confinement;
use stampede_test_support::*;

const OPTION: &str = "suspend_blocking_builtins";
const CHECK_PASSWORD: &str = r#"
    if (args)
      if (crypt(args[2], "ab") == crypt("right", "ab")) return toobj(args[1]); endif
      notify(player, "Wrong.");
    endif"#;

/// The operator's own first turn never suspends for the option.
fn eval(moo: &mut Moo, code: &str) -> String {
    moo.eval(&format!("suspend(0); {code}"))
}

fn with_files(moo: &mut Moo) -> Scratch {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("files")).unwrap();
    moo.engine.host.directories.files = Confinement::to(scratch.path("files"));
    moo.option(OPTION, "1");
    scratch
}

fn set_login(moo: &mut Moo, code: &str) {
    moo.option(OPTION, "1");
    moo.verb("#0:user_*", "$log = {@$log, {verb, @args}};");
    assert_eq!(
        moo.eval(&format!(r#"return set_verb_code(#0, "do_login_command", {{{}}});"#, quoted(code))),
        "{}"
    );
}

/// Runs until nothing is ready or at work.
fn finish(moo: &mut Moo) {
    moo.step();
    moo.run_until(|moo| moo.engine.host.jobs.is_empty() && moo.engine.next_wakeup() != Some(Duration::ZERO));
}

/// Whether another task runs during the call.
fn suspends(moo: &mut Moo, setup: &str, call: &str) -> bool {
    let code = format!(
        "{setup} $state = 0; fork t (0) $state = 1; endfork {call}; ran = $state; suspend(0); return ran;"
    );
    eval(moo, &code) == "1"
}

#[test]
fn they_suspend_only_where_asked_to() {
    in_both_tiers(|moo| {
        let _scratch = with_files(moo);
        for call in [
            r#"crypt("a")"#,
            r#"argon2("a", "saltsalt", 1, 8)"#,
            r#"argon2_verify("", "")"#,
            r#"file_list("")"#,
        ] {
            moo.option(OPTION, "0");
            assert!(!suspends(moo, "", call), "{call}");
            moo.option(OPTION, "1");
            assert!(suspends(moo, "", call), "{call}");
            assert!(!suspends(moo, "set_thread_mode(0);", call), "{call}");
        }
    });
}

#[test]
fn results_and_errors_are_the_same_either_way() {
    const CALLS: &[&str] = &[
        r#"crypt("secret", "ab")"#,
        r#"crypt("secret", "$2y$04$KRGxLBS0Lxe3KBCwKxOzLe")"#,
        r#"crypt("secret", "$2y$31$KRGxLBS0Lxe3KBCwKxOzLe")"#,
        r#"crypt("secret", "$2y$04$short")"#,
        r#"argon2("secret", "salt")"#,
        r#"argon2_verify(argon2("secret", "saltsalt", 1, 8), "secret")"#,
        r#"file_open("missing", "r-tn")"#,
        r#"file_open("../out", "bad")"#,
        r#"file_open("notes", "bad")"#,
        r#"file_mkdir("folder")"#,
        r#"file_mkdir("folder")"#,
        r#"file_open("folder/notes", "w+tn")"#,
        r#"file_open("second", "w+tn")"#,
        r#"{file_writeline(1, "one"), file_write(1, "two"), file_flush(1), file_tell(1)}"#,
        r#"file_write(1, "")"#,
        r#"{file_readlines(1, 1, 5), file_readline(1), file_read(1, 9), file_eof(1)}"#,
        "file_readline(1)",
        r#"file_seek(1, -1, "SEEK_SET")"#,
        r#"{file_grep(1, "O", 1), file_count_lines(1), file_size(1), file_type("folder")}"#,
        r#"{file_chmod("folder/notes", "600"), file_list("folder", 1)}"#,
        r#"file_rename("missing", "other")"#,
        r#"file_rmdir("folder")"#,
        "{file_close(1), file_handles()}",
        "file_close(1)",
        r#"{file_remove("folder/notes"), file_rmdir("folder"), file_list("")}"#,
    ];
    in_both_tiers(|moo| {
        let _scratch = with_files(moo);
        moo.option("file_io_max_files", "1");
        let [off, on] = ["0", "1"].map(|setting| {
            moo.option(OPTION, setting);
            let attempt = |call| eval(moo, &format!("try return {call}; except e (ANY) return e; endtry"));
            CALLS.iter().map(attempt).collect::<Vec<_>>()
        });
        assert_eq!(off, on);
        assert!(on[6].starts_with(r#"{E_FILE, "No such file or directory", "file_open""#), "{}", on[6]);
    });
}

#[test]
fn a_result_that_is_too_big_is_refused_the_same_way() {
    in_both_tiers(|moo| {
        let scratch = with_files(moo);
        scratch.write("files/long", "x".repeat(5000));
        scratch.write("files/many", "x\n".repeat(5000));
        moo.option("max_string_concat", "2000");
        moo.option("max_list_value_bytes", "2000");
        for call in [
            r#"file_readline(file_open("long", "r-tn"))"#,
            r#"file_readlines(file_open("many", "r-tn"), 1, 5000)"#,
        ] {
            for (is_catchable, expected) in [("0", "ran out of seconds"), ("1", "E_QUOTA")] {
                moo.option("max_concat_catchable", is_catchable);
                let result = eval(moo, &format!("return `{call} ! ANY';"));
                assert!(result.contains(expected), "{result}");
            }
        }
    });
}

#[test]
fn a_loop_that_hashes_goes_on_when_the_option_changes() {
    everywhere(|moo| {
        moo.option(OPTION, "0");
        moo.verb("#4:digest", r#"return crypt(args[1], "ab")[3..$];"#);
        let chain = |from| {
            format!(
                r#"s = ""; for i in [1..20] $server_options.{OPTION} = i > {from}; s = #4:digest(s); endfor return s;"#
            )
        };
        assert_eq!(eval(moo, &chain(20)), eval(moo, &chain(10)));
    });
}

#[test]
fn many_hashes_at_once_neither_fail_nor_fill_the_pool() {
    in_both_tiers(|moo| {
        moo.option(OPTION, "1");
        for who in [WIZARD, ALICE] {
            moo.eval_as(
                who,
                r#"for i in [1..60] fork (0) crypt("a"); sort({i}); $log = {@$log, i}; endfork endfor"#,
            );
            finish(moo);
            assert_eq!(moo.eval("count = length($log); $log = {}; return count;"), "60");
        }
    });
}

#[test]
fn writes_keep_their_order_through_a_kill_a_close_and_a_call_that_does_not_suspend() {
    in_both_tiers(|moo| {
        let scratch = with_files(moo);
        let code = r#"
            f = file_open("log", "w-tn");
            writers = {};
            for i in [1..100]
              fork writer (0) file_writeline(f, tostr(i)); endfork
              writers = {@writers, writer};
            endfor
            fork (0) file_close(f); endfork
            suspend(0);
            set_thread_mode(0);
            for writer in (writers) `kill_task(writer) ! E_INVARG'; endfor
            return {file_handles(), file_count_lines(file_open("log", "r-tn"))};"#;
        assert_eq!(eval(moo, code), "{{}, 100}");
        assert!(scratch.read("files/log").lines().eq((1..=100).map(|line| line.to_string())));
    });
}

#[test]
fn files_being_opened_count_against_the_limit_until_their_task_is_killed() {
    in_both_tiers(|moo| {
        let _scratch = with_files(moo);
        moo.option("file_io_max_files", "1");
        let code = r#"
            fork opener (0) file_open("first", "w-tn"); endfork
            suspend(0);
            set_thread_mode(0);
            refused = `file_open("second", "w-tn") ! ANY';
            kill_task(opener);
            return {refused, file_open("second", "w-tn"), file_handles()};"#;
        assert_eq!(eval(moo, code), "{E_QUOTA, 1, {1}}");
        finish(moo);
        assert_eq!(moo.eval("return file_handles();"), "{1}");
    });
}

#[test]
fn a_task_whose_job_is_over_cannot_be_resumed_and_is_saved_as_interrupted() {
    in_both_tiers(|moo| {
        moo.option(OPTION, "1");
        moo.eval(r#"fork t (0) $log = `crypt("a") ! ANY'; endfork $state = t;"#);
        moo.step();
        // Alice takes the turn in which the job's end is noticed.
        while moo.engine.next_wakeup().is_none_or(|wait| !wait.is_zero()) {
            moo.skip_waiting();
        }
        moo.engine.host.tasks.line_up(ALICE);
        moo.step();
        assert!(moo.engine.host.jobs.is_empty());
        assert_eq!(moo.eval(r#"return `resume($state, "forged") ! ANY';"#), "E_INVARG");
        moo.restart();
        moo.settle();
        assert_eq!(moo.log(), "E_INTRPT");
    });
}

#[test]
fn a_login_waits_for_its_hash_and_its_next_line_for_the_login() {
    everywhere(|moo| {
        set_login(moo, CHECK_PASSWORD);
        moo.verb("#4:wave", r#"notify(player, "You wave.");"#);
        let id = moo.connect_to(PORT);
        moo.type_ahead(id, "#2 wrong\n#2 right\nwave");
        moo.step();
        assert!(!moo.engine.host.offloads.is_empty());
        finish(moo);
        assert_eq!(moo.output(id), ["Wrong.", "*** Connected ***", "You wave."]);
        assert_eq!(moo.log(), r#"{{"user_connected", #2}}"#);
    });
}

#[test]
fn only_a_player_that_the_login_made_is_announced_as_created() {
    everywhere(|moo| {
        let code = r#"if (args) if (args[1] == "new") set_player_flag(create(#-1), 1); endif crypt("a"); return max_object(); endif"#;
        set_login(moo, code);
        let id = moo.connect_to(PORT);
        moo.type_ahead(id, "new");
        finish(moo);
        let id = moo.connect_to(PORT);
        moo.type_ahead(id, "old");
        moo.step();
        moo.eval("set_player_flag(create(#-1), 1);");
        finish(moo);
        assert_eq!(moo.log(), r#"{{"user_created", #6}, {"user_connected", #7}}"#);
    });
}

#[test]
fn a_login_that_is_killed_fails_or_suspends_by_itself_lets_the_next_line_in() {
    everywhere(|moo| {
        let code = r#"if (args) $state = task_id(); crypt("a"); eval(argstr); return #2; endif"#;
        set_login(moo, code);
        let id = moo.connect_to(PORT);
        moo.type_ahead(id, "1;\nsuspend(0);\n1 / 0;");
        moo.step();
        moo.eval("kill_task($state);");
        finish(moo);
        assert!(moo.output(id).iter().any(|line| line.contains("Division by zero")));
        assert_eq!(moo.log(), "{}");
        moo.type_ahead(id, "1;");
        finish(moo);
        assert_eq!(moo.output(id), ["*** Connected ***"]);
    });
}

#[test]
fn a_client_that_leaves_during_its_hash_is_not_logged_in() {
    everywhere(|moo| {
        set_login(moo, CHECK_PASSWORD);
        let id = moo.connect_to(PORT);
        moo.type_ahead(id, "#2 right\n#3 right");
        moo.step();
        moo.deliver(Event::Ended(id));
        finish(moo);
        assert_eq!(moo.log(), r#"{{"user_client_disconnected", #-2}}"#);
        assert_eq!(moo.engine.host.queue_owners(), [0; 0]);
    });
}

#[test]
fn hooks_whose_answer_the_server_needs_do_not_suspend() {
    everywhere(|moo| {
        let alice = moo.log_in(ALICE);
        moo.option(OPTION, "1");
        moo.verb("#0:do_command handle_uncaught_error", r#"crypt("a"); return 0;"#);
        moo.verb("#0:user_disconnected", r#"crypt("a"); $log = {"left"};"#);
        moo.verb("#4:fail", "1 / 0;");
        assert!(moo.send(alice, "fail")[0].contains("Division by zero"));
        moo.eval("boot_player(#2);");
        moo.step();
        assert_eq!(moo.log(), r#"{"left"}"#);
    });
}

#[test]
fn what_the_server_does_after_a_hook_waits_for_its_end() {
    everywhere(|moo| {
        moo.option(OPTION, "1");
        moo.verb("#0:handle_signal checkpoint_started", r#"crypt("a"); return 7;"#);
        for hook in ["handle_signal", "checkpoint_started"] {
            assert_eq!(moo.engine.run_hook(hook, stampede_value::List::new()), Some(7_i64.into()));
        }
    });
}

#[test]
fn an_anonymous_object_outlives_a_blocking_call_in_its_recycle_verb() {
    in_both_tiers(|moo| {
        moo.option(OPTION, "1");
        moo.verb("#0:recycle", r#"crypt("a"); $log = {valid(this)};"#);
        moo.run("create(#0, 1);");
        moo.settle();
        assert_eq!(moo.log(), "{1}");
    });
}
