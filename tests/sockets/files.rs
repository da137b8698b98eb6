//! The file and SQLite built-ins, and the directory that confines them.

use std::fs;
use std::os::unix::fs::symlink;

use stampede_test_support::{CLASSIC, Client, Scratch, Server};

fn start() -> (Scratch, Server, Client) {
    let scratch = Scratch::new();
    fs::create_dir_all(scratch.path("data/inner")).unwrap();
    fs::create_dir(scratch.path("outside")).unwrap();
    scratch.write("outside/secret", "hidden\n");
    let server = scratch.start(&format!("{CLASSIC} -O --dialect toaststunt -i data"));
    let wizard = server.wizard();
    (scratch, server, wizard)
}

fn attempt(wizard: &mut Client, expression: &str) -> String {
    wizard.eval(&format!("return `{expression} ! ANY';"))
}

#[test]
fn text_is_written_at_once_and_read_back() {
    let (scratch, _server, mut wizard) = start();
    wizard.eval(r#"f = file_open("/notes", "w+tn"); for line in ({"one", "Two é", "three"}) file_writeline(f, line); endfor"#);
    assert_eq!(scratch.read("data/notes"), "one\nTwo é\nthree\n");
    for (expression, expected) in [
        ("file_readlines(1, 2, 9)", r#"{"Two é", "three"}"#),
        ("{file_tell(1), file_readline(1), file_eof(1)}", r#"{4, "Two é", 0}"#),
        (r#"{file_write(1, "T"), file_read(1, 99), file_eof(1)}"#, r#"{1, "hree", 1}"#),
        ("file_readline(1)", "E_FILE"),
        (r#"file_grep(1, "t", 1)"#, r#"{{"Two é", 2}, {"Three", 3}}"#),
        ("{file_count_lines(1), file_size(1), file_handles()}", "{3, 17, {1}}"),
        (r#"file_seek(1, -1, "SEEK_SET")"#, "E_FILE"),
        ("{file_close(1), file_handles()}", "{0, {}}"),
        ("file_tell(1)", "E_INVARG"),
        (r#"file_read(file_open("notes", "r-bn"), 5)"#, r#""one~0AT""#),
        (r#"file_write(1, "x")"#, "E_INVARG"),
    ] {
        assert_eq!(attempt(&mut wizard, expression), expected, "{expression}");
    }
}

#[test]
fn links_do_not_lead_out_of_the_directory() {
    let (scratch, _server, mut wizard) = start();
    for (target, link) in [
        ("../outside", "door"),
        ("../outside/secret", "peek"),
        ("../outside/new", "dangling"),
        ("inner", "alias"),
    ] {
        symlink(target, scratch.path("data").join(link)).unwrap();
    }
    for expression in [
        r#"file_open("../outside/secret", "r-tn")"#,
        r#"file_open("inner/../../outside/secret", "r-tn")"#,
        r#"file_open("door/secret", "r-tn")"#,
        r#"file_open("peek", "a-tn")"#,
        r#"file_open("dangling", "w-tn")"#,
        r#"file_list("door")"#,
        r#"file_size("peek")"#,
        r#"file_chmod("peek", "777")"#,
        r#"file_mkdir("door/made")"#,
        r#"file_remove("door/secret")"#,
        r#"file_rename("door/secret", "taken")"#,
        r#"file_rename("inner", "door/given")"#,
        r#"sqlite_open("door/made.db")"#,
    ] {
        assert_eq!(attempt(&mut wizard, expression), "E_INVARG", "{expression}");
    }
    assert_eq!(attempt(&mut wizard, r#"{file_mkdir("alias/made"), file_list("inner")}"#), r#"{0, {"made"}}"#);
    assert_eq!(attempt(&mut wizard, r#"file_remove("peek")"#), "0");
    assert_eq!(fs::read_dir(scratch.path("outside")).unwrap().count(), 1);
    assert_eq!(scratch.read("outside/secret"), "hidden\n");
}

#[test]
fn sql_names_no_file_outside_the_directory() {
    let (scratch, _server, mut wizard) = start();
    symlink("../outside", scratch.path("data/door")).unwrap();
    wizard.eval(r#"sqlite_query(sqlite_open("main.db"), "create table t(x)");"#);
    for sql in [
        "attach 'outside/a.db' as a",
        "attach 'data/../outside/a.db' as a",
        "attach 'data/door/a.db' as a",
        "attach 'file:outside/a.db' as a",
        "attach 'outside/' || 'a.db' as a",
        "vacuum into 'outside/a.db'",
        "pragma temp_store_directory = 'outside'",
    ] {
        let reply = attempt(&mut wizard, &format!(r#"sqlite_query(1, "{sql}")"#));
        assert!(reply.contains("authoriz"), "{sql} gave {reply}");
    }
    assert_eq!(fs::read_dir(scratch.path("outside")).unwrap().count(), 1);
    let inside = r#"sqlite_query(1, "vacuum; vacuum into 'data/b.db'; attach 'data/b.db' as b; select count(*) from b.t")"#;
    assert_eq!(attempt(&mut wizard, inside), "{{0}}");
}

#[test]
fn an_endless_query_holds_up_nobody_and_dies_with_its_task() {
    let (_scratch, _server, mut wizard) = start();
    let endless = "with recursive n(x) as (select 1 union all select x from n) select count(*) from n";
    let locks = wizard.eval(&format!(
        r#"db = sqlite_open(":memory:"); fork task (0) sqlite_query(db, "{endless}"); endfork suspend(0);
           locks = sqlite_info(db)["locks"]; kill_task(task); return {{locks, sqlite_query(db, "select 2")}};"#
    ));
    assert_eq!(locks, "{1, {{2}}}");
}
