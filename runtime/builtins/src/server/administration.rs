//! The server as a whole: its version, log, options, checkpoints, shutdown and use of the machine.

use std::mem::MaybeUninit;

use stampede_connections::describe_player;

use crate::prelude::*;

const VERSION_SUFFIX: &str = concat!("+stampede-", env!("CARGO_PKG_VERSION"));
/// `usage()` gives load averages as Linux keeps them.
const LOAD_SCALE: f64 = 65536.0;

/// The release whose behaviour the dialect follows, since that is what MOO code wants to know.
fn version_numbers(vm: &Vm) -> [i64; 3] {
    vm.dialect().pick([1, 8, 3], [2, 7, 3])
}

fn version_text(vm: &Vm) -> Value {
    let mut text = Str::with_capacity(VERSION_SUFFIX.len() + "00.00.00".len());
    for (number, after) in version_numbers(vm).into_iter().zip([".", ".", VERSION_SUFFIX]) {
        text.push(itoa::Buffer::new().format(number).as_bytes());
        text.push(after.as_bytes());
    }
    text.into()
}

fn version_tree(vm: &Vm) -> Value {
    let pair = |name: &str, value: Value| Value::list([name.into(), value]);
    let [major, minor, release] = version_numbers(vm);
    let options = Value::list([
        pair("DIALECT", vm.dialect().name().into()),
        pair("INT_TYPE_BITSIZE", i64::from(i64::BITS).into()),
    ]);
    Value::list([
        pair("major", major.into()),
        pair("minor", minor.into()),
        pair("release", release.into()),
        pair("ext", VERSION_SUFFIX.into()),
        pair("string", version_text(vm)),
        pair("os", std::env::consts::OS.into()),
        pair("features", Value::list(["stampede".into()])),
        pair("options", options),
        pair(
            "source",
            Value::list([pair("name", "Stampede".into()), pair("version", env!("CARGO_PKG_VERSION").into())]),
        ),
    ])
}

/// The entry of a list that is that string, or the value of its pair with that name.
fn branch(tree: &Value, name: &[u8]) -> Option<Value> {
    let is_name = |value: &Value| value.as_str().is_some_and(|text| text.as_bytes() == name);
    tree.as_list()?.iter().find_map(|entry| match entry.as_list().map(|pair| &pair[..]) {
        Some([key, value]) => is_name(key).then(|| value.clone()),
        _ => is_name(entry).then(|| entry.clone()),
    })
}

fn resource_usage() -> libc::rusage {
    let mut usage = MaybeUninit::zeroed();
    // SAFETY: the pointer is to a live rusage, and all zeroes is a valid one.
    unsafe {
        libc::getrusage(libc::RUSAGE_SELF, usage.as_mut_ptr());
        usage.assume_init()
    }
}

builtins!(
    /// The old server's release that the dialect follows, then Stampede's: `"2.7.3+stampede-0.1.0"`. With an
    /// argument, a tree of `{name, value}` pairs, or the part at a path such as `"source/version"`.
    fn server_version(vm: &Vm, path: Option<&Value>) -> Result<Value, Error> {
        let Some(path) = path else { return Ok(version_text(vm)) };
        let Some(path) = path.as_str().filter(|path| !path.is_empty()) else { return Ok(version_tree(vm)) };
        let mut names = path.strip_suffix(b"/").unwrap_or(path).split(|&byte| byte == b'/');
        names.try_fold(version_tree(vm), |tree, name| branch(&tree, name)).ok_or(Error::InvArg)
    }

    /// Writes a line to the log, marked as an error if `level` is true. In the ToastStunt dialect, levels 0 to
    /// 4 are plain, 5 is a notice, 6 a warning and 7 an error. For wizards.
    fn server_log(vm: &Vm, message: &Str, level: Option<&Value>) -> Result<(), Error> {
        require_wizard(vm)?;
        match level.and_then(Value::as_int).filter(|_| vm.dialect().has_log_levels()) {
            Some(5) => tracing::info!(target: "notice", "> {message}"),
            Some(6) => tracing::warn!("> {message}"),
            Some(0..=4) => tracing::info!("> {message}"),
            _ if level.is_some_and(Value::is_true) => tracing::error!("> {message}"),
            _ => tracing::info!("> {message}"),
        }
        Ok(())
    }

    /// Reads again the `$server_options` that are cached: `protect_*` and the limits on sizes. For wizards.
    fn load_server_options(vm: &mut Vm, host: &mut Host) -> Result<(), Error> {
        require_wizard(vm)?;
        host.load_server_options(vm);
        if vm.dialect().logs_option_loading() {
            tracing::info!(
                "CACHE: Loaded protect cache for {} builtin functions",
                vm.builtins().entries().len()
            );
        }
        Ok(())
    }

    /// Starts a checkpoint when the running task stops. For wizards.
    fn dump_database(vm: &mut Vm, host: &mut Host) -> Result<(), Error> {
        require_wizard(vm).map(|()| host.request_checkpoint())
    }

    /// The size in bytes of the latest whole copy of the world on disk.
    fn db_disk_size(_: &mut Vm, host: &mut Host) -> Result<i64, Stop> {
        let size = host.frontend().disk_size();
        size.map(|size| size as i64)
            .ok_or_else(|| raise(Error::Quota, "No database file(s) available", Value::ZERO))
    }

    /// Saves the world and stops the server when the running task stops. With `panic`, it ends the task and
    /// writes a panic dump instead. For wizards.
    #[builtin(lambdamoo_arguments = 1)]
    fn shutdown(
        vm: &mut Vm,
        host: &mut Host,
        message: Option<&Str>,
        panic: Option<bool>,
    ) -> Result<(), Stop> {
        require_wizard(vm)?;
        if panic == Some(true) {
            host.request_shutdown(message.map(Str::to_string).unwrap_or_default(), true);
            return Err(Stop::Abort(stampede_vm::Abort::Killed));
        }
        let reason = message.map(|message| format!(": {message}")).unwrap_or_default();
        let announcement =
            format!("shutdown() called by {}{reason}", describe_player(&vm.world, vm.programmer()));
        host.request_shutdown(announcement, false);
        Ok(())
    }

    /// The process's total, resident, shared, code and data pages. In the LambdaMOO dialect, `{}`.
    fn memory_usage(vm: &Vm) -> Result<List, Error> {
        if !vm.dialect().reports_memory_pages() {
            return Ok(List::new());
        }
        let text = std::fs::read_to_string("/proc/self/statm").map_err(|_| Error::File)?;
        let pages: Vec<f64> = text.split_whitespace().map_while(|field| field.parse().ok()).collect();
        let [total, resident, shared, code, _, data, ..] = pages[..] else { return Err(Error::NAcc) };
        Ok([total, resident, shared, code, data].map(Value::Float).into())
    }

    /// `{load averages times 65,536, user seconds, system seconds, minor faults, major faults, blocks read,
    /// blocks written, voluntary switches, forced switches, signals}`. For wizards.
    #[builtin(toaststunt)]
    fn usage(vm: &Vm) -> Result<List, Error> {
        require_wizard(vm)?;
        let mut loads = [0.0; 3];
        // SAFETY: the array has room for the three samples asked for.
        unsafe { libc::getloadavg(loads.as_mut_ptr(), 3) };
        let used = resource_usage();
        let times = [used.ru_utime, used.ru_stime]
            .map(|time| Value::Float(time.tv_sec as f64 + time.tv_usec as f64 / 1e6));
        let counts = [
            used.ru_minflt,
            used.ru_majflt,
            used.ru_inblock,
            used.ru_oublock,
            used.ru_nvcsw,
            used.ru_nivcsw,
            used.ru_nsignals,
        ];
        let loads = Value::list(loads.map(|load| Value::Int((load * LOAD_SCALE) as i64)));
        Ok([loads].into_iter().chain(times).chain(counts.map(Value::Int)).collect())
    }
);
