//! Directories, and facts about files.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, FileTypeExt, Metadata, MetadataExt, Permissions, PermissionsExt};
use stampede_engine::{ConfinedEntry, ConfinedPath, Confinement};

use super::access::{FilePath, Handle};
use super::operation::{Bounds, Fault, perform};
use crate::prelude::*;

fn inside<R>(path: &ConfinedPath, action: impl FnOnce(&Dir, &Path) -> io::Result<R>) -> io::Result<R> {
    path.open().and_then(|(directory, path)| action(&directory, path))
}

/// Gives what `fact` finds in the metadata of a path or a handle.
fn look_up<R: Returned + 'static>(
    vm: &Vm,
    host: &mut Host,
    file: &Value,
    fact: fn(&Metadata) -> R,
) -> Result<R, Stop> {
    let Value::Str(name) = file else {
        let file = Handle::of(vm, host, file)?;
        return file.perform(vm, host, |file| file.metadata(), move |_, facts| Ok(fact(&facts)));
    };
    let path = FilePath::new(vm, host, name)?;
    let read = move |_: &mut Bounds| {
        inside(&path.resolve()?, |directory, path| directory.metadata(path)).map_err(Fault::about(&path.name))
    };
    perform(vm, host, None, read, move |_, _, facts| Ok(fact(&facts)))
}

/// For an operation that gives nothing.
fn change(
    vm: &Vm,
    host: &mut Host,
    operation: impl FnOnce() -> Result<(), Fault> + Send + 'static,
) -> Result<(), Stop> {
    perform(vm, host, None, |_| operation(), |_, _, ()| Ok(()))
}

fn change_entry(
    vm: &Vm,
    host: &mut Host,
    name: &Str,
    action: fn(&ConfinedEntry) -> io::Result<()>,
) -> Result<(), Stop> {
    let path = FilePath::new(vm, host, name)?;
    change(vm, host, move || action(&path.entry()?).map_err(Fault::about(&path.name)))
}

fn kind(facts: &Metadata) -> Value {
    Value::str(match facts.file_type() {
        kind if kind.is_file() => "reg",
        kind if kind.is_dir() => "dir",
        kind if kind.is_fifo() => "fifo",
        kind if kind.is_block_device() => "block",
        kind if kind.is_socket() => "socket",
        _ => "unknown",
    })
}

fn mode(facts: &Metadata) -> Value {
    format!("{:03o}", facts.mode() & 0o777).into()
}

fn size(facts: &Metadata) -> Value {
    Value::Int(facts.len() as i64)
}

/// `opened` is the directory that `folder` leads to.
fn facts_of(files: &Confinement, folder: &ConfinedPath, opened: &Dir, name: &Path) -> io::Result<Metadata> {
    let own_facts = opened.symlink_metadata(name)?;
    // A link that leads out is described as itself.
    let link = own_facts.is_symlink().then(|| folder.spelled.join(name));
    match link.and_then(|link| files.follow(link)) {
        Some(target) => inside(&target, |directory, path| directory.metadata(path)),
        None => Ok(own_facts),
    }
}

fn describe((name, facts): (PathBuf, Option<Metadata>)) -> Value {
    let name = Value::str(name.as_os_str().as_bytes());
    match facts {
        Some(facts) => Value::list([name, kind(&facts), mode(&facts), size(&facts)]),
        None => name,
    }
}

builtins!(
    /// The names in a directory, or `{name, type, mode, size}` for each.
    #[builtin(toaststunt)]
    fn file_list(vm: &mut Vm, host: &mut Host, path: &Str, detailed: Option<bool>) -> Result<List, Stop> {
        let path = FilePath::new(vm, host, path)?;
        let list = move |bounds: &mut Bounds| {
            let fault = Fault::about(&path.name);
            let folder = path.resolve()?;
            let (opened, names) = folder.list().map_err(&fault)?;
            let mut listing = Vec::new();
            for name in names {
                bounds.check_time()?;
                let name = name.map_err(&fault)?;
                let facts = (detailed == Some(true)).then(|| facts_of(&path.root, &folder, &opened, &name));
                bounds.gather(name.as_os_str().len())?;
                listing.push((name, facts.transpose().map_err(&fault)?));
            }
            Ok(listing)
        };
        perform(vm, host, None, list, |vm, _, listing| collect_list(vm, listing.into_iter().map(describe)))
    }

    /// Makes a directory.
    #[builtin(toaststunt)]
    fn file_mkdir(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        change_entry(vm, host, path, ConfinedEntry::make_directory)
    }

    /// Removes an empty directory.
    #[builtin(toaststunt)]
    fn file_rmdir(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        change_entry(vm, host, path, ConfinedEntry::remove_directory)
    }

    /// Removes a file or an empty directory.
    #[builtin(toaststunt)]
    fn file_remove(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        change_entry(vm, host, path, ConfinedEntry::remove)
    }

    /// Moves a file or directory, replacing any file that has the new name.
    #[builtin(toaststunt)]
    fn file_rename(vm: &mut Vm, host: &mut Host, from: &Str, to: &Str) -> Result<(), Stop> {
        let from = FilePath::new(vm, host, from)?;
        let to = FilePath::new(vm, host, to)?;
        change(vm, host, move || from.entry()?.rename_to(&to.entry()?).map_err(Fault::about(b"rename")))
    }

    /// Sets a file's permissions from three octal digits.
    #[builtin(toaststunt)]
    fn file_chmod(vm: &mut Vm, host: &mut Host, path: &Str, digits: &Str) -> Result<(), Stop> {
        require_wizard(vm)?;
        if digits.len() != 3 || !digits.iter().all(|digit| matches!(digit, b'0'..=b'7')) {
            return Err(raise(Error::InvArg, "Invalid mode string", 0_i64));
        }
        let bits = digits.iter().fold(0, |bits, digit| bits << 3 | u32::from(digit - b'0'));
        let path = FilePath::new(vm, host, path)?;
        change(vm, host, move || {
            inside(&path.resolve()?, |directory, path| {
                directory.set_permissions(path, Permissions::from_mode(bits))
            })
            .map_err(Fault::about(b"chmod"))
        })
    }

    /// `{size, type, mode, "", "", accessed, modified, changed}`. Here and below, `file` is a path or a handle.
    #[builtin(toaststunt)]
    fn file_stat(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<List, Stop> {
        look_up(vm, host, file, |facts| {
            let times = [facts.atime(), facts.mtime(), facts.ctime()].map(Value::Int);
            [size(facts), kind(facts), mode(facts), "".into(), "".into()].into_iter().chain(times).collect()
        })
    }

    /// The size in bytes.
    #[builtin(toaststunt)]
    fn file_size(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        look_up(vm, host, file, size)
    }

    /// The permissions, as three octal digits.
    #[builtin(toaststunt)]
    fn file_mode(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        look_up(vm, host, file, mode)
    }

    /// `"reg"`, `"dir"`, `"fifo"`, `"block"`, `"socket"` or `"unknown"`.
    #[builtin(toaststunt)]
    fn file_type(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        look_up(vm, host, file, kind)
    }

    /// When the file was last read.
    #[builtin(toaststunt)]
    fn file_last_access(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        look_up(vm, host, file, Metadata::atime)
    }

    /// When its contents last changed.
    #[builtin(toaststunt)]
    fn file_last_modify(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        look_up(vm, host, file, Metadata::mtime)
    }

    /// When anything about it last changed.
    #[builtin(toaststunt)]
    fn file_last_change(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        look_up(vm, host, file, Metadata::ctime)
    }
);
