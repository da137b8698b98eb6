use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;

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
            std::thread::sleep(std::time::Duration::from_secs(1));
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
