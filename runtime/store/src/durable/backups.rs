//! The text checkpoints in a world's directory, which are named by date and thinned with age.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io};

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// In UTC, so that the names sort by age all the year round.
const NAME: &str = "world-%Y-%m-%dT%H%M%SZ.db";

const HOUR: u64 = 3600;
const LATEST: usize = 8;
/// The first backup of each of so many periods is kept too: hours, days and weeks.
const PERIODS: [(u64, usize); 3] = [(HOUR, 6), (24 * HOUR, 7), (7 * 24 * HOUR, 5)];

pub fn folder(directory: &Path) -> PathBuf {
    directory.join("backups")
}

/// The oldest first, each with its time in seconds since 1970.
pub fn list(directory: &Path) -> Vec<(u64, PathBuf)> {
    let found = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        if let Ok(time) = DateTime::strptime(NAME, &name) {
            let seconds = TimeZone::UTC.to_timestamp(time).ok()?.as_second().try_into().ok()?;
            return Some(((1, seconds), (seconds, entry.path())));
        }
        // Those from before they had dates are numbered.
        let number: u64 = name.strip_prefix("world-")?.strip_suffix(".db")?.parse().ok()?;
        Some(((0, number), (seconds_of(entry.metadata().ok()?.modified().ok()?), entry.path())))
    };
    let mut backups: Vec<_> =
        fs::read_dir(folder(directory)).into_iter().flatten().flatten().filter_map(found).collect();
    backups.sort_unstable();
    backups.into_iter().map(|(_, backup)| backup).collect()
}

fn seconds_of(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or(Duration::ZERO).as_secs()
}

/// Where the next one goes. It is always dated after the last, even if the clock was set back.
pub fn next(directory: &Path) -> io::Result<PathBuf> {
    let folder = folder(directory);
    fs::create_dir_all(&folder)?;
    let seconds = seconds_of(SystemTime::now()).max(list(directory).last().map_or(0, |(last, _)| last + 1));
    let time = Timestamp::from_second(seconds.cast_signed()).map_err(io::Error::other)?;
    Ok(folder.join(time.strftime(NAME).to_string()))
}

/// Keeps the latest `count`, or with none, thins them by age. Call it only after a new one is in place, so that
/// failed checkpoints never use up the good ones.
pub fn thin(directory: &Path, count: Option<usize>) -> io::Result<()> {
    let backups = list(directory);
    let times: Vec<u64> = backups.iter().map(|(time, _)| *time).collect();
    let mut kept = are_kept(&times, count).into_iter();
    backups.iter().filter(|_| kept.next() == Some(false)).try_for_each(|(_, path)| fs::remove_file(path))
}

/// Only periods that have a backup count, so a long stop costs none.
fn are_kept(times: &[u64], count: Option<usize>) -> Vec<bool> {
    let mut kept: Vec<bool> =
        (0..times.len()).map(|index| times.len() - index <= count.unwrap_or(LATEST)).collect();
    for (period, periods) in PERIODS.into_iter().filter(|_| count.is_none()) {
        let is_first = |&index: &usize| index == 0 || times[index - 1] / period != times[index] / period;
        (0..times.len()).rev().filter(is_first).take(periods).for_each(|index| kept[index] = true);
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(new_times: impl Iterator<Item = u64>, count: Option<usize>) -> Vec<u64> {
        new_times.fold(Vec::new(), |mut times, time| {
            times.push(time);
            let mut kept = are_kept(&times, count).into_iter();
            times.retain(|_| kept.next().unwrap());
            times
        })
    }

    #[test]
    fn a_burst_of_backups_spares_the_older_ones() {
        const DAY: u64 = 24 * HOUR;
        let hourly = (0..60 * DAY).step_by(HOUR as usize);
        let times = after(hourly.chain(60 * DAY..60 * DAY + 100), None);
        let days: Vec<u64> = times.iter().filter(|&time| time % DAY == 0).map(|time| time / DAY).collect();
        assert_eq!(days, [28, 35, 42, 49, 54, 55, 56, 57, 58, 59, 60]);
        assert_eq!(times.len(), days.len() + 5 + LATEST);
    }

    #[test]
    fn a_count_keeps_just_the_latest() {
        assert_eq!(after((0..10).map(|index| index * HOUR), Some(2)), [8 * HOUR, 9 * HOUR]);
    }
}
