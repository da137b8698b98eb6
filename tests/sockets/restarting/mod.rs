//! `stampede restart`.

mod carried;
mod crowd;
mod failures;
mod options;
mod processes;
mod recording;

use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use stampede_test_support::{Client, Finished, Scratch, Server};

const LOOPBACK: &str = "-4 127.0.0.1 --no-ipv6 -p 0";

#[derive(Clone, Copy, Debug)]
enum Way {
    Served,
    Classic,
}

const DIALECTS: [&str; 2] = ["--dialect toaststunt", "--dialect lambdamoo"];
const BOTH_WAYS: [Way; 2] = [Way::Served, Way::Classic];

/// A server that was started through the link `installed`, which a test may point elsewhere. Its world is
/// ToastStunt's unless the options say otherwise.
struct Service {
    server: Server,
    scratch: Scratch,
    home: &'static str,
}

impl Service {
    fn start(way: Way, options: &str) -> Self {
        Self::start_in(Scratch::new(), way, options, |_| {})
    }

    fn start_in(scratch: Scratch, way: Way, options: &str, adjust: impl FnOnce(&mut Command)) -> Self {
        let (place, home) = match way {
            Way::Served => ("serve moo --import in.db", "moo"),
            Way::Classic => ("in.db out.db", "out.db"),
        };
        let model = scratch.command(&format!("{place} {LOOPBACK} --dialect toaststunt {options}"));
        symlink(model.get_program(), scratch.path("real")).unwrap();
        symlink("real", scratch.path("installed")).unwrap();
        let mut command = Command::new(scratch.path("installed"));
        command.args(model.get_args()).current_dir(scratch.path(""));
        adjust(&mut command);
        Self { server: scratch.start_command(command), scratch, home }
    }

    fn install(&self, name: &str) {
        std::fs::remove_file(self.scratch.path("installed")).unwrap();
        symlink(name, self.scratch.path("installed")).unwrap();
    }

    fn try_restart(&self, options: &str) -> Finished {
        self.scratch.run(&format!("restart {} -- {options}", self.home), "")
    }

    /// Gives the id of the process that has the world now.
    #[track_caller]
    fn restart_with(&self, options: &str) -> u32 {
        let finished = self.try_restart(options);
        assert_eq!(finished.code, Some(0), "{finished:?}");
        finished.stdout.split_once("process ").unwrap().1.split('.').next().unwrap().parse().unwrap()
    }

    #[track_caller]
    fn restart(&self) -> u32 {
        self.restart_with("")
    }

    /// The processes that work in the scratch directory, and the dead children of those.
    fn processes(&self) -> Vec<u32> {
        let ids = std::fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let ids: Vec<u32> = ids.collect();
        let here = self.scratch.path("").canonicalize().unwrap();
        let is_here =
            |id: &u32| std::fs::read_link(format!("/proc/{id}/cwd")).is_ok_and(|place| place == here);
        let parent = |id: &u32| {
            let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
            status.split_once("PPid:")?.1.split_whitespace().next()?.parse().ok()
        };
        ids.iter().copied().filter(|id| is_here(id) || parent(id).is_some_and(|id| is_here(&id))).collect()
    }
}

/// Write it before a server starts: a file cannot be run while a test's other child still has it open.
fn write_script(scratch: &Scratch, name: &str, lines: &str) {
    scratch.write(name, format!("#!/bin/sh\n{lines}\n"));
    std::fs::set_permissions(scratch.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
}

/// Makes every login line log in as a new wizard, or as `#2` for `connect wizard`.
fn let_anyone_in(wizard: &mut Client) {
    wizard.program(
        "do_login_command",
        r#"if (args == {"connect", "wizard"}) return #2; elseif (args == {"join"})
           p = create(#-1); set_player_flag(p, 1); p.programmer = p.wizard = 1; move(p, #2.location); return p;
           elseif (args) notify(player, toliteral(argstr)); endif"#,
    );
}

fn join<S: std::io::Read + std::io::Write>(mut client: Client<S>) -> Client<S> {
    client.send("join");
    assert_eq!(client.line(), "*** Created ***");
    client
}
