//! The time, and the process's environment.

use std::ffi::{CStr, OsStr};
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

/// As `strftime()` gives for `%a %b %e %H:%M:%S %Y %Z`, in a fraction of its time.
fn local_time_text(seconds: i64) -> Option<Str> {
    let mut fields = MaybeUninit::<libc::tm>::zeroed();
    // SAFETY: both pointers are to live memory, and the fields are read only once filled.
    let fields = unsafe { libc::localtime_r(&seconds, fields.as_mut_ptr()).as_ref()? };
    // SAFETY: the C library keeps the names of zones for good.
    let zone = (!fields.tm_zone.is_null()).then(|| unsafe { CStr::from_ptr(fields.tm_zone) });
    let name = |names: &[u8], index: i32| names.as_chunks::<3>().0.get(index as usize).copied();
    let two_digits = |number: i32| [number / 10, number % 10].map(|digit| b'0' + digit as u8);
    let mut start = *b"Day Mon dd hh:mm:ss ";
    start[..3].copy_from_slice(&name(b"SunMonTueWedThuFriSat", fields.tm_wday)?);
    start[4..7].copy_from_slice(&name(b"JanFebMarAprMayJunJulAugSepOctNovDec", fields.tm_mon)?);
    for (at, number) in [(8, fields.tm_mday), (11, fields.tm_hour), (14, fields.tm_min), (17, fields.tm_sec)]
    {
        start[at..at + 2].copy_from_slice(&two_digits(number));
    }
    if fields.tm_mday < 10 {
        start[8] = b' ';
    }
    let mut text = Str::with_capacity(2 * start.len());
    text.push(&start);
    text.push(itoa::Buffer::new().format(i64::from(fields.tm_year) + 1900).as_bytes());
    text.push(b" ");
    text.push(zone.map_or(b"", CStr::to_bytes));
    Some(text)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_as_the_c_library_has_them() {
        for seconds in (-300..300).map(|step: i64| step.pow(5) * 7 + step * 86_399).chain([LATEST_SHOWN]) {
            let (mut fields, mut text) = (MaybeUninit::zeroed(), [0_u8; 128]);
            // SAFETY: every pointer is to live memory of the stated size.
            let length = unsafe {
                let fields = libc::localtime_r(&seconds, fields.as_mut_ptr());
                libc::strftime(
                    text.as_mut_ptr().cast(),
                    text.len(),
                    c"%a %b %e %H:%M:%S %Y %Z".as_ptr(),
                    fields,
                )
            };
            assert_eq!(local_time_text(seconds), Some(Str::new(&text[..length])));
        }
    }
}
