//! Making what is old coarser, and keeping the file within its age and its size.

use std::io;
use std::sync::Arc;

use rusqlite::{Connection, TransactionBehavior, params};

use super::database::{Database, MOST_BYTES, failure};
use super::rows::{Row, pack, unpack};
use super::{DAY, HOUR, MINUTE, Micros};
use crate::reports::tally::Tally;

pub(super) const KEPT_FOR: Micros = 7 * DAY;
/// At each age, the rows of one level are merged into rows of the next, each of this length.
const LEVELS: [(Micros, Micros); 2] = [(HOUR, MINUTE), (DAY, 10 * MINUTE)];
/// Detail goes before age does, or an hour's storm would push out the week.
const CROWDED_LEVELS: [(Micros, Micros); 2] = [(5 * MINUTE, MINUTE), (2 * HOUR, 10 * MINUTE)];
const MOST_STALLS: i64 = 50_000;
/// The shortest stalls are the first to go, but not while they are this new.
const NEWS: Micros = 10 * MINUTE;
/// From this size, the oldest of each table goes until it has only its share. They leave room for SQLite's slack.
const CROWDED_BYTES: u64 = MOST_BYTES / 8 * 7;
const SHARES: [(&str, u64); 3] =
    [("samples", MOST_BYTES * 2 / 5), ("stalls", MOST_BYTES / 5), ("sources", MOST_BYTES / 10)];

/// `now` is the time since 1970.
pub(super) fn thin(database: &mut Database, now: Micros) -> io::Result<()> {
    let connection = &mut database.connection;
    let expired = now.saturating_sub(KEPT_FOR) as i64;
    for (table, _) in SHARES {
        connection.execute(&format!("DELETE FROM {table} WHERE until < ?1"), [expired]).map_err(failure)?;
    }
    connection.execute("UPDATE coverage SET since = ?1 WHERE since < ?1", [expired]).map_err(failure)?;
    merge(connection, LEVELS, now)?;
    let count: i64 =
        connection.query_row("SELECT count(*) FROM stalls", [], |row| row.get(0)).map_err(failure)?;
    if count > MOST_STALLS {
        let least = "SELECT rowid FROM stalls ORDER BY until > ?1, until - since LIMIT ?2";
        let parameters = [now.saturating_sub(NEWS) as i64, count - MOST_STALLS];
        connection
            .execute(&format!("DELETE FROM stalls WHERE rowid IN ({least})"), parameters)
            .map_err(failure)?;
    }
    Ok(())
}

pub(super) fn make_room(database: &mut Database, now: Micros) -> io::Result<()> {
    if database.used_bytes().map_err(failure)? >= CROWDED_BYTES {
        merge(&mut database.connection, CROWDED_LEVELS, now)?;
        cut_to(database, SHARES).map_err(failure)?;
    }
    Ok(())
}

fn cut_to(database: &mut Database, shares: [(&str, u64); 3]) -> rusqlite::Result<()> {
    /// What a row takes besides its data, with its place in an index.
    const ROW_BYTES: u64 = 64;
    database.forget_sources();
    for (table, share) in shares {
        let sizes = format!(
            "SELECT rowid, sum(length(data) + {ROW_BYTES}) OVER (ORDER BY until DESC, rowid) AS newer FROM {table}"
        );
        let excess = format!("SELECT rowid FROM ({sizes}) WHERE newer > {share}");
        let removed =
            database.connection.execute(&format!("DELETE FROM {table} WHERE rowid IN ({excess})"), [])?;
        if removed > 0 && table == "samples" {
            database.connection.execute(
                "UPDATE coverage SET since = coalesce((SELECT min(since) FROM samples), until)",
                [],
            )?;
        }
    }
    Ok(())
}

fn merge(connection: &mut Connection, levels: [(Micros, Micros); 2], now: Micros) -> io::Result<()> {
    for (level, (age, length)) in (0..).zip(levels) {
        let before = now.saturating_sub(age) / length * length;
        while merge_oldest(connection, level, length, before)? {}
    }
    Ok(())
}

/// Merges the rows of `level` that end in one period of `length`, the first before `before`. False if there is none.
fn merge_oldest(connection: &mut Connection, level: i64, length: Micros, before: Micros) -> io::Result<bool> {
    let transaction =
        connection.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failure)?;
    let oldest = "SELECT min(until) FROM samples WHERE level = ?1 AND until < ?2";
    let oldest: Option<i64> =
        transaction.query_row(oldest, [level, before as i64], |row| row.get(0)).map_err(failure)?;
    let Some(oldest) = oldest else { return Ok(false) };
    let end = (oldest.div_euclid(length as i64) + 1) * length as i64;
    let removal =
        "DELETE FROM samples WHERE level = ?1 AND until >= ?2 AND until < ?3 RETURNING since, until, data";
    let rows: Vec<(i64, i64, Vec<u8>)> = transaction
        .prepare(removal)
        .and_then(|mut it| it.query_map([level, oldest, end], |row| row.try_into())?.collect())
        .map_err(failure)?;
    let mut tally = Tally::default();
    let no_source: Arc<[String]> = Arc::default();
    for (since, _, data) in &rows {
        // A damaged row is dropped here, rather than stopping all thinning for a week.
        let _ = unpack::<Row>(data).and_then(|row| {
            row.add_to(&mut tally, *since as Micros, &(0..Micros::MAX), |_| no_source.clone())
        });
    }
    let since = rows.iter().map(|row| row.0).min();
    let until = rows.iter().map(|row| row.1).max();
    let row = params![since, until, level + 1, pack(&Row::of_tally(tally))?];
    transaction.execute("INSERT INTO samples VALUES (?1, ?2, ?3, ?4)", row).map_err(failure)?;
    transaction.commit().map_err(failure)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::super::database::Batch;
    use super::super::feed::Sample;
    use super::super::{Archive, SECOND, Stall, Window, seconds};
    use super::*;
    use crate::reports::names::{Provenance, SampledVerb};
    use crate::reports::source::{Source, SourceListing};
    use crate::reports::tally::{Trace, TraceStep};

    const START: Micros = 20_000 * DAY;

    fn sample(at: Micros, verb: u64) -> Sample {
        let [names, object_name, owner_name] = Default::default();
        let source = Source::new(1, vec![format!("return {verb};")]);
        let verb = SampledVerb { label: format!("#{verb}:work"), names, object_name, owner: 2, owner_name };
        let steps = vec![TraceStep::Line(Arc::new(SourceListing::new(Arc::new(verb), source)), 1)];
        Sample { at, time: 2000, count: 1, trace: Trace { provenance: Provenance::default(), steps } }
    }

    fn write(database: &mut Database, samples: &[Sample], stalls: &[Stall], now: Micros) {
        database.write(&Batch { samples, stalls, now, to_wall: 0 }, &mut Default::default()).unwrap();
    }

    fn stall(at: Micros, length: Micros) -> Stall {
        Stall { at: seconds(at), seconds: seconds(length), ..Stall::default() }
    }

    fn rows(database: &Database, level: i64) -> i64 {
        database
            .connection
            .query_row("SELECT count(*) FROM samples WHERE level = ?1", [level], |row| row.get(0))
            .unwrap()
    }

    #[test]
    fn a_week_is_kept_coarser_with_age_and_loses_no_time() {
        let directory = tempfile::tempdir().unwrap();
        let mut database = Database::open(directory.path()).unwrap();
        // For twenty minutes, a sample every ten seconds: in verb 0 for ten minutes, and then in verb 1.
        for step in 0..120 {
            let at = START + step * 10 * SECOND + SECOND;
            write(&mut database, &[sample(at, step / 60)], &[stall(at, 60_000)], at);
        }
        let archive = Archive::in_directory(directory.path());
        let samples = |since, until| {
            archive.profile(Window { since: START + since, until: START + until }).unwrap().samples
        };
        for (age, levels, in_first_half_minute) in [
            (HOUR, [120, 0, 0], 3),
            (2 * HOUR, [0, 20, 0], 6),
            (2 * DAY, [0, 0, 2], 60),
            (7 * DAY, [0, 0, 2], 60),
        ] {
            thin(&mut database, START + age).unwrap();
            assert_eq!([0, 1, 2].map(|level| rows(&database, level)), levels);
            assert_eq!(samples(0, 30 * SECOND), in_first_half_minute);
            let report = archive.profile(Window { since: START + 10 * MINUTE, until: Micros::MAX }).unwrap();
            let [verb] = &report.verbs[..] else { panic!("{report:?}") };
            assert_eq!(
                (&*verb.verb, verb.self_seconds, &*verb.lines[0].source),
                ("#1:work", 0.12, "return 1;")
            );
            assert_eq!(archive.stalls(Window::ALL).unwrap().len(), 120);
        }
        thin(&mut database, START + 8 * DAY).unwrap();
        assert_eq!((samples(0, DAY), archive.stalls(Window::ALL).unwrap().len()), (0, 0));
    }

    #[test]
    fn a_thinned_row_is_bounded_and_keeps_its_total() {
        let mut tally = Tally::default();
        for verb in 0..30_000 {
            tally.add_time(
                sample(0, verb).trace,
                std::time::Duration::from_micros(1 + u64::from(verb == 7) * 999),
            );
        }
        let mut thinned = Tally::default();
        Row::of_tally(tally).add_to(&mut thinned, 0, &(0..1), |_| Arc::default()).unwrap();
        let report = thinned.report();
        assert_eq!(
            (report.verbs.len(), &*report.verbs[0].verb, report.task_seconds),
            (12_000, "#7:work", 0.030999)
        );
    }

    #[test]
    fn too_many_stalls_lose_the_shortest_of_the_old() {
        let directory = tempfile::tempdir().unwrap();
        let mut database = Database::open(directory.path()).unwrap();
        let old =
            (0..MOST_STALLS as Micros).map(|index| stall(START + index * SECOND, 60_000 + index % 1000));
        let stalls: Vec<_> =
            old.chain((0..50).map(|index| stall(START + DAY + index * SECOND, 50_000))).collect();
        write(&mut database, &[], &stalls, START + DAY);
        thin(&mut database, START + DAY + MINUTE).unwrap();
        let kept = Archive::in_directory(directory.path()).stalls(Window::ALL).unwrap();
        let count = |length| kept.iter().filter(|stall| stall.seconds == seconds(length)).count();
        assert_eq!([count(50_000), count(60_000), count(60_001)], [50, 0, 50]);
    }

    #[test]
    fn a_crowded_file_loses_its_oldest_and_says_so() {
        let directory = tempfile::tempdir().unwrap();
        let mut database = Database::open(directory.path()).unwrap();
        for step in 0..100 {
            write(&mut database, &[sample(START + step * SECOND, step)], &[], START + step * SECOND);
        }
        cut_to(&mut database, [("samples", 3000), ("stalls", 0), ("sources", 0)]).unwrap();
        let report = Archive::in_directory(directory.path()).profile(Window::ALL).unwrap();
        assert!((2..20).contains(&report.samples) && report.seconds < 20.0, "{report:?}");
        assert_eq!(report.verb("#99:work").unwrap().hottest_line, Some(1));
    }
}
