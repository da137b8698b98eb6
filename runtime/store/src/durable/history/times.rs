//! Times and spans as an operator writes them.

use std::time::Duration;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

const TIME_FORMS: &str =
    "it must be like 10m, 2h or 3d (ago), 14:30, 2026-12-25, \"2026-12-25 14:30:05\", or @ and Unix seconds";

/// A number that is not negative, as plain digits with or without a fraction, times `unit` microseconds.
fn scaled(number: &str, unit: u64) -> Option<u64> {
    const DIGITS: usize = 6;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let millionths: u128 = format!("{whole}{fraction:0<DIGITS$.DIGITS$}").parse().ok()?;
    (millionths.checked_mul(unit.into())? / 1_000_000).try_into().ok()
}

/// `0`, or a number and one of `s`, `m`, `h`, `d` and `w`.
pub fn parse_span(text: &str) -> Result<Duration, String> {
    const UNITS: [(char, u64); 5] = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400), ('w', 604_800)];
    let in_unit = |(unit, seconds): (char, u64)| scaled(text.strip_suffix(unit)?, seconds * 1_000_000);
    let micros = if text == "0" { Some(0) } else { UNITS.into_iter().find_map(in_unit) };
    micros.map(Duration::from_micros).ok_or_else(|| "it must be 0, or like 90s, 10m, 2h, 30d or 8w".into())
}

/// In the local time zone, unless it names an offset. A time of day alone is the latest such time.
pub fn parse_time(text: &str) -> Result<u64, String> {
    time_from(text.trim(), &ZonedDateTime::now()).ok_or_else(|| TIME_FORMS.into())
}

fn time_from(text: &str, now: &ZonedDateTime) -> Option<u64> {
    let micros = |time: Timestamp| Some(time.as_microsecond().max(0).cast_unsigned());
    let local = |time: DateTime| now.time_zone().to_timestamp(time).ok();
    if let Some(seconds) = text.strip_prefix('@') {
        return scaled(seconds, 1_000_000).filter(|&time| Some(time) <= micros(Timestamp::MAX));
    }
    if let Ok(span) = parse_span(text.strip_suffix(" ago").unwrap_or(text)) {
        return Some(micros(now.timestamp())?.saturating_sub(span.as_micros() as u64));
    }
    if text.contains('-') {
        return micros(text.parse().ok().or_else(|| local(text.parse().ok()?))?);
    }
    let (hour, _) = text.split_once(':')?;
    let time: Time = format!("{}{text}", if hour.len() == 1 { "0" } else { "" }).parse().ok()?;
    let on = |date: Date| local(date.to_datetime(time));
    micros(
        on(now.date())
            .filter(|&today| today <= now.timestamp())
            .or_else(|| on(now.date().yesterday().ok()?))?,
    )
}

/// In the local time zone. It is rounded up, so that giving it back finds what happened then.
pub fn show_time(time: u64) -> String {
    let time = Timestamp::from_millisecond(time.div_ceil(1000).cast_signed()).unwrap_or(Timestamp::MAX);
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S%.3f").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_time_is_understood() {
        let zone = TimeZone::fixed(jiff::tz::offset(2));
        let now = "2026-12-25T12:00:00Z".parse::<Timestamp>().unwrap().to_zoned_datetime(zone);
        for (text, utc) in [
            ("10m", "2026-12-25T11:50:00Z"),
            ("1.5h ago", "2026-12-25T10:30:00Z"),
            ("3d", "2026-12-22T12:00:00Z"),
            ("9:30", "2026-12-25T07:30:00Z"),
            ("14:30", "2026-12-24T12:30:00Z"),
            ("2026-12-20", "2026-12-19T22:00:00Z"),
            ("2026-12-20 14:30", "2026-12-20T12:30:00Z"),
            ("2026-12-20T14:30:05.250", "2026-12-20T12:30:05.25Z"),
            ("2026-12-20T14:30:05Z", "2026-12-20T14:30:05Z"),
            ("@86400.1234567", "1970-01-02T00:00:00.123456Z"),
            ("9999w", "1970-01-01T00:00:00Z"),
        ] {
            assert_eq!(
                time_from(text, &now),
                Some(utc.parse::<Timestamp>().unwrap().as_microsecond() as u64),
                "{text}"
            );
        }
        for text in ["", "10", "m", "-5m", "1e3s", "25:00", "@", "@-1", "@99999999999999", "2026-13-01", "é:"]
        {
            assert_eq!(time_from(text, &now), None, "{text}");
        }
    }
}
