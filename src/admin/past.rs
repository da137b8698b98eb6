//! The URLs that read the flight recorder: a window's stalls, and its profile.

use std::io;
use std::sync::Arc;

use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;
use stampede_profile::{Archive, Stall, Window};
use tokio::sync::Semaphore;

use super::query::{BadRequest, Query};
use super::routes::json_reply;
use super::unix_seconds;
use crate::net::web::{Reply, refusal};

const USUAL_SECONDS: f64 = 3600.0;
/// Far enough off for any date, and near enough to refuse one given in milliseconds.
const LATEST_TIME: f64 = 1e11;
const STALLS_LISTED: usize = 100;
const MOST_STALLS_LISTED: usize = 50_000;
const TIMELINE_PARTS: usize = 400;

pub struct Past {
    /// None under `--no-recorder`.
    archive: Option<Archive>,
    /// One read at a time, so that they take at most one processor from the world.
    reader: Arc<Semaphore>,
}

/// In Unix seconds.
#[derive(Clone, Copy)]
struct Period {
    since: f64,
    until: f64,
}

impl Period {
    fn new(query: &Query) -> Result<Period, BadRequest> {
        let time = |name| {
            let complaint = |_| BadRequest(format!("{name} must be a time in Unix seconds."));
            query.within(name, 0.0..=LATEST_TIME).map_err(complaint)
        };
        let until = time("until")?.unwrap_or_else(unix_seconds);
        let since = time("since")?.unwrap_or(until - USUAL_SECONDS);
        if since >= until {
            return Err(BadRequest("since must be before until.".into()));
        }
        Ok(Period { since, until })
    }

    fn window(self) -> Window {
        Window { since: (self.since * 1e6) as u64, until: (self.until * 1e6) as u64 }
    }
}

#[derive(Serialize)]
struct ListedStall<'a> {
    #[serde(flatten)]
    stall: &'a Stall,
    summary: String,
    details: Vec<String>,
}

#[derive(Debug, PartialEq, Serialize)]
struct Spike {
    at: f64,
    seconds: f64,
}

/// The longest stall that began in each part of the period, which is all that a screen could show.
fn timeline(stalls: &[Stall], Period { since, until }: Period) -> Vec<Spike> {
    let part = |stall: &Stall| ((stall.at - since) / (until - since) * TIMELINE_PARTS as f64) as usize;
    let parts = stalls.chunk_by(|a, b| part(a) == part(b));
    let longest = parts.filter_map(|stalls| stalls.iter().max_by(|a, b| a.seconds.total_cmp(&b.seconds)));
    longest.map(|stall| Spike { at: stall.at, seconds: stall.seconds }).collect()
}

impl Past {
    pub fn new(archive: Option<Archive>) -> Past {
        Past { archive, reader: Arc::new(Semaphore::new(1)) }
    }

    pub fn is_recorded(&self) -> bool {
        self.archive.is_some()
    }

    /// On a thread of its own, so that the other pages answer meanwhile.
    async fn read(&self, answer: impl FnOnce(&Archive) -> io::Result<Reply> + Send + 'static) -> Reply {
        let Some(archive) = self.archive.clone() else {
            return refusal(StatusCode::CONFLICT, "The flight recorder is off.");
        };
        let permit = self.reader.clone().acquire_owned().await;
        let read = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            archive.flush();
            answer(&archive)
        });
        read.await.unwrap_or_else(|panic| Err(io::Error::other(panic))).unwrap_or_else(|error| {
            refusal(StatusCode::INTERNAL_SERVER_ERROR, &format!("Cannot read the recording: {error}."))
        })
    }

    pub async fn stalls(&self, query: &Query) -> Result<Reply, BadRequest> {
        let period = Period::new(query)?;
        let limit = query.within("limit", 1..=MOST_STALLS_LISTED)?.unwrap_or(STALLS_LISTED);
        let answer = move |archive: &Archive| {
            let stalls = archive.stalls(period.window())?;
            let listed: Vec<_> = Stall::longest(&stalls, limit)
                .into_iter()
                .map(|stall| ListedStall { stall, summary: stall.summary(), details: stall.details() })
                .collect();
            Ok(json_reply(&json!({
                "since": period.since,
                "until": period.until,
                "count": stalls.len(),
                "stalls": listed,
                "timeline": timeline(&stalls, period),
            })))
        };
        Ok(self.read(answer).await)
    }

    pub async fn profile(&self, query: &Query) -> Result<Reply, BadRequest> {
        let window = Period::new(query)?.window();
        Ok(self.read(move |archive| Ok(json_reply(&archive.profile(window)?))).await)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timeline_keeps_the_longest_of_stalls_that_are_too_close_to_tell_apart() {
        let times = [(995.0, 9.0), (2001.0, 0.1), (2003.0, 0.7), (2005.0, 0.2), (2011.0, 0.05)];
        let stalls = times.map(|(at, seconds)| Stall { at, seconds, ..Stall::default() });
        let kept = [times[0], times[2], times[4]].map(|(at, seconds)| Spike { at, seconds });
        assert_eq!(timeline(&stalls, Period { since: 1000.0, until: 5000.0 }), kept);
    }
}
