//! The profiler, for wizards.

use stampede_engine::WizardsProfile;
use stampede_profile::{Report, Settings, Tally, VerbReport};

use crate::prelude::*;

const VERBS_IN_TEXT: usize = 15;

fn stop(vm: &mut Vm, host: &mut Host) -> bool {
    let Some(recording) = host.wizards_profile.recording.take() else { return false };
    host.wizards_profile.finished = Some(host.profiler.stop(vm, recording));
    true
}

fn report(vm: &mut Vm, host: &mut Host) -> Option<Report> {
    match &host.wizards_profile {
        WizardsProfile { recording: Some(recording), .. } => Some(host.profiler.read(vm, recording).report()),
        WizardsProfile { finished, .. } => finished.as_ref().map(Tally::report),
    }
}

fn row(verb: &VerbReport) -> Value {
    Value::list([
        verb.verb.as_str().into(),
        Value::Float(verb.self_seconds),
        Value::Float(verb.total_seconds),
        Value::Int(verb.calls as i64),
        Value::Int(verb.ticks as i64),
        Value::Float(verb.compiled_share.unwrap_or(0.0)),
        verb.exit_reason.as_deref().unwrap_or("").into(),
        Value::Int(verb.hottest_line.unwrap_or(0).into()),
    ])
}

/// What a wizard asks for of a report.
pub(super) enum View {
    Rows,
    Text,
    Source(String),
}

impl View {
    pub fn named(what: &Str) -> View {
        if what.eq_ignore_ascii_case(b"text") { View::Text } else { View::Source(what.to_text().into()) }
    }
}

/// That, as data which any thread can make.
pub(super) enum Shown {
    Rows(Vec<VerbReport>),
    Lines(Vec<String>),
}

impl Shown {
    pub fn into_list(self) -> List {
        match self {
            Shown::Rows(verbs) => verbs.iter().map(row).collect(),
            Shown::Lines(lines) => lines.into_iter().map(Value::from).collect(),
        }
    }
}

/// None if the verb is not in the report.
pub(super) fn view(report: Report, view: &View) -> Option<Shown> {
    Some(match view {
        View::Rows => Shown::Rows(
            report.verbs.into_iter().map(|verb| VerbReport { lines: Vec::new(), ..verb }).collect(),
        ),
        View::Text => Shown::Lines(report.text(VERBS_IN_TEXT, None)),
        View::Source(label) => Shown::Lines(report.annotated_source(report.verb(label)?)),
    })
}

builtins!(
    /// Starts profiling all tasks, and forgets the previous profile. For wizards.
    fn profile_start(vm: &mut Vm, host: &mut Host) -> Result<(), Stop> {
        require_wizard(vm)?;
        stop(vm, host);
        let recording = host.profiler.start(vm, Settings::default()).map_err(|error| {
            raise(Error::Quota, format!("Cannot start the profiler: {error}"), Value::ZERO)
        })?;
        host.wizards_profile = WizardsProfile { recording: Some(recording), finished: None };
        Ok(())
    }

    /// Stops profiling, and keeps the profile. Gives whether it was running. For wizards.
    fn profile_stop(vm: &mut Vm, host: &mut Host) -> Result<bool, Error> {
        require_wizard(vm).map(|()| stop(vm, host))
    }

    /// The running or the latest profile, hottest verb first, as `{verb, self seconds, total seconds, calls,
    /// ticks, compiled share, exit reason, hottest line}` for each. With `"text"`, the lines that
    /// `stampede profile` prints. With a verb such as `"#3:look"`, the lines of its annotated source. For
    /// wizards.
    fn profile_report(vm: &mut Vm, host: &mut Host, what: Option<&Str>) -> Result<List, Stop> {
        require_wizard(vm)?;
        let report =
            report(vm, host).ok_or_else(|| raise(Error::InvArg, "No profile has been taken", Value::ZERO))?;
        let missing =
            || raise(Error::VerbNf, "That verb is not in the profile", what.cloned().unwrap_or_default());
        view(report, &what.map_or(View::Rows, View::named)).map(Shown::into_list).ok_or_else(missing)
    }
);
