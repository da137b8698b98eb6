//! The time, and the process's environment.

use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;

use rustix::time::{ClockId, clock_gettime};

use crate::prelude::*;

/// ToastStunt shows later times as this one.
const LATEST_SHOWN: i64 = i32::MAX as i64 * 365 * 86_400;

#[cfg(target_os = "linux")]
const UNADJUSTED_CLOCK: ClockId = ClockId::MonotonicRaw;
#[cfg(not(target_os = "linux"))]
const UNADJUSTED_CLOCK: ClockId = ClockId::Monotonic;

fn local_time_text(seconds: i64) -> Option<Str> {
    let mut fields = MaybeUninit::<libc::tm>::zeroed();
    let mut text = [0_u8; 128];
    // SAFETY: every pointer is to live memory of the stated size, and the fields are read only once filled.
    let length = unsafe {
        if libc::localtime_r(&seconds, fields.as_mut_ptr()).is_null() {
            return None;
        }
        libc::strftime(
            text.as_mut_ptr().cast(),
            text.len(),
            c"%a %b %e %H:%M:%S %Y %Z".as_ptr(),
            fields.as_ptr(),
        )
    };
    (length > 0).then(|| Str::new(&text[..length]))
}

builtins!(
    /// Whole seconds since the start of 1970, UTC.
    fn time(_: &Vm) -> i64 {
        stampede_world::whole_seconds()
    }

    /// Seconds since 1970, with a fraction. With an argument it reads a clock that never goes back, and with
    /// 2 one whose rate is never adjusted either.
    #[builtin(toaststunt)]
    fn ftime(_: &Vm, monotonic: Option<i64>) -> f64 {
        let now = clock_gettime(match monotonic {
            None => ClockId::Realtime,
            Some(2) => UNADJUSTED_CLOCK,
            Some(_) => ClockId::Monotonic,
        });
        now.tv_sec as f64 + now.tv_nsec as f64 / 1e9
    }

    /// The time, now by default, as text in the server's zone: `Thu Jan  1 00:00:00 1970 UTC`.
    fn ctime(vm: &Vm, seconds: Option<i64>) -> Result<Str, Error> {
        local_time_text(seconds.unwrap_or_else(|| time(vm)).min(LATEST_SHOWN)).ok_or(Error::InvArg)
    }

    /// One of the server's environment variables as a binary string, or 0 if it is not set. For wizards.
    #[builtin(toaststunt)]
    fn getenv(vm: &mut Vm, name: &Str) -> Result<Value, Stop> {
        require_wizard(vm)?;
        match std::env::var_os(OsStr::from_bytes(name)) {
            Some(value) => {
                crate::text::binary_strings::to_binary_string(vm, value.as_bytes()).map(Value::Str)
            }
            None => Ok(Value::ZERO),
        }
    }
);
