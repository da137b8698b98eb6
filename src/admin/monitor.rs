//! Keeps the last few minutes of the server's vitals, and a rolling profile while a dashboard is open.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;
use stampede_engine::Host;
use stampede_profile::{Report, Settings, Tally};
use stampede_vm::Vm;
use tokio::time::MissedTickBehavior;

use super::channel::VmChannel;
use super::observations::{self, TaskListing, Vitals, WaitingTask};
use super::recordings::RemoteRecording;
use super::unix_seconds;
use crate::net::lock;

const INTERVAL: Duration = Duration::from_secs(1);
const POINTS_KEPT: usize = 300;
const PROFILE_WINDOW: Duration = Duration::from_secs(30);
/// The rolling profile stops when no dashboard has asked for it for this long.
const WATCH_TIMEOUT: Duration = Duration::from_secs(10);
/// After this long, a request is answered with what was last seen.
const TIMEOUT: Duration = Duration::from_millis(300);

/// One second of the plots.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    /// When the second ended, in Unix seconds.
    pub at: f64,
    pub commands_per_second: f64,
    pub lag_seconds: f64,
    pub waiting_tasks: usize,
    pub connections: usize,
    pub memory_bytes: u64,
    /// None if no ticks were used.
    pub compiled_share: Option<f64>,
}

#[derive(Default)]
struct Memory {
    vitals: Option<Vitals>,
    tasks: TaskListing,
    soonest: Vec<WaitingTask>,
    points: VecDeque<Point>,
    tallies: VecDeque<Tally>,
    watched_at: Option<Instant>,
}

pub struct Monitor {
    channel: Arc<VmChannel>,
    memory: Mutex<Memory>,
}

impl Monitor {
    pub fn new(channel: Arc<VmChannel>) -> Monitor {
        Monitor { channel, memory: Mutex::default() }
    }

    pub async fn run(&self) {
        tokio::join!(self.plot(), self.profile_while_watched());
    }

    async fn plot(&self) {
        let (mut seconds, mut before) = (tokio::time::interval(INTERVAL), None);
        seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            seconds.tick().await;
            let Some(now) = self.vitals().await else { continue };
            let point = point(before.as_ref().unwrap_or(&now), &now, self.channel.take_longest_stretch());
            before = Some(now);
            let points = &mut lock(&self.memory).points;
            points.drain(..points.len().saturating_sub(POINTS_KEPT - 1));
            points.push_back(point);
        }
    }

    async fn profile_while_watched(&self) {
        let mut recording = None;
        loop {
            tokio::time::sleep(INTERVAL).await;
            if lock(&self.memory).watched_at.is_none_or(|at| at.elapsed() > WATCH_TIMEOUT) {
                recording = None;
                lock(&self.memory).tallies.clear();
                continue;
            }
            let start = || RemoteRecording::start(&self.channel, Settings::default()).0;
            let Ok(tally) = recording.get_or_insert_with(start).take().await else { continue };
            let tallies = &mut lock(&self.memory).tallies;
            tallies.push_back(tally);
            while tallies.iter().skip(1).map(Tally::elapsed).sum::<Duration>() >= PROFILE_WINDOW {
                tallies.pop_front();
            }
        }
    }

    /// A fresh look if the VM gives one soon. Looks do not pile up behind a VM that is not stopping.
    async fn look<T: Send + 'static>(&self, observe: fn(&Vm, &Host) -> T) -> Option<T> {
        let is_stuck = self.channel.longest_wait() > Some(TIMEOUT);
        if is_stuck {
            None
        } else {
            self.channel.call(TIMEOUT, move |side| observe(side.vm, side.host)).await
        }
    }

    /// What `observe` gives now, or else what it last gave.
    async fn latest<T: Clone + Send + 'static>(
        &self,
        observe: fn(&Vm, &Host) -> T,
        place: fn(&mut Memory) -> &mut T,
    ) -> T {
        let fresh = self.look(observe).await;
        let memory = &mut lock(&self.memory);
        if let Some(fresh) = fresh {
            *place(memory) = fresh;
        }
        place(memory).clone()
    }

    pub async fn tasks(&self) -> TaskListing {
        self.latest(observations::tasks, |memory| &mut memory.tasks).await
    }

    pub async fn soonest(&self) -> Vec<WaitingTask> {
        self.latest(observations::soonest, |memory| &mut memory.soonest).await
    }

    pub async fn vitals(&self) -> Option<Vitals> {
        self.latest(|vm, host| Some(observations::vitals(vm, host)), |memory| &mut memory.vitals).await
    }

    /// Oldest first.
    pub fn points(&self) -> Vec<Point> {
        lock(&self.memory).points.iter().cloned().collect()
    }

    /// Starts the rolling profile, or keeps it going.
    pub fn watch(&self) {
        lock(&self.memory).watched_at = Some(Instant::now());
    }

    /// The rolling profile, which is empty unless it is being watched.
    pub fn recent_profile(&self) -> Report {
        let mut sum = Tally::default();
        lock(&self.memory).tallies.iter().for_each(|tally| sum += tally);
        sum.report()
    }
}

fn point(before: &Vitals, now: &Vitals, lag: Duration) -> Point {
    let seconds = (now.taken_at - before.taken_at).max(INTERVAL / 2).as_secs_f64();
    let ticks = now.jit.ticks.saturating_sub(before.jit.ticks);
    let interpreted = now.jit.interpreted_ticks.saturating_sub(before.jit.interpreted_ticks);
    Point {
        at: unix_seconds(),
        commands_per_second: (now.commands - before.commands) as f64 / seconds,
        lag_seconds: lag.as_secs_f64(),
        waiting_tasks: now.waiting_tasks,
        connections: now.connections,
        memory_bytes: stampede_vm::resident_bytes(),
        compiled_share: (ticks > 0).then(|| ticks.saturating_sub(interpreted) as f64 / ticks as f64),
    }
}
