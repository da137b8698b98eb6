use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use stampede_store::{Checkpoint, Replacement};

use super::*;

fn names_in(directory: &Path) -> Vec<String> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_checkpoint_replaces_the_file_and_keeps_its_mode() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.db");
    fs::write(&path, "old").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    fs::write(directory.path().join("out.db.#1#"), "x".repeat(10_000)).unwrap();
    let dump = load(&text(FORMAT_4)).unwrap();
    Checkpoint::fork(&path, |file| write_dump(&dump.world, &dump.waiting, file)).unwrap().wait().unwrap();
    assert_eq!(fs::read(&path).unwrap(), text(FORMAT_4));
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(names_in(directory.path()), ["out.db"]);
}

#[test]
fn a_checkpoint_that_fails_dies_or_is_stopped_leaves_the_old_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.db");
    fs::write(&path, "old").unwrap();
    let start = |end: fn() -> io::Result<()>| {
        Checkpoint::fork(&path, |file| file.write_all(b"half").and_then(|()| end())).unwrap()
    };
    let full = start(|| Err(io::Error::from_raw_os_error(libc::ENOSPC))).wait().unwrap_err().to_string();
    assert!(full.contains("out.db: No space left"), "{full}");
    let killed = start(|| {
        // SAFETY: this runs in the child, and ends only that.
        unsafe { libc::raise(libc::SIGKILL) };
        Ok(())
    });
    assert!(killed.wait().unwrap_err().to_string().contains("killed by signal 9"));
    let mut endless = start(|| {
        loop {
            std::thread::sleep(Duration::from_secs(1));
        }
    });
    assert!(endless.try_finish().is_none());
    drop(endless);
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(names_in(directory.path()), ["out.db"]);
}

#[test]
fn two_dumps_at_once_never_share_a_temporary_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.db");
    let (first, second) = (Replacement::of(&path).unwrap(), Replacement::of(&path).unwrap());
    assert_ne!(first.temporary_path(), second.temporary_path());
    second.commit(|file| file.write_all(b"second")).unwrap();
    drop(first);
    assert_eq!(fs::read(&path).unwrap(), b"second");
}

#[test]
fn a_symbolic_link_stays_one() {
    let directory = tempfile::tempdir().unwrap();
    let (link, real) = (directory.path().join("link.db"), directory.path().join("real.db"));
    fs::write(&real, "old").unwrap();
    std::os::unix::fs::symlink(&real, &link).unwrap();
    Replacement::of(&link).unwrap().commit(|file| file.write_all(b"new")).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read(&real).unwrap(), b"new");
}

#[test]
fn a_child_that_waits_for_a_lock_is_killed_and_leaves_the_old_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("out.db");
    fs::write(&path, "old").unwrap();
    let lock = std::sync::Mutex::new(());
    let _held = lock.lock().unwrap();
    let blocks = Checkpoint::fork(&path, |file| file.write_all(b"half").map(|()| drop(lock.lock())));
    let spins = Checkpoint::fork(&path, |_| {
        while lock.try_lock().is_err() {
            std::thread::yield_now();
        }
        Ok(())
    });
    for checkpoint in [blocks, spins] {
        let error =
            checkpoint.unwrap().with_stall_limit(Duration::from_millis(50)).wait().unwrap_err().to_string();
        assert!(error.contains("made no progress for 50ms"), "{error}");
    }
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(names_in(directory.path()), ["out.db"]);
}

#[test]
fn a_child_that_waits_for_the_disk_may_take_as_long_as_it_needs() {
    static DUMP: [u8; 4 << 20] = [0; 4 << 20];
    const STALL_LIMIT: Duration = Duration::from_millis(500);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    let mut disk = fs::File::options().read(true).write(true).open(&path).unwrap();
    let checkpoint = Checkpoint::fork(&path, |file| file.write_all(&DUMP)).unwrap();
    // Its one write has begun, and cannot end until the rest is read.
    disk.read_exact(&mut [0]).unwrap();
    let mut checkpoint = checkpoint.with_stall_limit(STALL_LIMIT);
    for _ in 0..3 {
        assert!(checkpoint.try_finish().is_none() && !checkpoint.has_stalled());
        std::thread::sleep(STALL_LIMIT);
    }
    assert!(checkpoint.try_finish().is_none() && !checkpoint.has_stalled());
    disk.read_exact(&mut vec![0; DUMP.len() - 1]).unwrap();
    checkpoint.with_stall_limit(Checkpoint::STALL_LIMIT).wait().unwrap();
}
