//! When each line is due at a fixed rate, and the thread that wakes its player then.
//!
//! A player who is still waiting for an earlier answer types the line late, but its latency counts from when it
//! was due. A server that stalls therefore cannot hide the stall by slowing its clients down.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

/// The players take turns, evenly spaced.
pub struct Schedule {
    start: Instant,
    seconds: f64,
    rate: f64,
    alarms: Vec<Notify>,
}

impl Schedule {
    /// It has a thread because the runtime's timers are a millisecond coarse, which would send lines in bursts.
    pub fn begin(start: Instant, seconds: f64, players: usize, rate: u32) -> std::io::Result<Arc<Schedule>> {
        let alarms = (0..players).map(|_| Notify::new()).collect();
        let schedule = Arc::new(Schedule { start, seconds, rate: rate.into(), alarms });
        let shared = Arc::downgrade(&schedule);
        std::thread::Builder::new().name("pacer".into()).spawn(move || ring_alarms(&shared, players))?;
        Ok(schedule)
    }

    /// None once the run is over.
    pub fn due(&self, player: usize, turn: u64) -> Option<Instant> {
        let offset = (turn as f64 * self.alarms.len() as f64 + player as f64) / self.rate;
        (offset < self.seconds).then(|| self.start + Duration::from_secs_f64(offset))
    }

    /// `due` must be one of that player's times.
    pub async fn wait_until(&self, player: usize, due: Instant) {
        while Instant::now() < due {
            self.alarms[player].notified().await;
        }
    }
}

/// Until the run is over, or abandoned.
fn ring_alarms(schedule: &Weak<Schedule>, players: usize) -> Option<()> {
    for turn in 0.. {
        for player in 0..players {
            let schedule = schedule.upgrade()?;
            std::thread::sleep(schedule.due(player, turn)?.saturating_duration_since(Instant::now()));
            schedule.alarms[player].notify_one();
        }
    }
    None
}
