//! Finds the command at which the worlds first came apart, which need not have printed anything.
//!
//! The places that differ at the end are watched while the servers play side by side. That finds the first cause
//! unless it lay in a place that was not watched, or was later overwritten. So the worlds are also compared just
//! before the earliest trouble yet seen, and if they differ there, the search goes on with those places.

use foldhash::HashMap;

use super::known::known_for_place;
use super::literals::items;
use super::masks::Masks;
use super::outputs::{input_of, name_of};
use super::places::Place;
use super::playback::Playback;
use super::report::{self, Cause, Drift};
use super::runs::{Progress, Rounds, Setting};
use super::stage::Stage;
use super::worlds::{self, Comparison, Judge};
use crate::recording::Action;

const MOST_WATCHED: usize = 32;
const MOST_SEARCHES: usize = 4;
/// Each server plays this often at once, so that a random value is not taken for the cause.
const TWINS: usize = 2;

/// `first_difference` is the line of the first command whose output differs.
pub fn find(
    setting: &Setting,
    end: &Comparison,
    mut first_difference: Option<u64>,
    masks: &Masks,
) -> anyhow::Result<Option<Drift>> {
    let mut drift = watch(setting, &suspects(end), &end.judge, u64::MAX)?;
    let mut has_moved = true;
    for _ in 0..MOST_SEARCHES {
        let line = drift.as_ref().map(line_of);
        let before = match first_difference.take().filter(|&first| line.is_none_or(|line| first < line)) {
            // That command may be the cause itself.
            Some(first) => first + 1,
            None if has_moved => line.unwrap_or(0),
            None => 0,
        };
        if before == 0 {
            break;
        }
        let mut rounds = Rounds::before_line(before, setting);
        (0..2).try_for_each(|_| rounds.add(setting, "Looking further back: run"))?;
        let Ok(earlier) = worlds::compare(setting, &rounds, masks.clone()) else { break };
        let found = watch(setting, &suspects(&earlier), &earlier.judge, before)?;
        has_moved = found.is_some() || line.is_some_and(|line| before < line);
        drift = found.or(drift);
    }
    Ok(drift)
}

/// 0 for the start.
pub fn line_of(drift: &Drift) -> u64 {
    drift.command.as_ref().map_or(0, |cause| cause.line)
}

/// What the manual says differs from the start is no news.
fn suspects(comparison: &Comparison) -> Vec<Place> {
    let places = comparison.differing.iter().map(|(place, _)| place);
    places.filter(|place| known_for_place(place).is_none()).cloned().collect()
}

fn watch(setting: &Setting, places: &[Place], judge: &Judge, end: u64) -> anyhow::Result<Option<Drift>> {
    if places.is_empty() {
        return Ok(None);
    }
    let places = &places[..places.len().min(MOST_WATCHED)];
    let mut progress = Progress::new(setting, "Looking for where the worlds came apart")?;
    let start = |contender| {
        Ok(Playback::new(Stage::start(contender, setting.world, setting.horizon)?, setting.roster))
    };
    let mut servers: Vec<Playback> =
        setting.contenders.iter().flat_map(|it| [it; TWINS]).map(start).collect::<anyhow::Result<_>>()?;
    let mut lookout = Lookout::new(places, judge);
    let found = lookout.look(&mut servers)?;
    if !found.is_empty() {
        return Ok(Some(Drift { command: None, places: found }));
    }
    let mut names = HashMap::default();
    for event in setting.survey.read()? {
        let event = event?;
        if event.line >= end {
            break;
        }
        names.extend(name_of(&event).map(|name| (event.connection, name)));
        for server in &mut servers {
            server.play(&event)?;
            if server.departures.stopped.is_some() {
                return Ok(None);
            }
        }
        let places = lookout.look(&mut servers)?;
        if !places.is_empty() {
            let player = names.remove(&event.connection).unwrap_or_default();
            let cause = Cause { line: event.line, player, input: input_of(&event.action), known: Vec::new() };
            return Ok(Some(Drift { command: Some(cause), places }));
        }
        if event.action == Action::Close {
            names.remove(&event.connection);
        }
        progress.advance();
    }
    Ok(None)
}

struct Lookout<'a> {
    places: &'a [Place],
    judge: &'a Judge<'a>,
    code: String,
    last_answers: Vec<String>,
}

impl<'a> Lookout<'a> {
    fn new(places: &'a [Place], judge: &'a Judge<'a>) -> Self {
        let read = |place: &Place| {
            format!("try {} except (ANY) it = E_NONE; endtry all = {{@all, it}}; ", place.code())
        };
        let code = format!("all = {{}}; {}return all;", places.iter().map(read).collect::<String>());
        Lookout { places, judge, code, last_answers: Vec::new() }
    }

    /// Gives the places that differ now.
    fn look(&mut self, servers: &mut [Playback]) -> anyhow::Result<Vec<report::Place>> {
        let answers: Vec<String> = servers
            .iter_mut()
            .map(|server| server.stage.console.run(&self.code))
            .collect::<Result<_, _>>()?;
        if answers == self.last_answers {
            return Ok(Vec::new());
        }
        let lines = |answer: &String| {
            items(answer.as_bytes())
                .zip(self.places)
                .map(|(literal, place)| place.lines_of(literal))
                .collect()
        };
        let held: Vec<Vec<Vec<String>>> = answers.iter().map(lines).collect();
        self.last_answers = answers;
        let judged = self.places.iter().enumerate().filter_map(|(at, place)| {
            let held: Vec<_> = held.iter().map(|server| Some(&server.get(at)?[..])).collect::<Option<_>>()?;
            let held: Vec<_> = held.chunks(TWINS).map(<[_]>::to_vec).collect();
            let diff = self.judge.judge(place, &held)?;
            Some(report::Place { place: place.to_string(), diff, known: Vec::new() })
        });
        Ok(judged.collect())
    }
}
