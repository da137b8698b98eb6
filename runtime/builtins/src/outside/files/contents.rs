//! Opening, reading and writing files.

use std::borrow::Cow;
use std::io::SeekFrom;

use stampede_engine::{FileMode, OpenFile};
use stampede_value::text;

use super::access::{FileAccess, confined, file_error};
use crate::prelude::*;
use crate::text::binary_strings::{before_nul, from_binary_string};

const DEFAULT_MAX_OPEN_FILES: i64 = 256;

fn end_of_file() -> Stop {
    raise(Error::File, "End of file", "End of file")
}

fn readable<'a>(vm: &'a Vm, host: &'a mut Host, handle: i64) -> Result<FileAccess<'a>, Stop> {
    let file = FileAccess::of(vm, host, &handle.into())?;
    if file.open.mode.reads() {
        Ok(file)
    } else {
        Err(raise(Error::InvArg, "File is open write-only", handle))
    }
}

/// Gives the number of bytes that `text` stands for.
fn write(vm: &Vm, host: &mut Host, handle: i64, text: &Str, ending: &[u8]) -> Result<usize, Stop> {
    let mut file = FileAccess::of(vm, host, &handle.into())?;
    if !file.open.mode.writes() {
        return Err(raise(Error::InvArg, "File is open read-only", handle));
    }
    let bytes =
        if file.open.mode.is_binary() { from_binary_string(text) } else { Some(Cow::from(&text[..])) };
    let bytes = bytes.ok_or_else(|| raise(Error::InvArg, "Invalid binary string", handle))?;
    file.write(&[&bytes, ending].concat()).map(|()| bytes.len())
}

builtins!(
    /// Opens a file and gives its handle. The mode has four letters: `r`, `w` or `a`; `+` for both directions
    /// or `-`; `t` for text or `b` for binary strings; and `f` or `n`. Like all `file_` functions it is for
    /// wizards, takes paths inside the file directory, and raises `E_FILE` when the system refuses.
    #[builtin(toaststunt)]
    fn file_open(vm: &mut Vm, host: &mut Host, path: &Str, mode: &Str) -> Result<i64, Stop> {
        let real = confined(vm, host, path)?;
        let mode =
            FileMode::parse(mode).ok_or_else(|| raise(Error::InvArg, "Invalid mode string", mode.clone()))?;
        let most = vm.world.integer_option("file_io_max_files", DEFAULT_MAX_OPEN_FILES);
        let files = &mut host.files;
        if files.count() >= most {
            return Err(raise(Error::Quota, "Too many files open", 0_i64));
        }
        let file =
            OpenFile::open(&real, path.clone(), mode).map_err(|cause| file_error(&cause, "file_open"))?;
        Ok(files.add(file))
    }

    /// Closes the file.
    #[builtin(toaststunt)]
    fn file_close(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        FileAccess::of(vm, host, &handle.into())?;
        host.files.remove(handle);
        Ok(())
    }

    /// The handles of all open files.
    #[builtin(toaststunt)]
    fn file_handles(vm: &mut Vm, host: &mut Host) -> Result<List, Error> {
        require_wizard(vm)?;
        Ok(host.files.numbers())
    }

    /// The path that the file was opened with.
    #[builtin(toaststunt)]
    fn file_name(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Str, Stop> {
        Ok(FileAccess::of(vm, host, &handle.into())?.open.name.clone())
    }

    /// The file's mode, starting with `r+` if it can be read and with `w+` if not.
    #[builtin(toaststunt)]
    fn file_openmode(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Str, Stop> {
        Ok(Str::new(FileAccess::of(vm, host, &handle.into())?.open.mode.shown()))
    }

    /// The next line. In text mode, control characters are left out. The end of the file raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_readline(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Str, Stop> {
        let mut file = readable(vm, host, handle)?;
        let mut line = Vec::new();
        if file.read_line(&mut line)? { file.to_moo(&line) } else { Err(end_of_file()) }
    }

    /// The lines from number `first` to number `last`. The position is left at the start of the first.
    #[builtin(toaststunt)]
    fn file_readlines(
        vm: &mut Vm,
        host: &mut Host,
        handle: i64,
        first: i64,
        last: i64,
    ) -> Result<List, Stop> {
        if first < 1 || first > last {
            return Err(Error::InvArg.into());
        }
        let mut file = readable(vm, host, handle)?;
        let (mut line, mut lines) = (Vec::new(), List::new());
        file.seek(SeekFrom::Start(0))?;
        for _ in 1..first {
            file.read_line(&mut line)?.then_some(()).ok_or_else(end_of_file)?;
        }
        let start = file.position()?;
        while lines.len() as i64 <= last - first && file.read_line(&mut line)? {
            push(vm, &mut lines, file.to_moo(&line)?.into())?;
        }
        file.seek(SeekFrom::Start(start)).map(|()| lines)
    }

    /// Up to `count` bytes. The end of the file raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_read(vm: &mut Vm, host: &mut Host, handle: i64, count: i64) -> Result<Str, Stop> {
        let mut file = readable(vm, host, handle)?;
        let bytes = file.read(count.max(0) as u64)?;
        if bytes.is_empty() { Err(end_of_file()) } else { file.to_moo(&bytes) }
    }

    /// `{line, number}` for the first line that holds the text, in any case, or for all such lines.
    #[builtin(toaststunt)]
    fn file_grep(
        vm: &mut Vm,
        host: &mut Host,
        handle: i64,
        sought: &Str,
        all: Option<Flag>,
    ) -> Result<List, Stop> {
        let mut file = readable(vm, host, handle)?;
        let (mut line, mut found, mut number) = (Vec::new(), List::new(), 0_i64);
        file.seek(SeekFrom::Start(0))?;
        while (is_set(all) || found.is_empty()) && file.read_line(&mut line)? {
            number += 1;
            if text::find(&line, sought, false).is_some() {
                let shown = before_nul(line.strip_suffix(b"\n").unwrap_or(&line));
                push(vm, &mut found, Value::list([Value::str(shown), number.into()]))?;
            }
        }
        Ok(found)
    }

    /// The number of lines in the file. The position is left at the end.
    #[builtin(toaststunt)]
    fn file_count_lines(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<i64, Stop> {
        let mut file = readable(vm, host, handle)?;
        let (mut line, mut count) = (Vec::new(), 0);
        file.seek(SeekFrom::Start(0))?;
        while file.read_line(&mut line)? {
            count += 1;
        }
        Ok(count)
    }

    /// Writes the text and a newline.
    #[builtin(toaststunt)]
    fn file_writeline(vm: &mut Vm, host: &mut Host, handle: i64, text: &Str) -> Result<(), Stop> {
        write(vm, host, handle, text, b"\n").map(drop)
    }

    /// Writes the text, and gives the number of bytes. As in ToastStunt, writing nothing raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_write(vm: &mut Vm, host: &mut Host, handle: i64, text: &Str) -> Result<usize, Stop> {
        write(vm, host, handle, text, b"")
            .and_then(|count| if count == 0 { Err(end_of_file()) } else { Ok(count) })
    }

    /// Only checks the handle, since every write goes straight to the operating system.
    #[builtin(toaststunt)]
    fn file_flush(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        FileAccess::of(vm, host, &handle.into()).map(drop)
    }

    /// Moves the position to `offset` bytes from `"SEEK_SET"`, `"SEEK_CUR"` or `"SEEK_END"`.
    #[builtin(toaststunt)]
    fn file_seek(vm: &mut Vm, host: &mut Host, handle: i64, offset: i64, whence: &Str) -> Result<(), Stop> {
        let mut file = FileAccess::of(vm, host, &handle.into())?;
        match &whence.to_ascii_uppercase()[..] {
            // The system sees a negative offset as such, and refuses it.
            b"SEEK_SET" => file.seek(SeekFrom::Start(offset as u64)),
            b"SEEK_CUR" => file.seek(SeekFrom::Current(offset)),
            b"SEEK_END" => file.seek(SeekFrom::End(offset)),
            _ => Err(raise(Error::InvArg, "Invalid whence", 0_i64)),
        }
    }

    /// The position, in bytes from the start.
    #[builtin(toaststunt)]
    fn file_tell(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<i64, Stop> {
        Ok(FileAccess::of(vm, host, &handle.into())?.position()? as i64)
    }

    /// Whether a read has run into the end of the file.
    #[builtin(toaststunt)]
    fn file_eof(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<bool, Stop> {
        Ok(FileAccess::of(vm, host, &handle.into())?.open.at_end)
    }
);
