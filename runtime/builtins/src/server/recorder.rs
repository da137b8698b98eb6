//! The flight recorder, for wizards. It is read on another thread, while the task waits.

use std::io;

use stampede_profile::{Archive, Stall, Window, stalls_text};
use stampede_value::NOTHING;

use super::profiling::{View, view};
use crate::prelude::*;
use crate::tasks::queues::to_float;

/// So that making the result does not itself hold play up.
const MOST_STALLS: usize = 1000;
const STALLS_IN_TEXT: usize = 20;

/// A time as `time()` or `ftime()` gives it, or so many seconds ago if it is negative. 0 leaves that end open.
fn moment(time: Option<Number>) -> Option<u64> {
    let time = time.map(to_float).filter(|&time| time != 0.0)?;
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    Some((if time < 0.0 { now + time } else { time } * 1e6) as u64)
}

fn window(since: Option<Number>, until: Option<Number>) -> Window {
    Window { since: moment(since).unwrap_or(0), until: moment(until).unwrap_or(u64::MAX) }
}

/// `read` gives what `finish` makes the result of.
fn consult<T: Send + 'static>(
    vm: &mut Vm,
    host: &mut Host,
    read: impl FnOnce(&Archive) -> io::Result<T> + Send + 'static,
    finish: impl FnOnce(T) -> Value + 'static,
) -> Result<Value, Stop> {
    require_wizard(vm)?;
    let archive =
        host.profiler.archive().ok_or_else(|| raise(Error::InvArg, "The recorder is off", Value::ZERO))?;
    let job = move |_: &_| {
        archive.flush();
        read(&archive).inspect_err(|error| {
            tracing::error!("RECORDER: Cannot read {}: {error}", archive.file().display())
        })
    };
    let result =
        host.in_background(vm, job, |_, _, outcome| outcome.map_or(Value::Err(Error::InvArg), finish))?;
    // With threading off it has not suspended, so nothing has raised it.
    result.as_err().map_or(Ok(result), |error| Err(error.into()))
}

fn stall_row(stall: &Stall) -> Value {
    let text = |text: &Option<String>| Value::from(text.as_deref().unwrap_or_default());
    let player = stall.player.as_ref().and_then(|player| player.strip_prefix('#')?.parse().ok());
    let stack = stall
        .stack
        .iter()
        .map(|place| Value::list([place.verb.as_str().into(), Value::Int(place.line.into())]));
    Value::list([
        Value::Float(stall.at),
        Value::Float(stall.seconds),
        stall.cause.name().into(),
        text(&stall.command),
        Value::Obj(player.unwrap_or(NOTHING)),
        text(&stall.verb),
        Value::Int(stall.line.unwrap_or(0).into()),
        Value::List(stack.collect()),
    ])
}

fn local_time(time: u64) -> String {
    let time = jiff::Timestamp::from_microsecond(time.cast_signed()).unwrap_or(jiff::Timestamp::MAX);
    time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S").to_string()
}

builtins!(
    /// The recorded stalls from `since` to `until`, oldest first, as `{time, seconds, cause, command, player, verb,
    /// line, stack}` for each, or for the longest 1,000. A time is as `time()` gives it, or negative for so many
    /// seconds ago, or 0 for no limit. With `"text"`, the lines that `stampede lag --top 20` prints. It suspends. For
    /// wizards.
    fn recorded_stalls(
        vm: &mut Vm,
        host: &mut Host,
        since: Option<Number>,
        until: Option<Number>,
        what: Option<&Str>,
    ) -> Result<Value, Stop> {
        let window = window(since, until);
        match what.map(View::named) {
            None => {
                let read = move |archive: &Archive| {
                    Ok(Stall::longest(&archive.stalls(window)?, MOST_STALLS).into_iter().cloned().collect())
                };
                consult(vm, host, read, |stalls: Vec<Stall>| {
                    Value::List(stalls.iter().map(stall_row).collect())
                })
            }
            Some(View::Text) => {
                let read = move |archive: &Archive| {
                    let stalls = archive.stalls(window)?;
                    Ok(stalls_text(&stalls, &Stall::longest(&stalls, STALLS_IN_TEXT), local_time))
                };
                consult(vm, host, read, |lines| Value::List(lines.into_iter().map(Value::from).collect()))
            }
            Some(_) => Err(Error::InvArg.into()),
        }
    }

    /// What `profile_report(what)` gives, for a past window. Its times are as for `recorded_stalls()`, and its calls
    /// and ticks are 0. It suspends. For wizards.
    fn recorded_profile(
        vm: &mut Vm,
        host: &mut Host,
        since: Option<Number>,
        until: Option<Number>,
        what: Option<&Str>,
    ) -> Result<Value, Stop> {
        let window = window(since, until);
        let wanted = what.map_or(View::Rows, View::named);
        let read = move |archive: &Archive| Ok(view(archive.profile(window)?, &wanted));
        consult(vm, host, read, |shown| {
            shown.map_or(Value::Err(Error::VerbNf), |shown| shown.into_list().into())
        })
    }
);
