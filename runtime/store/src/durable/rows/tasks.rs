//! The row of a waiting task. Busy tasks are written again and again, so it has few bytes that do not compress.

use std::time::{Duration, SystemTime};

use stampede_tasks::records::TaskRecord;

use super::decoder::Decoder;
use super::encoder::Encoder;
use crate::durable::log::key::Space;

const NANOS_PER_MICRO: u32 = 1000;

/// `turn` orders the tasks that have equal times.
pub fn write_task(encoder: &mut Encoder, turn: u64, task: &TaskRecord) {
    // Only a time that came from a dump has any nanoseconds left over.
    let due = task.due.map(|due| {
        let since_epoch = due.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        (since_epoch.subsec_micros(), (since_epoch.as_secs(), since_epoch.subsec_nanos() % NANOS_PER_MICRO))
    });
    encoder.row(Space::Tasks.key(task.id, 0), |encoder| {
        encoder.put(&due);
        encoder.put(&task.body);
        encoder.put(&task.extras);
        encoder.put(&turn);
    });
}

pub fn read_task(decoder: &mut Decoder, id: i64) -> Option<(u64, TaskRecord)> {
    let due = match decoder.get::<Option<(u32, (u64, u32))>>()? {
        Some((micros, (seconds, nanos))) => {
            let fraction = Duration::from_micros(micros.into()) + Duration::from_nanos(nanos.into());
            Some(SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds).checked_add(fraction)?)?)
        }
        None => None,
    };
    let task = TaskRecord { id, due, body: decoder.get()?, extras: decoder.get()? };
    Some((decoder.get()?, task))
}
