//! Checkpoints, shutdown and starting again.

use stampede_test_support::{BARE_WORLD, CLASSIC, Scratch};

const RESTART: &str = "out.db again.db -4 127.0.0.1 --no-ipv6 -p 0";
const REPORTING_HOOK: &str = r#"notify(#2, tostr(verb, toliteral(args)));"#;

#[test]
fn shutdown_keeps_the_world_and_its_waiting_tasks() {
    for dialect in ["lambdamoo", "toaststunt"] {
        let scratch = Scratch::new();
        let mut server = scratch.start(&format!("{CLASSIC} --dialect {dialect}"));
        let mut wizard = server.wizard();
        let task = wizard.eval(
            r#"#1.name = "Hall"; fork id (0) notify(#2, "woke with " + suspend()); endfork suspend(0); return id;"#,
        );
        wizard.begin(r#"shutdown("for tea");"#);
        assert_eq!(
            wizard.rest().last().unwrap(),
            "*** Shutting down: shutdown() called by Wizard (#2): for tea ***"
        );
        assert!(server.wait_for_exit().success());
        assert_eq!(scratch.file_names(), ["in.db", "log", "out.db", "out.db.recorder"]);
        assert_eq!(scratch.read("in.db"), BARE_WORLD);

        let mut server = scratch.start(RESTART);
        server.wait_for_log(&format!("DIALECT: {dialect}"));
        let mut wizard = server.wizard();
        wizard.eval(&format!("resume({task}, #1.name);"));
        assert_eq!(wizard.line(), "woke with Hall");
    }
}

#[test]
fn interrupt_and_terminate_save_the_world() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let scratch = Scratch::new();
        let mut server = scratch.start(CLASSIC);
        let mut wizard = server.wizard();
        wizard.eval(r#"#1.name = "Signalled";"#);
        server.signal(signal);
        assert_eq!(wizard.rest(), ["*** Shutting down: shutdown signal received ***"]);
        assert!(server.wait_for_exit().success());
        assert!(scratch.read("out.db").contains("\nSignalled\n"));
    }
}

#[test]
fn a_checkpoint_is_announced_and_outlives_a_kill() {
    let scratch = Scratch::new();
    let server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    wizard.program("checkpoint_started", REPORTING_HOOK);
    wizard.program("checkpoint_finished", REPORTING_HOOK);
    wizard.eval(r#"#1.name = "Saved"; dump_database();"#);
    assert_eq!([wizard.line(), wizard.line()], ["checkpoint_started{}", "checkpoint_finished{1}"]);
    assert_eq!(wizard.eval("return db_disk_size();"), scratch.read("out.db").len().to_string());
    drop(server);
    assert_eq!(scratch.start(RESTART).wizard().eval("return #1.name;"), r#""Saved""#);
}

#[test]
fn a_failed_checkpoint_is_reported_and_the_next_one_works() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("saves")).unwrap();
    let mut server = scratch.start(&CLASSIC.replace("out.db", "saves/out.db"));
    let mut wizard = server.wizard();
    wizard.program("checkpoint_finished", REPORTING_HOOK);
    std::fs::remove_dir_all(scratch.path("saves")).unwrap();
    wizard.eval("dump_database();");
    assert_eq!(wizard.line(), "checkpoint_finished{0}");
    server.wait_for_log("No such file or directory");
    std::fs::create_dir(scratch.path("saves")).unwrap();
    wizard.eval("dump_database();");
    assert_eq!(wizard.line(), "checkpoint_finished{1}");
}

#[test]
fn serve_makes_a_starter_world_once() {
    const SERVE: &str = "serve --no-ipv6 -p 0";
    let scratch = Scratch::new();
    let mut server = scratch.start(SERVE);
    let password = server.wait_for_log("wizard password: ").rsplit(' ').next().unwrap().to_owned();
    server.wait_for_log(&format!("telnet 127.0.0.1 {}", server.port));
    let log_in = |server: &stampede_test_support::Server| {
        let mut wizard = server.connect();
        wizard.send(&format!("connect wizard {password}"));
        wizard.skip_to("*** Connected ***");
        wizard
    };
    let mut wizard = log_in(&server);
    wizard.send(r#";player.location.name = "Renamed Room""#);
    wizard.skip_to("Renamed Room");
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());

    let server = scratch.start(SERVE);
    let mut wizard = log_in(&server);
    wizard.send("look");
    wizard.skip_to("Renamed Room");
    assert!(!server.log().contains("password"));
}

#[test]
fn import_never_overwrites_a_world() {
    const IMPORT: &str = "serve moo --import in.db --no-ipv6 -p 0";
    let scratch = Scratch::new();
    let mut server = scratch.start(IMPORT);
    server.wizard().eval(r#"#1.name = "Lived in"; shutdown();"#);
    assert!(server.wait_for_exit().success());
    scratch.run(IMPORT, "").assert_fails_naming(&["moo", "already"]);
    assert_eq!(scratch.start("serve moo --no-ipv6 -p 0").wizard().eval("return #1.name;"), r#""Lived in""#);
}

/// The one process whose parent is `parent`.
#[cfg(target_os = "linux")]
fn child_of(parent: u32) -> libc::pid_t {
    let child = |entry: std::fs::DirEntry| {
        let status = std::fs::read_to_string(entry.path().join("status")).ok()?;
        status.contains(&format!("\nPPid:\t{parent}\n")).then(|| entry.file_name().to_str()?.parse().ok())?
    };
    let children: Vec<_> = std::fs::read_dir("/proc").unwrap().flatten().filter_map(child).collect();
    assert_eq!(children.len(), 1);
    children[0]
}

/// Starts a checkpoint to `out.db`, and stops its child half way.
#[cfg(target_os = "linux")]
fn hang_a_checkpoint(
    scratch: &Scratch,
    server: &mut stampede_test_support::Server,
    wizard: &mut stampede_test_support::Client,
) {
    // A pipe that is too small for the world keeps the child from finishing before the signal comes.
    assert!(std::process::Command::new("mkfifo").arg(scratch.path("out.db")).status().unwrap().success());
    let _pipe = std::fs::File::options().read(true).write(true).open(scratch.path("out.db")).unwrap();
    wizard
        .eval(r#"s = "0123456789abcdef"; for i in [1..17] s = s + s; endfor #1.name = s; dump_database();"#);
    server.wait_for_log("CHECKPOINTING on");
    std::fs::remove_file(scratch.path("out.db")).unwrap();
    let child = child_of(server.process_id());
    // SAFETY: it takes no pointers, and the child is stuck on the pipe, so the number is still its own.
    assert_eq!(unsafe { libc::kill(child, libc::SIGSTOP) }, 0);
    stampede_test_support::eventually("the child to stop", || {
        let status = std::fs::read_to_string(format!("/proc/{child}/status"));
        status.map_or(true, |status| status.contains("(stopped)")).then_some(())
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_checkpoint_that_hangs_is_killed_and_tried_again() {
    let scratch = Scratch::new();
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    wizard.program("checkpoint_finished", REPORTING_HOOK);
    wizard.eval(r#"add_property($server_options, "checkpoint_stall_seconds", 3, {player, "r"});"#);
    hang_a_checkpoint(&scratch, &mut server, &mut wizard);
    assert_eq!([wizard.line(), wizard.line()], ["checkpoint_finished{0}", "checkpoint_finished{1}"]);
    server.wait_for_log("the checkpointer made no progress for 3s, and was killed");
    assert_eq!(scratch.start(RESTART).wizard().eval("return length(#1.name);"), "2097152");
}

#[cfg(target_os = "linux")]
#[test]
fn shutdown_does_not_wait_for_a_checkpoint_that_hangs() {
    let scratch = Scratch::new();
    let mut server = scratch.start(CLASSIC);
    let mut wizard = server.wizard();
    wizard.eval(r#"add_property($server_options, "checkpoint_stall_seconds", 3600, {player, "r"});"#);
    hang_a_checkpoint(&scratch, &mut server, &mut wizard);
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());
    assert_eq!(scratch.start(RESTART).wizard().eval("return length(#1.name);"), "2097152");
}
