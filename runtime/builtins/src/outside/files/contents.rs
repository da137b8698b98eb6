//! Opening, reading and writing files.

use std::borrow::Cow;
use std::io::SeekFrom;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use stampede_engine::{FileContents, FileMode, OpenFile};
use stampede_value::text;

use super::access::{FileAccess, FilePath, Handle, to_moo};
use super::operation::{Bounds, Fault, perform};
use crate::prelude::*;
use crate::text::binary_strings::{before_nul, from_binary_string};

const DEFAULT_MAX_OPEN_FILES: i64 = 256;

fn readable(vm: &Vm, host: &mut Host, handle: i64) -> Result<Handle, Stop> {
    let file = Handle::of(vm, host, &handle.into())?;
    if file.mode.reads() { Ok(file) } else { Err(raise(Error::InvArg, "File is open write-only", handle)) }
}

/// Gives the number of bytes that `text` stands for to `conclude`.
fn write<R: Returned + 'static>(
    vm: &Vm,
    host: &mut Host,
    handle: i64,
    text: &Str,
    ending: &[u8],
    conclude: fn(&Vm, usize) -> Result<R, Stop>,
) -> Result<R, Stop> {
    let file = Handle::of(vm, host, &handle.into())?;
    if !file.mode.writes() {
        return Err(raise(Error::InvArg, "File is open read-only", handle));
    }
    let bytes = if file.mode.is_binary() { from_binary_string(text) } else { Some(Cow::from(&text[..])) };
    let bytes = bytes.ok_or_else(|| raise(Error::InvArg, "Invalid binary string", handle))?;
    let count = bytes.len();
    let bytes = [&bytes, ending].concat();
    file.perform(vm, host, move |file| file.write(&bytes).map(|()| count), conclude)
}

fn as_it_is<T>(_: &Vm, output: T) -> Result<T, Stop> {
    Ok(output)
}

builtins!(
    /// Opens a file and gives its handle. The mode has four letters: `r`, `w` or `a`; `+` for both directions
    /// or `-`; `t` for text or `b` for binary strings; and `f` or `n`. Like all `file_` functions it is for
    /// wizards, takes paths inside the file directory, and raises `E_FILE` when the system refuses.
    #[builtin(toaststunt)]
    fn file_open(vm: &mut Vm, host: &mut Host, path: &Str, mode: &Str) -> Result<i64, Stop> {
        let name = path.clone();
        let path = FilePath::new(vm, host, path)?;
        let mode = FileMode::parse(mode).ok_or_else(|| Fault::InvalidMode(mode.to_vec()));
        let others_opening = Rc::strong_count(&host.opening_files) as i64 - 1;
        let most = vm.world.integer_option("file_io_max_files", DEFAULT_MAX_OPEN_FILES);
        let place = (host.files.count() + others_opening < most).then(|| host.opening_files.clone());
        let has_room = place.is_some();
        let open = move |_: &mut Bounds| {
            let path = path.resolve()?;
            let mode = mode?;
            has_room.then_some(()).ok_or(Fault::TooManyOpen)?;
            Ok((mode, FileContents::open(&path, mode).map_err(Fault::about(b"file_open"))?))
        };
        perform(vm, host, None, open, move |_, host, (mode, contents)| {
            drop(place);
            Ok(host.files.add(OpenFile { name, mode, contents: Arc::new(Mutex::new(contents)) }))
        })
    }

    /// Closes the file.
    #[builtin(toaststunt)]
    fn file_close(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        let file = Handle::of(vm, host, &handle.into())?;
        host.files.remove(handle);
        // The operation is the last to hold the file, which closes as it ends.
        file.perform(vm, host, |_| Ok(()), as_it_is)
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
        Ok(Handle::of(vm, host, &handle.into())?.name)
    }

    /// The file's mode, starting with `r+` if it can be read and with `w+` if not.
    #[builtin(toaststunt)]
    fn file_openmode(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Str, Stop> {
        Ok(Str::new(Handle::of(vm, host, &handle.into())?.mode.shown()))
    }

    /// The next line. In text mode, control characters are left out. The end of the file raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_readline(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<Str, Stop> {
        let file = readable(vm, host, handle)?;
        let mode = file.mode;
        let read = |file: &mut FileAccess| {
            let mut line = Vec::new();
            if file.read_line(&mut line)? { Ok(file.filter(&line)) } else { Err(Fault::EndOfFile) }
        };
        file.perform(vm, host, read, move |vm, line| to_moo(vm, mode, &line))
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
        let file = readable(vm, host, handle)?;
        let mode = file.mode;
        let read = move |file: &mut FileAccess| {
            let mut line = Vec::new();
            let mut lines = Vec::new();
            file.seek(SeekFrom::Start(0))?;
            for _ in 1..first {
                file.read_line(&mut line)?.then_some(()).ok_or(Fault::EndOfFile)?;
            }
            let start = file.position()?;
            while lines.len() as i64 <= last - first && file.read_line(&mut line)? {
                let kept = file.filter(&line);
                file.bounds.gather(kept.len())?;
                lines.push(kept);
            }
            file.seek(SeekFrom::Start(start)).map(|()| lines)
        };
        file.perform(vm, host, read, move |vm, lines| {
            let mut list = List::new();
            for line in lines {
                push(vm, &mut list, to_moo(vm, mode, &line)?.into())?;
            }
            Ok(list)
        })
    }

    /// Up to `count` bytes. The end of the file raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_read(vm: &mut Vm, host: &mut Host, handle: i64, count: i64) -> Result<Str, Stop> {
        let file = readable(vm, host, handle)?;
        let mode = file.mode;
        let read = move |file: &mut FileAccess| {
            let bytes = file.read(count.max(0) as u64)?;
            if bytes.is_empty() { Err(Fault::EndOfFile) } else { Ok(file.filter(&bytes)) }
        };
        file.perform(vm, host, read, move |vm, bytes| to_moo(vm, mode, &bytes))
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
        let sought = sought.to_vec();
        let search = move |file: &mut FileAccess| {
            let mut line = Vec::new();
            let mut found = Vec::new();
            let mut number = 0_i64;
            file.seek(SeekFrom::Start(0))?;
            while (is_set(all) || found.is_empty()) && file.read_line(&mut line)? {
                number += 1;
                if text::find(&line, &sought, false).is_some() {
                    let shown = before_nul(line.strip_suffix(b"\n").unwrap_or(&line));
                    file.bounds.gather(shown.len())?;
                    found.push((shown.to_vec(), number));
                }
            }
            Ok(found)
        };
        readable(vm, host, handle)?.perform(vm, host, search, |vm, found| {
            let pair = |(line, number): (Vec<u8>, i64)| Value::list([Value::str(line), number.into()]);
            collect_list(vm, found.into_iter().map(pair))
        })
    }

    /// The number of lines in the file. The position is left at the end.
    #[builtin(toaststunt)]
    fn file_count_lines(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<i64, Stop> {
        let count = |file: &mut FileAccess| {
            let mut line = Vec::new();
            let mut count = 0;
            file.seek(SeekFrom::Start(0))?;
            while file.read_line(&mut line)? {
                count += 1;
            }
            Ok(count)
        };
        readable(vm, host, handle)?.perform(vm, host, count, as_it_is)
    }

    /// Writes the text and a newline.
    #[builtin(toaststunt)]
    fn file_writeline(vm: &mut Vm, host: &mut Host, handle: i64, text: &Str) -> Result<(), Stop> {
        write(vm, host, handle, text, b"\n", |_, _| Ok(()))
    }

    /// Writes the text, and gives the number of bytes. As in ToastStunt, writing nothing raises `E_FILE`.
    #[builtin(toaststunt)]
    fn file_write(vm: &mut Vm, host: &mut Host, handle: i64, text: &Str) -> Result<usize, Stop> {
        write(vm, host, handle, text, b"", |vm, count| match count {
            0 => Err(Fault::EndOfFile.into_stop(vm, None)),
            _ => Ok(count),
        })
    }

    /// Only checks the handle, since every write goes straight to the operating system.
    #[builtin(toaststunt)]
    fn file_flush(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<(), Stop> {
        Handle::of(vm, host, &handle.into())?.perform(vm, host, |_| Ok(()), as_it_is)
    }

    /// Moves the position to `offset` bytes from `"SEEK_SET"`, `"SEEK_CUR"` or `"SEEK_END"`.
    #[builtin(toaststunt)]
    fn file_seek(vm: &mut Vm, host: &mut Host, handle: i64, offset: i64, whence: &Str) -> Result<(), Stop> {
        let file = Handle::of(vm, host, &handle.into())?;
        let to = match &whence.to_ascii_uppercase()[..] {
            // The system sees a negative offset as such, and refuses it.
            b"SEEK_SET" => SeekFrom::Start(offset as u64),
            b"SEEK_CUR" => SeekFrom::Current(offset),
            b"SEEK_END" => SeekFrom::End(offset),
            _ => return Err(raise(Error::InvArg, "Invalid whence", 0_i64)),
        };
        file.perform(vm, host, move |file| file.seek(to), as_it_is)
    }

    /// The position, in bytes from the start.
    #[builtin(toaststunt)]
    fn file_tell(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<i64, Stop> {
        Handle::of(vm, host, &handle.into())?.perform(vm, host, |file| Ok(file.position()? as i64), as_it_is)
    }

    /// Whether a read has run into the end of the file.
    #[builtin(toaststunt)]
    fn file_eof(vm: &mut Vm, host: &mut Host, handle: i64) -> Result<bool, Stop> {
        Handle::of(vm, host, &handle.into())?.perform(vm, host, |file| Ok(file.contents.at_end), as_it_is)
    }
);
