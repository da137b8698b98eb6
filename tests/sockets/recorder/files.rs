//! What the recorder keeps, and what it does when it cannot.

use std::os::unix::fs::PermissionsExt;

use stampede_test_support::{Scratch, eventually};

use super::{json, kill, list, spin, stall_from, stalls, start_classic};

const FILE: &str = "out.db.recorder/recorder.sqlite";

fn is_slow(stall: &serde_json::Value) -> bool {
    stall["verb"] == "#0:slow"
}

#[test]
fn records_outlast_a_restart_and_a_new_start() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    wizard.eval("$slow();");
    assert_eq!(scratch.run("restart out.db", "").code, Some(0));
    wizard.eval("$slow();");
    wizard.begin("shutdown();");
    server.wait_for_exit();
    let (_server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    wizard.eval("$slow();");
    assert_eq!(stalls(&scratch, "out.db").into_iter().filter(is_slow).count(), 3);
    assert_eq!(
        std::fs::metadata(scratch.path("out.db.recorder")).unwrap().permissions().mode() & 0o777,
        0o700
    );
}

#[test]
fn it_can_be_turned_off() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "--no-recorder");
    assert_eq!(wizard.eval("return `recorded_stalls() ! ANY';"), "E_INVARG");
    scratch.run("lag out.db", "").assert_fails_naming(&["--no-recorder"]);
    assert!(!scratch.path("out.db.recorder").exists());
}

#[test]
fn nothing_that_was_typed_is_kept_but_the_verb() {
    let scratch = Scratch::new();
    let (_server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    wizard.eval(
        r#"for name in ({"huh", "page*", "whisper"}) add_verb(player.location, {player, "rxd", name}, {"any", "any", "any"});
           set_verb_code(player.location, name, {"$slow();", "fork (0) $slow(); endfork"}); endfor"#,
    );
    for line in ["hunter1 hunter2", "pagehunter3", "whisper hunter4"] {
        wizard.send(line);
    }
    wizard.eval(&format!(r#"secret = "hunter5"; {}"#, spin(100).replace("-i in l", r#""hunter6" in l"#)));
    wizard.eval("suspend(0); suspend(0); suspend(0);");
    let report = json(&scratch, "profile --recorded out.db");
    let commands: Vec<_> =
        report["commands"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert!(
        ["huh", "page", "whisper", "fork in huh"].iter().all(|name| commands.contains(name)),
        "{commands:?}"
    );

    let file = rusqlite::Connection::open(scratch.path(FILE)).unwrap();
    let everything =
        "SELECT data FROM samples UNION ALL SELECT data FROM stalls UNION ALL SELECT data FROM sources";
    let mut rows = file.prepare(everything).unwrap();
    let rows = rows.query_map([], |row| row.get::<_, Vec<u8>>(0)).unwrap().map(Result::unwrap);
    let text: String =
        rows.map(|row| String::from_utf8(zstd::decode_all(&row[..]).unwrap_or(row)).unwrap()).collect();
    assert!(
        text.contains("x = x + (-i in l);") && text.contains("Input to EVAL") && !text.contains("hunter"),
        "{text}"
    );
}

#[test]
fn a_damaged_file_is_named_and_then_set_aside() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("out.db.recorder")).unwrap();
    scratch.write(FILE, "Not a database. ".repeat(1000));
    scratch.run("lag out.db", "").assert_fails_naming(&[FILE, "not a database"]);
    let (mut server, mut wizard) = start_classic(&scratch, "");
    server.wait_for_log("RECORDER: Its file is damaged");
    wizard.program("slow", &spin(100));
    stall_from(&scratch, "out.db", || drop(wizard.eval("$slow();")), is_slow);
    assert!(scratch.read(&format!("{FILE}.damaged")).starts_with("Not a database."));
}

#[test]
fn a_later_releases_file_is_left_alone() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("out.db.recorder")).unwrap();
    rusqlite::Connection::open(scratch.path(FILE)).unwrap().pragma_update(None, "user_version", 2).unwrap();
    let before = std::fs::read(scratch.path(FILE)).unwrap();
    let (mut server, _wizard) = start_classic(&scratch, "");
    assert!(server.wait_for_log("RECORDER: Cannot write").contains("from a later release"));
    scratch.run("lag out.db", "").assert_fails_naming(&["format 2"]);
    assert_eq!(std::fs::read(scratch.path(FILE)).unwrap(), before);
}

#[test]
fn a_full_disk_costs_only_the_records_of_that_time() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    stall_from(&scratch, "out.db", || drop(wizard.eval("$slow();")), is_slow);
    server.limit_file_size(8192);
    wizard.eval("$slow();");
    server.wait_for_log("RECORDER: Cannot write");
    server.limit_file_size(1 << 40);
    wizard.eval("$slow();");
    server.wait_for_log("RECORDER: Lag is being recorded again");
    kill(server);
    assert_eq!(list(&scratch, "lag out.db", "stalls").into_iter().filter(is_slow).count(), 2);
}

#[test]
fn an_idle_server_sleeps() {
    let scratch = Scratch::new();
    let (server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    wizard.eval("$slow();");
    let switches = || -> String {
        let threads = std::fs::read_dir(format!("/proc/{}/task", server.process_id())).unwrap();
        let statuses =
            threads.map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap());
        let ours = statuses
            .filter(|status| status.starts_with("Name:\tvm\n") || status.starts_with("Name:\trecorder\n"));
        let counts: Vec<_> =
            ours.map(|status| status.split_once("voluntary_ctxt").unwrap().1.to_owned()).collect();
        assert_eq!(counts.len(), 2);
        counts.concat()
    };
    // Longer than the recorder's thread waits between looks.
    eventually("both threads to sleep", || {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_millis(1500));
        (switches() == before).then_some(())
    });
}

#[test]
fn a_damaged_record_costs_only_itself() {
    let scratch = Scratch::new();
    let (server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(100));
    for _ in 0..2 {
        wizard.eval("$slow();");
        stalls(&scratch, "out.db");
    }
    kill(server);
    let file = rusqlite::Connection::open(scratch.path(FILE)).unwrap();
    for table in ["stalls", "samples"] {
        file.execute(&format!("UPDATE {table} SET data = x'00' WHERE rowid = 1"), []).unwrap();
    }
    for command in ["lag", "profile --recorded"] {
        let finished = scratch.run(&format!("{command} out.db"), "");
        assert!(
            finished.stdout.contains("#0:slow") && finished.stderr.contains("left out: 1"),
            "{finished:?}"
        );
    }
}

#[test]
fn a_stall_that_outlasts_a_full_disk_is_listed_once() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = start_classic(&scratch, "");
    wizard.program("slow", &spin(800_000));
    wizard.begin("$slow();");
    eventually("the stall", || stalls(&scratch, "out.db").into_iter().find(is_slow));
    for (limit, news) in
        [(8192, "RECORDER: Cannot write"), (1 << 40, "RECORDER: Lag is being recorded again")]
    {
        server.limit_file_size(limit);
        server.wait_for_log(news);
    }
    assert_eq!(stalls(&scratch, "out.db").into_iter().filter(is_slow).count(), 1);
}

#[test]
fn sampling_does_not_cut_short_a_wait_for_a_locked_database() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("files")).unwrap();
    let holder = rusqlite::Connection::open(scratch.path("files/a.db")).unwrap();
    holder.execute_batch("CREATE TABLE t (x)").unwrap();
    let (mut server, mut wizard) = start_classic(&scratch, "");
    let handle = wizard.eval(r#"return sqlite_open("a.db");"#);
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    wizard.begin(&format!(
        r#"set_thread_mode(0); server_log("asking"); return sqlite_query({handle}, "SELECT x FROM t");"#
    ));
    server.wait_for_log("asking");
    std::thread::sleep(std::time::Duration::from_millis(600));
    holder.execute_batch("COMMIT").unwrap();
    assert_eq!(wizard.line(), "{1, {1, {}}}");
}
