//! What an engine hands to the next process in a restart, besides the world and the tasks that a save holds.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use stampede_connections::ConnectionsRecord;
use stampede_tasks::{Clock, micros};

use crate::engine::Engine;

#[derive(Serialize, Deserialize)]
pub struct EngineRecord {
    connections: ConnectionsRecord,
    /// How many microseconds the wall clock was ahead of the steady one, which the connections' times are in.
    wall_lead: i64,
    /// How many saved tasks could not run in the old process either.
    unrunnable_tasks: usize,
}

fn wall_lead(clock: &Clock) -> i64 {
    let now = clock.now();
    clock.to_wall(now).wrapping_sub(now) as i64
}

impl EngineRecord {
    pub fn of(engine: &Engine) -> Self {
        Self {
            connections: ConnectionsRecord::of(&engine.host.connections),
            wall_lead: wall_lead(&engine.host.tasks.clock),
            unrunnable_tasks: engine.carried.tasks.len(),
        }
    }

    /// `engine` must be freshly loaded from the save that was made with this record.
    pub fn restore(self, engine: &mut Engine) -> Result<(), String> {
        if let count @ 1.. = engine.carried.tasks.len().saturating_sub(self.unrunnable_tasks) {
            return Err(format!("{count} of the waiting tasks cannot run; the log says why"));
        }
        for (reader, who) in self.connections.readers() {
            if !engine.host.tasks.resume_reading(reader, who) {
                return Err(format!("task {reader}, which reads from #{who}, was not saved"));
            }
        }
        let shift = self.wall_lead - wall_lead(&engine.host.tasks.clock);
        let convert = |time| Duration::from_micros(micros(time).saturating_add_signed(shift));
        self.connections.restore(&mut engine.host.connections_mut(), convert);
        engine.lost_connections.clear();
        engine.is_taken_over = true;
        Ok(())
    }
}

/// Gives the jobs on other threads up to `limit` to end, and their tasks the results. No task runs.
pub fn wait_for_jobs(engine: &mut Engine, limit: Duration) {
    let started = Instant::now();
    loop {
        engine.host.finish_jobs(&mut engine.vm);
        if engine.host.jobs.is_empty() || started.elapsed() >= limit {
            return;
        }
        std::thread::park_timeout(limit.saturating_sub(started.elapsed()));
    }
}

/// Stops the jobs of an engine that has been replaced, and closes its files and databases.
pub fn release_outside(engine: &mut Engine) {
    let host = &mut engine.host;
    for handle in host.jobs.handles().collect::<Vec<_>>() {
        host.jobs.cancel(handle);
    }
    host.offloads = Default::default();
    host.files = Default::default();
    host.databases = Default::default();
}
