//! Running the programs in the executables directory.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use stampede_tasks::background_process;

use crate::binary::{from_binary_string, to_binary_string};
use crate::directories::{Directories, Reach, resolve};
use crate::prelude::*;

const MAX_PROCESSES: usize = 256;
/// How often to look whether the program has ended, when something it started keeps its pipes open.
const EXIT_POLL_MILLISECONDS: i32 = 50;
/// The most that a pipe can hold, so one read of this size empties it.
const PIPE_BYTES: u64 = 1 << 20;

/// Each running program holds a clone.
#[derive(Default)]
struct Running(Arc<()>);

struct Ending {
    status: i32,
    /// Standard output and standard error.
    outputs: [Vec<u8>; 2],
}

fn non_blocking(pipe: Option<impl Into<OwnedFd>>) -> Option<File> {
    let pipe = File::from(pipe?.into());
    // SAFETY: the descriptor is open, and no memory is passed.
    unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETFL, libc::O_NONBLOCK) };
    Some(pipe)
}

fn wait_for_any(input: &Option<File>, [output, errors]: &[Option<File>; 2]) {
    let watch = |pipe: &Option<File>, events| libc::pollfd {
        fd: pipe.as_ref().map_or(-1, File::as_raw_fd),
        events,
        revents: 0,
    };
    let mut watched = [watch(input, libc::POLLOUT), watch(output, libc::POLLIN), watch(errors, libc::POLLIN)];
    // SAFETY: the array has the stated length.
    unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as libc::nfds_t, EXIT_POLL_MILLISECONDS) };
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
        Err(cause) if matches!(cause.raw_os_error(), Some(libc::EACCES | libc::ENOEXEC | libc::ENOENT)) => {
            let complaint = format!("execve: {}\n", system_message(&cause));
            Ok(Ending { status: 255, outputs: [Vec::new(), complaint.into_bytes()] })
        }
        Err(cause) => Err(cause),
    }
}

fn report(vm: &mut Vm, ending: io::Result<Ending>) -> Value {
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
        words: &List,
        input: Option<&Str>,
        environment: Option<&List>,
    ) -> Result<Value, Stop> {
        let invalid = |message| raise(Error::InvArg, message, 0_i64);
        let words = strings(words)?;
        let (name, arguments) = words.split_first().ok_or(Error::InvArg)?;
        let is_plain = !matches!(name, [] | [b'/', ..]) && !name.windows(2).any(|pair| pair == b"./");
        let path = resolve(&vm.extension::<Directories>().executables, name, Reach::Target);
        let path = path.filter(|_| is_plain).ok_or_else(|| invalid("Invalid path"))?;
        let environment = strings(environment.map_or(&[], |list| list))?;
        let input = from_binary_string(input.map_or(&[], |input| input)).filter(|input| !input.contains(&0));
        let input = input.ok_or(Error::InvArg)?.into_owned();
        require_wizard(vm)?;
        if !path.metadata().map_err(|_| invalid("Does not exist"))?.is_file() {
            return Err(invalid("Is not a file"));
        }
        let slot = Arc::clone(&vm.extension::<Running>().0);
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
        background_process(vm, path.display().to_string(), job, report)
    }
);
