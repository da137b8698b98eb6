//! Directories, and facts about files.

use std::fs::{self, DirEntry, Metadata, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::Path;

use super::open_file::with_file;
use super::{file_error, real_path};
use crate::directories::{Directories, Reach, is_inside};
use crate::prelude::*;

fn on_path<R>(
    vm: &mut Vm,
    name: &Str,
    reach: Reach,
    action: impl FnOnce(&Path) -> io::Result<R>,
) -> Result<R, Stop> {
    action(&real_path(vm, name, reach)?).map_err(|cause| file_error(&cause, name))
}

fn metadata(vm: &mut Vm, file: &Value) -> Result<Metadata, Stop> {
    match file {
        Value::Str(name) => on_path(vm, name, Reach::Target, Path::metadata),
        handle => with_file(vm, handle, |_, file| file.metadata()),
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

fn describe(root: &Path, entry: &DirEntry, detailed: bool) -> io::Result<Value> {
    let name = Value::str(entry.file_name().as_bytes());
    if !detailed {
        return Ok(name);
    }
    // A link that leads out is described as itself.
    let follow = entry.file_type()?.is_symlink() && is_inside(root, &entry.path());
    let facts = if follow { entry.path().metadata()? } else { entry.metadata()? };
    Ok(Value::list([name, kind(&facts), mode(&facts), size(&facts)]))
}

builtins!(
    /// The names in a directory, or `{name, type, mode, size}` for each.
    #[builtin(toaststunt)]
    fn file_list(vm: &mut Vm, path: &Str, detailed: Option<bool>) -> Result<List, Stop> {
        let root = vm.extension::<Directories>().files.clone();
        let mut listing = List::new();
        for entry in on_path(vm, path, Reach::Target, Path::read_dir)? {
            vm.check_time()?;
            let described = entry.and_then(|entry| describe(&root, &entry, detailed == Some(true)));
            push(vm, &mut listing, described.map_err(|cause| file_error(&cause, path))?)?;
        }
        Ok(listing)
    }

    /// Makes a directory.
    #[builtin(toaststunt)]
    fn file_mkdir(vm: &mut Vm, path: &Str) -> Result<(), Stop> {
        on_path(vm, path, Reach::Link, |path| fs::create_dir(path))
    }

    /// Removes an empty directory.
    #[builtin(toaststunt)]
    fn file_rmdir(vm: &mut Vm, path: &Str) -> Result<(), Stop> {
        on_path(vm, path, Reach::Link, |path| fs::remove_dir(path))
    }

    /// Removes a file or an empty directory.
    #[builtin(toaststunt)]
    fn file_remove(vm: &mut Vm, path: &Str) -> Result<(), Stop> {
        on_path(vm, path, Reach::Link, |path| {
            if path.symlink_metadata()?.is_dir() { fs::remove_dir(path) } else { fs::remove_file(path) }
        })
    }

    /// Moves a file or directory, replacing any file that has the new name.
    #[builtin(toaststunt)]
    fn file_rename(vm: &mut Vm, from: &Str, to: &Str) -> Result<(), Stop> {
        fs::rename(real_path(vm, from, Reach::Link)?, real_path(vm, to, Reach::Link)?)
            .map_err(|cause| file_error(&cause, "rename"))
    }

    /// Sets a file's permissions from three octal digits.
    #[builtin(toaststunt)]
    fn file_chmod(vm: &mut Vm, path: &Str, digits: &Str) -> Result<(), Stop> {
        require_wizard(vm)?;
        if digits.len() != 3 || !digits.iter().all(|digit| matches!(digit, b'0'..=b'7')) {
            return Err(raise(Error::InvArg, "Invalid mode string", 0_i64));
        }
        let bits = digits.iter().fold(0, |bits, digit| bits << 3 | u32::from(digit - b'0'));
        fs::set_permissions(real_path(vm, path, Reach::Target)?, Permissions::from_mode(bits))
            .map_err(|cause| file_error(&cause, "chmod"))
    }

    /// `{size, type, mode, "", "", accessed, modified, changed}`. Here and below, `file` is a path or a handle.
    #[builtin(toaststunt)]
    fn file_stat(vm: &mut Vm, file: &Value) -> Result<List, Stop> {
        let facts = metadata(vm, file)?;
        let times = [facts.atime(), facts.mtime(), facts.ctime()].map(Value::Int);
        Ok([size(&facts), kind(&facts), mode(&facts), "".into(), "".into()]
            .into_iter()
            .chain(times)
            .collect())
    }

    /// The size in bytes.
    #[builtin(toaststunt)]
    fn file_size(vm: &mut Vm, file: &Value) -> Result<Value, Stop> {
        Ok(size(&metadata(vm, file)?))
    }

    /// The permissions, as three octal digits.
    #[builtin(toaststunt)]
    fn file_mode(vm: &mut Vm, file: &Value) -> Result<Value, Stop> {
        Ok(mode(&metadata(vm, file)?))
    }

    /// `"reg"`, `"dir"`, `"fifo"`, `"block"`, `"socket"` or `"unknown"`.
    #[builtin(toaststunt)]
    fn file_type(vm: &mut Vm, file: &Value) -> Result<Value, Stop> {
        Ok(kind(&metadata(vm, file)?))
    }

    /// When the file was last read.
    #[builtin(toaststunt)]
    fn file_last_access(vm: &mut Vm, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, file)?.atime())
    }

    /// When its contents last changed.
    #[builtin(toaststunt)]
    fn file_last_modify(vm: &mut Vm, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, file)?.mtime())
    }

    /// When anything about it last changed.
    #[builtin(toaststunt)]
    fn file_last_change(vm: &mut Vm, file: &Value) -> Result<i64, Stop> {
        Ok(metadata(vm, file)?.ctime())
    }
);
