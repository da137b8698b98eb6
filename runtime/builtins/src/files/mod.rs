//! File I/O, for wizards and inside the file directory. Failures raise `E_FILE`.

pub(crate) mod contents;
mod open_file;
pub(crate) mod paths;

use std::io;
use std::path::PathBuf;

use crate::directories::{Directories, Reach, resolve};
use crate::prelude::*;

/// `subject` becomes the raised value: a name, or a word for the operation.
fn file_error(cause: &io::Error, subject: impl AsRef<[u8]>) -> Stop {
    raise(Error::File, system_message(cause), Str::new(subject))
}

fn real_path(vm: &mut Vm, name: &Str, reach: Reach) -> Result<PathBuf, Stop> {
    require_wizard(vm)?;
    resolve(&vm.extension::<Directories>().files, name, reach)
        .ok_or_else(|| raise(Error::InvArg, "Invalid pathname", name.clone()))
}
