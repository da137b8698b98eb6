//! Directories, and facts about files.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cap_std::fs::{Dir, FileTypeExt, Metadata, MetadataExt, Permissions, PermissionsExt};
use stampede_engine::{ConfinedPath, Confinement};

use super::access::{FileAccess, confined, confined_entry, file_error};
use crate::prelude::*;

fn inside<R>(path: &ConfinedPath, action: impl FnOnce(&Dir, &Path) -> io::Result<R>) -> io::Result<R> {
    path.open().and_then(|(directory, path)| action(&directory, path))
}

fn metadata(vm: &Vm, host: &mut Host, file: &Value) -> Result<Metadata, Stop> {
    match file {
        Value::Str(name) => inside(&confined(vm, host, name)?, |directory, path| directory.metadata(path))
            .map_err(|cause| file_error(&cause, name)),
        handle => FileAccess::of(vm, host, handle)?.metadata(),
    }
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
fn describe(files: &Confinement, folder: &ConfinedPath, opened: &Dir, name: &Path) -> io::Result<Value> {
    let own_facts = opened.symlink_metadata(name)?;
    // A link that leads out is described as itself.
    let link = own_facts.is_symlink().then(|| folder.spelled.join(name));
    let facts = match link.and_then(|link| files.follow(link)) {
        Some(target) => inside(&target, |directory, path| directory.metadata(path))?,
        None => own_facts,
    };
    Ok(Value::list([text_of(name), kind(&facts), mode(&facts), size(&facts)]))
}

fn text_of(name: &Path) -> Value {
    Value::str(name.as_os_str().as_bytes())
}

builtins!(
    /// The names in a directory, or `{name, type, mode, size}` for each.
    #[builtin(toaststunt)]
    fn file_list(vm: &mut Vm, host: &mut Host, path: &Str, detailed: Option<bool>) -> Result<List, Stop> {
        let folder = confined(vm, host, path)?;
        let (opened, names) = folder.list().map_err(|cause| file_error(&cause, path))?;
        let mut listing = List::new();
        for name in names {
            vm.check_time()?;
            let described = name.and_then(|name| match detailed {
                Some(true) => describe(&host.directories.files, &folder, &opened, &name),
                _ => Ok(text_of(&name)),
            });
            push(vm, &mut listing, described.map_err(|cause| file_error(&cause, path))?)?;
        }
        Ok(listing)
    }

    /// Makes a directory.
    #[builtin(toaststunt)]
    fn file_mkdir(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        confined_entry(vm, host, path)?.make_directory().map_err(|cause| file_error(&cause, path))
    }

    /// Removes an empty directory.
    #[builtin(toaststunt)]
    fn file_rmdir(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        confined_entry(vm, host, path)?.remove_directory().map_err(|cause| file_error(&cause, path))
    }

    /// Removes a file or an empty directory.
    #[builtin(toaststunt)]
    fn file_remove(vm: &mut Vm, host: &mut Host, path: &Str) -> Result<(), Stop> {
        confined_entry(vm, host, path)?.remove().map_err(|cause| file_error(&cause, path))
    }

    /// Moves a file or directory, replacing any file that has the new name.
    #[builtin(toaststunt)]
    fn file_rename(vm: &mut Vm, host: &mut Host, from: &Str, to: &Str) -> Result<(), Stop> {
        confined_entry(vm, host, from)?
            .rename_to(&confined_entry(vm, host, to)?)
            .map_err(|cause| file_error(&cause, "rename"))
    }

    /// Sets a file's permissions from three octal digits.
    #[builtin(toaststunt)]
    fn file_chmod(vm: &mut Vm, host: &mut Host, path: &Str, digits: &Str) -> Result<(), Stop> {
        require_wizard(vm)?;
        if digits.len() != 3 || !digits.iter().all(|digit| matches!(digit, b'0'..=b'7')) {
            return Err(raise(Error::InvArg, "Invalid mode string", 0_i64));
        }
        let bits = digits.iter().fold(0, |bits, digit| bits << 3 | u32::from(digit - b'0'));
        let path = confined(vm, host, path)?;
        inside(&path, |directory, path| directory.set_permissions(path, Permissions::from_mode(bits)))
            .map_err(|cause| file_error(&cause, "chmod"))
    }

    /// `{size, type, mode, "", "", accessed, modified, changed}`. Here and below, `file` is a path or a handle.
    #[builtin(toaststunt)]
    fn file_stat(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<List, Stop> {
        let facts = metadata(vm, host, file)?;
        let times = [facts.atime(), facts.mtime(), facts.ctime()].map(Value::Int);
        Ok([size(&facts), kind(&facts), mode(&facts), "".into(), "".into()]
            .into_iter()
            .chain(times)
            .collect())
    }

    /// The size in bytes.
    #[builtin(toaststunt)]
    fn file_size(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        Ok(size(&metadata(vm, host, file)?))
    }

    /// The permissions, as three octal digits.
    #[builtin(toaststunt)]
    fn file_mode(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        Ok(mode(&metadata(vm, host, file)?))
    }

    /// `"reg"`, `"dir"`, `"fifo"`, `"block"`, `"socket"` or `"unknown"`.
    #[builtin(toaststunt)]
    fn file_type(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<Value, Stop> {
        Ok(kind(&metadata(vm, host, file)?))
    }

    /// When the file was last read.
    #[builtin(toaststunt)]
    fn file_last_access(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, host, file)?.atime())
    }

    /// When its contents last changed.
    #[builtin(toaststunt)]
    fn file_last_modify(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, host, file)?.mtime())
    }

    /// When anything about it last changed.
    #[builtin(toaststunt)]
    fn file_last_change(vm: &mut Vm, host: &mut Host, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, host, file)?.ctime())
    }
);
