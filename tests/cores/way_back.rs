//! Every database in the directory loads, and goes back to the old servers unchanged.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use stampede::cli::EngineOptions;
use stampede::engine;
use stampede_connections::Detached;
use stampede_store::{Directory, LoadOptions, Replacement, write_dump};
use stampede_test_support::{DIALECTS, Keep, OldServer, Scratch, Transcript, digest, free_port, settings};

pub fn databases() -> Vec<PathBuf> {
    let entries = fs::read_dir(settings::cores()).unwrap().map(|entry| entry.unwrap().path());
    let mut databases: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|extension| extension == "db")).collect();
    databases.sort();
    assert!(!databases.is_empty());
    databases
}

/// Writes `ours.db` from a VM that has run nothing, and `exported.db` from a store made of that VM.
fn dump_here(database: &Path, scratch: &Scratch) {
    let replacement = |name| Replacement::of(&scratch.path(name));
    let saved = stampede::on_vm_thread(|| {
        let mut engine = engine::boot_file(database, &EngineOptions::default(), Box::new(Detached))?;
        stampede_store::save(&engine, replacement("ours.db")?)?;
        Directory::lock(&scratch.path("world"))?.create(&mut engine, Default::default())?;
        Ok(std::mem::take(&mut engine.lost_connections))
    });
    let lost_connections = saved.unwrap();
    let exported = stampede::on_vm_thread(|| {
        let mut dump = Directory::read(&scratch.path("world"), &LoadOptions::default())?;
        // Unlike a dump, the store keeps these until the world has been told that they left.
        assert_eq!(std::mem::take(&mut dump.waiting.connections), lost_connections);
        Ok(replacement("exported.db")?.commit(|file| write_dump(&dump.world, &dump.waiting, file))?)
    });
    exported.unwrap();
}

/// Emergency mode loads and dumps without running a task. None if the server refuses the file.
fn dump_there(server: &OldServer, database: &[u8]) -> Option<Vec<u8>> {
    let scratch = Scratch::new();
    scratch.write("in.db", database);
    let mut command = server.command(&scratch, &["-e"], false, free_port());
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    // A server that refuses the file may be gone already.
    let _ = child.stdin.take().unwrap().write_all(b"quit\n");
    child.wait().unwrap();
    fs::read(scratch.path("out.db")).ok()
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

/// A transcript knows our dump only by its digest, so any change to that must be shown to the old server again.
#[test]
fn the_old_servers_dump_our_dump_as_they_dump_the_original() {
    const REFUSED: &str = "refused";
    for dialect in DIALECTS {
        let mut transcript = Transcript::open("way-back", dialect, Keep::Text);
        let mut compared = 0;
        for database in databases() {
            let scratch = Scratch::new();
            dump_here(&database, &scratch);
            let name = database.file_name().unwrap().display();
            let mut dumped_there = |label: String, path: &Path| {
                let input = fs::read(path).unwrap();
                let ask = |server: &_| dump_there(server, &input).map_or(REFUSED.into(), digest);
                transcript.answer(&label, &input, ask).to_string()
            };
            let expected = dumped_there(name.to_string(), &database);
            if expected != REFUSED {
                assert_eq!(
                    dumped_there(format!("our {name}"), &scratch.path("ours.db")),
                    expected,
                    "{dialect:?}, {name}"
                );
                compared += 1;
            }
        }
        assert!(compared > 0, "{dialect:?} loaded nothing");
        transcript.finish();
    }
}
