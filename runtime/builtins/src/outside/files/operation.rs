//! Carrying out a file operation, at once or while the task waits, and turning its faults into MOO errors.
//!
//! An operation may run on another thread, so it takes and gives plain data. It is the same code either way.

use std::io;
use std::time::Duration;

use stampede_engine::Lane;
use stampede_vm::Abort;

use crate::prelude::*;

pub enum Fault {
    /// With the value to raise: a name, or a word for the operation.
    System(io::Error, Vec<u8>),
    /// With the open file's name as the value.
    OfOpenFile(io::Error),
    InvalidPath(Vec<u8>),
    InvalidMode(Vec<u8>),
    TooManyOpen,
    EndOfFile,
    /// A string of this many bytes would be needed.
    LongString(usize),
    /// A list of this many bytes would be needed.
    LongList(usize),
    Stopped,
}

impl Fault {
    pub fn about(subject: &[u8]) -> impl Fn(io::Error) -> Fault {
        |cause| Fault::System(cause, subject.to_vec())
    }

    pub fn into_stop(self, vm: &Vm, open_file: Option<Str>) -> Stop {
        // The limits may have been raised since the operation began.
        let too_big = |check: Result<(), Stop>| check.err().unwrap_or_else(|| vm.too_big());
        match self {
            Fault::System(cause, subject) => raise(Error::File, system_message(&cause), Str::new(subject)),
            Fault::OfOpenFile(cause) => {
                raise(Error::File, system_message(&cause), open_file.unwrap_or_else(Str::empty))
            }
            Fault::InvalidPath(name) => raise(Error::InvArg, "Invalid pathname", Str::new(name)),
            Fault::InvalidMode(mode) => raise(Error::InvArg, "Invalid mode string", Str::new(mode)),
            Fault::TooManyOpen => raise(Error::Quota, "Too many files open", 0_i64),
            Fault::EndOfFile => raise(Error::File, "End of file", "End of file"),
            Fault::LongString(bytes) => too_big(check_string(vm, bytes)),
            Fault::LongList(bytes) => too_big(check_list(vm, 0, bytes)),
            Fault::Stopped => Stop::Abort(Abort::Seconds),
        }
    }
}

/// What keeps an operation within its task's limits.
pub struct Bounds<'a> {
    pub string_length: usize,
    list_bytes: usize,
    /// No more than the list that it gathers will take.
    gathered: usize,
    should_stop: &'a dyn Fn() -> bool,
}

impl Bounds<'_> {
    pub fn check_time(&self) -> Result<(), Fault> {
        if (self.should_stop)() { Err(Fault::Stopped) } else { Ok(()) }
    }

    pub fn check_string(&self, length: usize) -> Result<(), Fault> {
        if length > self.string_length { Err(Fault::LongString(length)) } else { Ok(()) }
    }

    /// Counts an item that holds a string of this length. The exact check comes as the list is built.
    pub fn gather(&mut self, length: usize) -> Result<(), Fault> {
        self.gathered += size_of::<Value>() + length;
        if self.gathered > self.list_bytes { Err(Fault::LongList(self.gathered)) } else { Ok(()) }
    }
}

/// Gives what `conclude` makes of the operation's output. `open_file` is the name of the one that it uses, if any.
pub fn perform<T: Send + 'static, R: Returned>(
    vm: &Vm,
    host: &mut Host,
    open_file: Option<Str>,
    operation: impl FnOnce(&mut Bounds) -> Result<T, Fault> + Send + 'static,
    conclude: impl FnOnce(&Vm, &mut Host, T) -> Result<R, Stop> + 'static,
) -> Result<R, Stop> {
    let string_length = vm.limits.string_length;
    let list_bytes = vm.limits.list_bytes;
    let run = move |should_stop: &dyn Fn() -> bool| {
        operation(&mut Bounds { string_length, list_bytes, gathered: 0, should_stop })
    };
    let conclude = |vm: &Vm, host: &mut Host, outcome: Result<T, Fault>| {
        conclude(vm, host, outcome.map_err(|fault| fault.into_stop(vm, open_file))?)
    };
    if host.may_offload(vm, Lane::Files) {
        return Err(host.offload(
            Lane::Files,
            |cancelled| run(&|| cancelled.is_set()),
            |vm, host, outcome| conclude(vm, host, outcome).into_result(),
        ));
    }
    host.offloads.wait_for_files(Duration::MAX);
    conclude(vm, host, run(&|| vm.signals().out_of_time()))
}
