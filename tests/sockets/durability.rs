//! The store behind `stampede serve`.

use std::fs;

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

/// Money leaves one object's account, waits in a task, and enters another's. Each account lives in a waif,
/// and each coin in flight is also an object, so no partial state can add up.
#[test]
fn a_killed_server_opens_between_two_tasks() {
    let scratch = Scratch::new();
    let mut server = import(&scratch, "toaststunt");
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("accounts", "{}"), ("open", "0"), ("transfers", "0"), ("coin", "#-1")]);
    add_verbs(&mut wizard, include_str!("bank.moo"));
    wizard.eval(r#"#0:found(); #1.name = "Bank";"#);
    wait_until_stored(&scratch, "\nBank\n");
    let mut last_count = 0;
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

        server = scratch.start(SERVE);
        wizard = server.wizard();
        eventually("the transfers to land", || (wizard.eval("return queued_tasks();") == "{}").then_some(()));
        assert_eq!(wizard.eval("return #0:audit();"), "{20000, 0}", "round {round}");
        let count: u64 = wizard.eval("return $transfers;").parse().unwrap();
        assert!(count > last_count, "round {round} lost a save");
        last_count = count;
    }
    for backup in backups(&scratch) {
        assert_eq!(scratch.run(&format!("check {backup}"), "").code, Some(0), "{backup}");
    }
}

#[test]
fn only_what_changed_is_written() {
    let scratch = Scratch::new();
    let server = import(&scratch, "toaststunt");
    let mut wizard = server.wizard();
    add_properties(&mut wizard, &[("small", "0"), ("large", "0"), ("copies", "{}")]);
    wizard.eval(r#"s = "0123456789abcdef"; for i in [1..16] s = s + s; endfor $large = {s, "stored"};"#);
    wait_until_stored(&scratch, "\nstored\n");
    let log_size = || fs::metadata(scratch.path("moo/world.sqlite-wal")).unwrap().len();
    let before = log_size();
    wizard.eval(r#"$copies = {$large, $large[1], $large}; $small = "changed";"#);
    wait_until_stored(&scratch, "\nchanged\n");
    assert!(before > 1 << 20 && log_size() - before < 1 << 16, "{before} grew to {}", log_size());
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
    assert_eq!(backups(&scratch), ["moo/backups/world-000003.db", "moo/backups/world-000004.db"]);
    assert!(export(&scratch).contains("\nlast\n"));

    fs::remove_file(scratch.path("moo/world.sqlite")).unwrap();
    scratch.run(SERVE, "").assert_fails_naming(&["has backups but no store", "--import"]);
    let server = scratch.start(&format!("{SERVE} --import moo/backups/world-000003.db"));
    assert_eq!(server.wizard().eval("return #1.name;"), r#""third""#);
}

#[test]
fn a_newer_or_damaged_store_is_refused_and_left_alone() {
    const VERSION_BYTE: usize = 63;
    let scratch = Scratch::new();
    let mut server = import(&scratch, "lambdamoo");
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());
    let good = fs::read(scratch.path("moo/world.sqlite")).unwrap();
    let with_byte = |offset: usize, byte| [&good[..offset], &[byte], &good[offset + 1..]].concat();
    let name = good.windows(13).position(|text| text == b"System Object").unwrap();
    for (bad, advice) in [
        (with_byte(VERSION_BYTE, 99), ["version 99", "stampede export"]),
        (with_byte(name, b's'), ["fails its checksum", "--import"]),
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
    wizard
        .eval(r#"s = "0123456789abcdef"; for i in [1..16] s = s + s; endfor $large = s; #1.name = "after";"#);
    assert!(wizard.line().starts_with("*** SAVING FAILED"));
    server.wait_for_log("*** SAVING FAILED");
    assert_eq!(wizard.eval("return $reports;"), "{0}");
    assert!(export(&scratch).contains("\nbefore\n"));

    server.limit_file_size(libc::RLIM_INFINITY);
    assert!(wizard.line().contains("works again"));
    kill(server);
    assert_eq!(
        scratch.start(SERVE).wizard().eval("return {#1.name, length($large)};"),
        r#"{"after", 1048576}"#
    );
}
