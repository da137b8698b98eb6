//! The old servers' signals, and panic dumps.

use std::os::unix::process::{CommandExt, ExitStatusExt};

use stampede_test_support::{CLASSIC, Client, Scratch, Server, eventually};

use crate::connections::toast_world;

#[test]
fn the_second_user_signal_makes_a_checkpoint_unless_the_world_objects() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = toast_world(&scratch, "");
    wizard.program("handle_signal", "notify(#2, args[1]); return #1.name == \"Room\";");
    server.signal(libc::SIGUSR2);
    assert_eq!(wizard.line(), "SIGUSR2");
    wizard.eval(r#"#1.name = "Willing";"#);
    assert!(!server.log().contains("CHECKPOINTING"));
    server.signal(libc::SIGUSR2);
    server.wait_for_log(" finished");
    assert!(scratch.read("out.db").contains("Willing"));
}

#[test]
fn the_first_user_signal_reopens_the_log_or_stops_a_lambdamoo_world() {
    let scratch = Scratch::new();
    let (mut server, mut wizard) = toast_world(&scratch, "-l log");
    std::fs::rename(scratch.path("log"), scratch.path("log.1")).unwrap();
    server.signal(libc::SIGUSR1);
    server.wait_for_log("LOGFILE: Reopening");
    wizard.eval(r#"server_log("after the rotation");"#);
    assert!(server.log().contains("after the rotation") && !scratch.read("log.1").contains("after the"));

    let mut server = scratch.start(CLASSIC);
    server.signal(libc::SIGUSR1);
    assert!(server.wait_for_exit().success());
}

#[test]
fn a_panic_dump_leaves_the_last_checkpoint_alone() {
    let causes: [fn(&Server, &mut Client); 5] = [
        |_, wizard| wizard.begin(r#"shutdown("on purpose", 1);"#),
        |server, _| server.signal(libc::SIGQUIT),
        |server, _| server.signal(libc::SIGHUP),
        |server, _| server.signal(libc::SIGBUS),
        |server, _| fault_the_vm_thread(server),
    ];
    for cause in causes {
        let scratch = Scratch::new();
        scratch.write("out.db", "the last good state");
        let mut server = start_with_hang_up(&scratch, libc::SIG_DFL);
        let mut wizard = server.wizard();
        wizard.eval(r#"#1.name = "Rescued";"#);
        cause(&server, &mut wizard);
        wizard.skip_to("*** Shutting down: server panic ***");
        assert_eq!(server.wait_for_exit().signal(), Some(libc::SIGABRT));
        assert_eq!(scratch.read("out.db"), "the last good state");
        assert_eq!(scratch.run("eval --db out.db.PANIC 'return #1.name;'", "").stdout, "\"Rescued\"\n");
    }
}

#[test]
fn a_hang_up_is_ignored_under_nohup() {
    let scratch = Scratch::new();
    let mut server = start_with_hang_up(&scratch, libc::SIG_IGN);
    server.signal(libc::SIGHUP);
    assert_eq!(server.wizard().eval("shutdown(); return 1;"), "1");
    assert!(server.wait_for_exit().success());
}

/// The tests themselves may be running under nohup, or not.
fn start_with_hang_up(scratch: &Scratch, disposition: libc::sighandler_t) -> Server {
    let mut command = scratch.command(&format!("{CLASSIC} --dialect toaststunt"));
    // SAFETY: signal() may be called between fork and exec.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGHUP, disposition);
            Ok(())
        })
    };
    scratch.start_command(command)
}

fn fault_the_vm_thread(server: &Server) {
    let process = server.process_id();
    let thread: u32 = eventually("the VM thread to sleep", || {
        let threads = std::fs::read_dir(format!("/proc/{process}/task")).unwrap();
        let mut states =
            threads.filter_map(|entry| std::fs::read_to_string(entry.ok()?.path().join("stat")).ok());
        states.find_map(|state| state.split_once(" (vm) S")?.0.parse().ok())
    });
    // SAFETY: tgkill takes no pointers, and the thread belongs to this test's own child.
    assert_eq!(unsafe { libc::syscall(libc::SYS_tgkill, process, thread, libc::SIGSEGV) }, 0);
}
