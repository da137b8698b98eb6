//! Running the programs in the executables directory.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{OFlags, fcntl_setfl};
use rustix::io::Errno;

use crate::prelude::*;
use crate::text::binary_strings::{from_binary_string, to_binary_string};

const MAX_PROCESSES: usize = 256;
/// How often to look whether the program has ended, when something it started keeps its pipes open.
const EXIT_POLL: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
/// The most that a pipe can hold, so one read of this size empties it.
const PIPE_BYTES: u64 = 1 << 20;

struct Ending {
    status: i32,
    /// Standard output and standard error.
    outputs: [Vec<u8>; 2],
}

fn non_blocking(pipe: Option<impl Into<OwnedFd>>) -> Option<File> {
    let pipe = File::from(pipe?.into());
    // It fails only for a descriptor that is not open.
    let _ = fcntl_setfl(&pipe, OFlags::NONBLOCK);
    Some(pipe)
}

/// The caller tries each pipe again whatever ends the wait.
fn wait_for_any(input: &Option<File>, outputs: &[Option<File>; 2]) {
    let writable = input.iter().map(|pipe| PollFd::new(pipe, PollFlags::OUT));
    let readable = outputs.iter().flatten().map(|pipe| PollFd::new(pipe, PollFlags::IN));
    let _ = poll(&mut writable.chain(readable).collect::<Vec<_>>(), Some(&EXIT_POLL));
}

/// Feeds the program and collects what it prints, keeping just over `limit` bytes of each stream.
fn attend(mut child: Child, mut input: &[u8], limit: usize) -> io::Result<Ending> {
    let mut feed = non_blocking(child.stdin.take());
    let mut pipes = [non_blocking(child.stdout.take()), non_blocking(child.stderr.take())];
    let mut outputs = [Vec::new(), Vec::new()];
    loop {
        match feed.as_mut().map(|pipe| pipe.write(input)) {
            Some(Ok(written)) if written < input.len() => input = &input[written..],
            Some(Err(cause)) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => feed = None,
        }
        let is_silent = feed.is_none() && pipes.iter().all(Option::is_none);
        let status = if is_silent { Some(child.wait()?) } else { child.try_wait()? };
        for (pipe, output) in pipes.iter_mut().zip(&mut outputs) {
            match pipe.as_mut().map(|pipe| pipe.take(PIPE_BYTES).read_to_end(output)) {
                Some(Ok(count)) if count as u64 == PIPE_BYTES => {}
                Some(Err(cause)) if cause.kind() == ErrorKind::WouldBlock => {}
                _ => *pipe = None,
            }
            output.truncate(limit + 1);
        }
        if let Some(status) = status {
            // As in ToastStunt, a program that a signal ended has the status 0.
            return Ok(Ending { status: status.code().unwrap_or(0), outputs });
        }
        if pipes.iter().any(Option::is_some) || feed.is_some() {
            wait_for_any(&feed, &pipes);
        }
    }
}

fn run(mut command: Command, input: &[u8], limit: usize) -> io::Result<Ending> {
    match command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn() {
        Ok(child) => {
            tracing::info!("EXEC: {} ({})", command.get_program().display(), child.id());
            attend(child, input, limit)
        }
        Err(cause)
            if matches!(Errno::from_io_error(&cause), Some(Errno::ACCESS | Errno::NOEXEC | Errno::NOENT)) =>
        {
            let complaint = format!("execve: {}\n", system_message(&cause));
            Ok(Ending { status: 255, outputs: [Vec::new(), complaint.into_bytes()] })
        }
        Err(cause) => Err(cause),
    }
}

fn report(vm: &mut Vm, _: &mut Host, ending: io::Result<Ending>) -> Value {
    let Ok(Ending { status, outputs }) = ending.inspect_err(|cause| tracing::error!("EXEC: {cause}")) else {
        return Error::Exec.into();
    };
    match outputs.map(|output| to_binary_string(vm, &output)) {
        [Ok(output), Ok(errors)] => Value::list([i64::from(status).into(), output.into(), errors.into()]),
        _ => Error::Quota.into(),
    }
}

fn strings(list: &[Value]) -> Result<Vec<&[u8]>, Error> {
    list.iter().map(|item| item.as_str().map(Str::as_bytes).ok_or(Error::InvArg)).collect()
}

builtins!(
    /// Runs `{program, @arguments}` from the executables directory, with no shell, while the task waits.
    /// `input` is a binary string. The program's environment is `PATH=/bin:/usr/bin` and the given
    /// `"NAME=value"` strings. Gives `{status, output, errors}`, the last two as binary strings. For wizards.
    #[builtin(toaststunt)]
    fn exec(
        vm: &mut Vm,
        host: &mut Host,
        words: &List,
        input: Option<&Str>,
        environment: Option<&List>,
    ) -> Result<Value, Stop> {
        let invalid = |message| raise(Error::InvArg, message, 0_i64);
        let words = strings(words)?;
        let (name, arguments) = words.split_first().ok_or(Error::InvArg)?;
        let is_plain = !matches!(name, [] | [b'/', ..]) && !name.windows(2).any(|pair| pair == b"./");
        let path = host.directories.executables.resolve(name);
        let path = path.filter(|_| is_plain).ok_or_else(|| invalid("Invalid path"))?.spelled;
        let environment = strings(environment.map_or(&[], |list| list))?;
        let input = from_binary_string(input.map_or(&[], |input| input)).filter(|input| !input.contains(&0));
        let input = input.ok_or(Error::InvArg)?.into_owned();
        require_wizard(vm)?;
        if !path.metadata().map_err(|_| invalid("Does not exist"))?.is_file() {
            return Err(invalid("Is not a file"));
        }
        let slot = Arc::clone(&host.running_programs);
        if Arc::strong_count(&slot) - 1 > MAX_PROCESSES {
            return Err(Error::Quota.into());
        }

        let mut command = Command::new(&path);
        command.arg0(OsStr::from_bytes(name)).args(arguments.iter().copied().map(OsStr::from_bytes));
        command.env_clear().env("PATH", "/bin:/usr/bin");
        for setting in environment {
            if let Some(equals) = memchr::memchr(b'=', setting) {
                command.env(OsStr::from_bytes(&setting[..equals]), OsStr::from_bytes(&setting[equals + 1..]));
            }
        }
        let limit = vm.limits.string_length;
        // Killing the task leaves the program to finish, as in ToastStunt.
        let job = move |_: &_| {
            let _slot = slot;
            run(command, &input, limit)
        };
        host.on_own_thread(path.display().to_string(), job, report)
    }
);
