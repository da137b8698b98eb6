//! Every database in the directory loads, and goes back to the old servers unchanged.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use stampede::cli::EngineOptions;
use stampede::engine;
use stampede_store::{Directory, LoadOptions, Replacement, write_dump};
use stampede_tasks::Detached;

use crate::support::{Scratch, free_port};

fn from_environment(variable: &str) -> PathBuf {
    fs::canonicalize(std::env::var_os(variable).expect(variable)).expect(variable)
}

fn databases() -> Vec<PathBuf> {
    let entries =
        fs::read_dir(from_environment("STAMPEDE_CORES")).unwrap().map(|entry| entry.unwrap().path());
    let databases: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|extension| extension == "db")).collect();
    assert!(!databases.is_empty());
    databases
}

/// Writes `ours.db` from a VM that has run nothing, and `exported.db` from a store made of that VM.
fn dump_here(database: &Path, scratch: &Scratch) {
    let replacement = |name| Replacement::of(&scratch.path(name));
    let saved = stampede::on_vm_thread(|| {
        let mut vm = engine::boot_file(database, &EngineOptions::default(), Box::new(Detached))?;
        stampede_store::save(&mut vm, replacement("ours.db")?)?;
        Ok(drop(Directory::lock(&scratch.path("world"))?.create(&mut vm)?))
    });
    let exported = stampede::on_vm_thread(|| {
        let dump = Directory::read(&scratch.path("world"), &LoadOptions::default())?;
        Ok(replacement("exported.db")?.commit(|file| write_dump(&dump.world, &dump.waiting, file))?)
    });
    saved.and(exported).unwrap();
}

/// Emergency mode loads and dumps without running a task. None if the server refuses the file.
fn dump_there(server: &Path, flags: &str, database: &Path, scratch: &Scratch) -> Option<Vec<u8>> {
    let port = free_port();
    let output = scratch.path("theirs.db");
    let _ = fs::remove_file(&output);
    let mut command = Command::new(server);
    command.arg("-e").args([database, &output]).args(flags.split(' ')).arg(port.to_string());
    let mut child = command
        .current_dir(scratch.path("."))
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    // A server that refuses the file may be gone already.
    let _ = child.stdin.take().unwrap().write_all(b"quit\n");
    child.wait().unwrap();
    fs::read(output).ok()
}

fn assert_same(expected: &[u8], found: &[u8], what: &str) {
    let line = expected
        .iter()
        .zip(found)
        .take_while(|(left, right)| left == right)
        .filter(|(byte, _)| **byte == b'\n')
        .count();
    assert!(expected == found, "{what} differs at line {}", line + 1);
}

#[test]
fn every_database_passes_check_and_survives_the_store() {
    for database in databases() {
        let scratch = Scratch::new();
        let checked = scratch.command("check").arg(&database).output().unwrap();
        assert!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stdout));
        dump_here(&database, &scratch);
        let [ours, exported] = ["ours.db", "exported.db"].map(|name| fs::read(scratch.path(name)).unwrap());
        assert_same(&ours, &exported, &format!("the export of {}", database.display()));
    }
}

#[test]
#[ignore = "needs the old servers: STAMPEDE_LAMBDAMOO and STAMPEDE_TOASTSTUNT name their programs"]
fn the_old_servers_dump_our_dump_as_they_dump_the_original() {
    for (name, flags) in
        [("STAMPEDE_LAMBDAMOO", "-O -a 127.0.0.1"), ("STAMPEDE_TOASTSTUNT", "-O -4 127.0.0.1 --no-ipv6 -p")]
    {
        let (server, mut compared) = (from_environment(name), 0);
        for database in databases() {
            let scratch = Scratch::new();
            let Some(expected) = dump_there(&server, flags, &database, &scratch) else { continue };
            dump_here(&database, &scratch);
            let what = format!("{name}'s dump of our {}", database.display());
            assert_same(
                &expected,
                &dump_there(&server, flags, &scratch.path("ours.db"), &scratch).expect(&what),
                &what,
            );
            println!("{what} is the same");
            compared += 1;
        }
        assert!(compared > 0, "{name} loaded nothing");
    }
}
