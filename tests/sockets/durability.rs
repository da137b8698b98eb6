//! The store behind `stampede serve`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use stampede_test_support::settings::seeds;
use stampede_test_support::{Client, Scratch, Server, eventually};

const SERVE: &str = "serve moo --no-ipv6 -p 0";

fn import(scratch: &Scratch, dialect: &str) -> Server {
    scratch.start(&format!("{SERVE} --import in.db --dialect {dialect}"))
}

fn add_properties(wizard: &mut Client, properties: &[(&str, &str)]) {
    for (name, value) in properties {
        wizard.eval(&format!(r#"add_property(#0, "{name}", {value}, {{#2, "r"}});"#));
    }
}

fn export(scratch: &Scratch) -> String {
    let finished = scratch.run("export moo export.db", "");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    scratch.read("export.db")
}

fn wait_until_stored(scratch: &Scratch, text: &str) {
    eventually(text, || export(scratch).contains(text).then_some(()));
}

fn backups(scratch: &Scratch) -> Vec<String> {
    let found = stampede_store::backups::list(&scratch.path("moo")).into_iter();
    found.map(|(_, path)| format!("moo/backups/{}", path.file_name().unwrap().display())).collect()
}

/// Makes a backup, and returns its text.
fn back_up(scratch: &Scratch, wizard: &mut Client) -> String {
    let before = backups(scratch).pop();
    wizard.eval("dump_database();");
    scratch.read(&eventually("a backup", || {
        backups(scratch).pop().filter(|latest| Some(latest) != before.as_ref())
    }))
}

fn kill(mut server: Server) {
    server.signal(libc::SIGKILL);
    server.wait_for_exit();
}

fn add_verbs(wizard: &mut Client, script: &str) {
    for verb in script.split("@verb ").skip(1) {
        let (name, code) = verb.split_once('\n').unwrap();
        wizard.program(name, code);
    }
}

/// A compaction's blocks belong to no run until it ends.
fn was_compacting(scratch: &Scratch) -> bool {
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let store = rusqlite::Connection::open_with_flags(scratch.path("moo/world.sqlite"), flags).unwrap();
    store
        .query_row(
            "SELECT EXISTS (SELECT 1 FROM blocks WHERE id >> 28 NOT IN (SELECT id FROM runs))",
            [],
            |row| row.get(0),
        )
        .unwrap()
}

/// Money leaves one object's account, waits in a task, and enters another's. Each account lives in a waif,
/// and each coin in flight is also an object, so no partial state can add up. A large list logs the transfers, and
/// ballast that keeps being replaced keeps compaction busy.
#[test]
fn a_killed_server_opens_between_two_tasks() {
    let scratch = Scratch::new();
    let mut server = import(&scratch, "toaststunt");
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("accounts", "{}"), ("open", "0"), ("transfers", "0"), ("coin", "#-1")]);
    add_properties(&mut wizard, &[("log", "{}"), ("ballast", "[]")]);
    let serve = &format!("{SERVE} --history-limit 50MB");
    add_verbs(&mut wizard, include_str!("bank.moo"));
    wizard.eval(r#"#0:found(); #1.name = "Bank";"#);
    wait_until_stored(&scratch, "\nBank\n");
    let mut last_count = 0;
    let mut during_compaction = 0;
    for round in seeds(4) {
        let mut random = fastrand::Rng::with_seed(round);
        wizard.eval("#0:open();");
        // The kill falls anywhere among the saves that follow one with some of this round's transfers.
        wizard.eval(&format!(
            r#"while ($transfers <= {last_count}) suspend(0); endwhile #1.name = "Open {round}";"#
        ));
        wait_until_stored(&scratch, &format!("\nOpen {round}\n"));
        let checkpoint = if round % 2 == 1 { "dump_database();" } else { "" };
        // These must not suspend. One that was saved while waiting would answer again after the restart.
        let mut transfers =
            || wizard.eval(&format!("{checkpoint} return $transfers;")).parse::<u64>().unwrap();
        let goal = transfers() + random.u64(..1000);
        eventually("more transfers", || (transfers() >= goal).then_some(()));
        kill(server);
        during_compaction += usize::from(was_compacting(&scratch));

        server = scratch.start(serve);
        wizard = server.wizard();
        eventually("the transfers to land", || (wizard.eval("return queued_tasks();") == "{}").then_some(()));
        assert_eq!(wizard.eval("return #0:audit();"), "{20000, 0, 0}", "round {round}");
        let count: u64 = wizard.eval("return $transfers;").parse().unwrap();
        assert!(count > last_count, "round {round} lost a save");
        last_count = count;
    }
    println!("{during_compaction} kills came during a compaction");
    for backup in backups(&scratch) {
        assert_eq!(scratch.run(&format!("check {backup}"), "").code, Some(0), "{backup}");
    }
}

#[test]
fn deep_and_exponentially_shared_values_are_stored() {
    let scratch = Scratch::new();
    let server = import(&scratch, "lambdamoo");
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("deep", "0"), ("wide", r#""leaf""#)]);
    for _ in 0..20 {
        wizard.eval("x = $deep; for i in [1..5000] x = {x}; endfor $deep = x;");
    }
    wizard.eval("for i in [1..19] $wide = {$wide, $wide}; endfor");
    wait_until_stored(&scratch, "\nleaf\n");
    kill(server);
    assert!(fs::metadata(scratch.path("moo/world.sqlite-wal")).unwrap().len() < 4 << 20);
    let server = scratch.start(SERVE);
    let code =
        "x = $wide; for i in [1..19] x = x[i % 2 + 1]; endfor return {x, value_bytes($deep) > 1000000};";
    assert_eq!(server.wizard().eval(code), r#"{"leaf", 1}"#);
}

#[test]
fn backups_rotate_and_can_be_restored() {
    let scratch = Scratch::new();
    let mut server = scratch.start(&format!("{SERVE} --import in.db --backups 2"));
    let mut wizard = server.wizard();
    for name in ["first", "second", "third"] {
        wizard.eval(&format!(r#"#1.name = "{name}";"#));
        assert!(back_up(&scratch, &mut wizard).contains(name));
    }
    wizard.eval(r#"#1.name = "last"; shutdown();"#);
    assert!(server.wait_for_exit().success());
    let [third, last] = &backups(&scratch)[..] else { panic!("{:?}", backups(&scratch)) };
    assert!(third.starts_with("moo/backups/world-20") && scratch.read(last).contains("\nlast\n"));
    assert!(export(&scratch).contains("\nlast\n"));

    fs::remove_file(scratch.path("moo/world.sqlite")).unwrap();
    scratch.run(SERVE, "").assert_fails_naming(&["has backups but no store", "--import"]);
    let server = scratch.start(&format!("{SERVE} --import {third}"));
    assert_eq!(server.wizard().eval("return #1.name;"), r#""third""#);
}

#[test]
fn a_newer_or_damaged_store_is_refused_and_left_alone() {
    const VERSION_BYTE: usize = 63;
    const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
    let scratch = Scratch::new();
    let mut server = import(&scratch, "lambdamoo");
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());
    let good = fs::read(scratch.path("moo/world.sqlite")).unwrap();
    let with_byte = |offset: usize, byte| [&good[..offset], &[byte], &good[offset + 1..]].concat();
    let block = good.windows(4).position(|bytes| bytes == ZSTD_MAGIC).unwrap() + 20;
    for (bad, advice) in [
        (with_byte(VERSION_BYTE, 99), ["version 99", "stampede export"]),
        (with_byte(block, !good[block]), ["fails its checksum", "--import"]),
        (good[..good.len() / 2].to_vec(), ["is damaged", "moo/backups"]),
        (b"not a database at all, though long enough to have a header".repeat(9), ["is damaged", "--import"]),
        (Vec::new(), ["not a Stampede store", "--import"]),
    ] {
        scratch.write("moo/world.sqlite", &bad);
        scratch.run(SERVE, "").assert_fails_naming(&advice);
        scratch.run("export moo export.db", "").assert_fails_naming(&advice);
        assert!(fs::read(scratch.path("moo/world.sqlite")).unwrap() == bad);
    }
    scratch.write("moo/world.sqlite", &good);
    scratch.run("export moo moo/world.sqlite", "").assert_fails_naming(&["own store"]);
    scratch.run("export nowhere export.db", "").assert_fails_naming(&["nowhere holds no world"]);
}

/// The file that this test opens was made by the first release, and every later one must open it too.
#[test]
fn a_store_of_version_1_opens() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("moo")).unwrap();
    scratch.write("moo/world.sqlite", include_bytes!("store-1.sqlite"));
    let server = scratch.start(SERVE);
    let code = r#"{w, also_w, a, m, s} = $held; for t in (queued_tasks()) if (t[2] < 0 || t[2] > 4000000000) resume(t[1], 5); endif endfor suspend(0);
                  return {w == also_w, w.note, a.name, m, length(s), length(queued_tasks()), $result};"#;
    assert_eq!(
        server.wizard().eval(code),
        r#"{1, "in a waif", "nameless", [1 -> 2.5, "k" -> true], 4096, 1, {1, 5}}"#
    );
}

/// The file is replaced in one step, so only its draft and the old one's log can be left half done.
#[test]
fn a_migration_survives_a_kill_at_any_point() {
    // They differ, since a fork that has been through a start keeps only the variables that its body names.
    let before_and_after = {
        let scratch = released_store();
        let before = export(&scratch);
        scratch.run(&format!("{SERVE} --emergency"), "abort\n");
        [before, export(&scratch)]
    };
    for round in seeds(6) {
        let scratch = released_store();
        let mut child = scratch
            .command(&format!("{SERVE} --emergency"))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        eventually("the backup", || scratch.path("moo/backups").exists().then_some(()));
        let draft = scratch.path("moo/world.sqlite.new");
        let started = Instant::now();
        while !draft.exists() && started.elapsed() < Duration::from_millis(200) {}
        std::thread::sleep(Duration::from_micros(
            fastrand::Rng::with_seed(round).u64(..=1000 << (round % 6)),
        ));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(before_and_after.contains(&export(&scratch)), "round {round}");
        assert_eq!(scratch.start(SERVE).wizard().eval("return {$pet.size, $ghost.name};"), r#"{7, "ghost"}"#);
    }
}

/// The first release's, as `kill -9` left it.
fn released_store() -> Scratch {
    let scratch = Scratch::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/f9c6500/store.tar.gz");
    assert!(
        Command::new("tar")
            .args(["-xzf", archive])
            .current_dir(scratch.path("."))
            .status()
            .unwrap()
            .success()
    );
    fs::rename(scratch.path("world"), scratch.path("moo")).unwrap();
    scratch
}

#[test]
fn a_copy_that_cannot_be_written_is_exported() {
    const NOBODY: u32 = 65534;
    let served = Scratch::new();
    let server = import(&served, "toaststunt");
    server.wizard().eval(r#"#1.name = "only in the log";"#);
    wait_until_stored(&served, "\nonly in the log\n");
    kill(server);
    for (scratch, has_index) in [(&served, true), (&served, false), (&released_store(), false)] {
        let expected = export(scratch);
        let set_mode =
            |name: &str, mode| fs::set_permissions(scratch.path(name), fs::Permissions::from_mode(mode));
        if !has_index {
            fs::remove_file(scratch.path("moo/world.sqlite-shm")).unwrap();
        }
        for file in
            fs::read_dir(scratch.path("moo")).unwrap().flatten().filter(|entry| entry.path().is_file())
        {
            fs::set_permissions(file.path(), fs::Permissions::from_mode(0o444)).unwrap();
        }
        set_mode("moo", 0o555).and(set_mode(".", 0o777)).unwrap();
        fs::remove_file(scratch.path("export.db")).unwrap();
        // The program is copied, since another user may not reach it where it is.
        fs::copy(env!("CARGO_BIN_EXE_stampede"), scratch.path("program")).unwrap();
        let mut command = Command::new(scratch.path("program"));
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(["export", "moo", "export.db"]).current_dir(scratch.path("."));
        // Another test's child may hold the copy open for a moment.
        let output = eventually("the copy to start", || command.output().ok());
        set_mode("moo", 0o700).unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(scratch.read("export.db"), expected);
    }
}

#[test]
fn an_import_makes_a_backup_that_later_ones_spare() {
    let scratch = Scratch::new();
    let server = import(&scratch, "toaststunt");
    let [first] = &backups(&scratch)[..] else { panic!("{:?}", backups(&scratch)) };
    let mut wizard = server.wizard();
    for _ in 0..10 {
        back_up(&scratch, &mut wizard);
    }
    assert!(backups(&scratch).contains(first) && backups(&scratch).len() <= 10);
}

#[cfg(target_os = "linux")]
#[test]
fn the_history_gives_way_before_the_disk_is_full() {
    let scratch = Scratch::new();
    let mut server = import(&scratch, "toaststunt");
    server.limit_file_size(8 << 20);
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("noise", "0")]);
    for round in 0..60 {
        wizard.eval(&format!(r#"for i in [1..20] $noise = {{random_bytes(10000), i > 1 && $noise}}; endfor #1.name = "{round}";"#));
        assert_eq!(scratch.run("history moo '#1'", "").code, Some(0));
    }
    server.wait_for_log("because the disk is nearly full");
    assert!(!server.log().contains("FAILED"));
    kill(server);
    assert_eq!(scratch.start(SERVE).wizard().eval("return #1.name;"), r#""59""#);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported_and_loses_nothing_once_there_is_room() {
    let scratch = Scratch::new();
    let mut server = import(&scratch, "toaststunt");
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("large", "0"), ("reports", "{}")]);
    wizard.program("checkpoint_finished", "$reports = {@$reports, @args};");
    wizard.eval(r#"#1.name = "before";"#);
    wait_until_stored(&scratch, "\nbefore\n");

    server.limit_file_size(256 << 10);
    wizard.eval(r#"for i in [1..60] $large = {random_bytes(10000), $large}; endfor #1.name = "after";"#);
    assert!(wizard.line().starts_with("*** SAVING FAILED"));
    server.wait_for_log("*** SAVING FAILED");
    assert_eq!(wizard.eval("return $reports;"), "{0}");
    assert!(export(&scratch).contains("\nbefore\n"));

    server.limit_file_size(libc::RLIM_INFINITY);
    assert!(wizard.line().contains("works again"));
    kill(server);
    assert_eq!(
        scratch.start(SERVE).wizard().eval("return {#1.name, value_bytes($large) > 600000};"),
        r#"{"after", 1}"#
    );
}
