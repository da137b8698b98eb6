//! All that a server hands to the next in a restart. A `usize` here is the place of a descriptor in the message.
//!
//! This is version 1 of a format that later releases must read: see `restart::channel`.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use stampede_builtins::handover::HandlesRecord;
use stampede_engine::handover::EngineRecord;

use super::ports::PortRecord;
use crate::net::handover::NetworkRecord;
use crate::record::RecorderRecord;

#[derive(Serialize, Deserialize)]
pub struct Handover {
    pub world: WorldRecord,
    pub engine: EngineRecord,
    pub handles: HandlesRecord,
    pub network: NetworkRecord,
    pub ports: Vec<PortRecord>,
    pub checkpoints: CheckpointsRecord,
    pub control_socket: usize,
    pub admin_socket: Option<usize>,
    pub keeper_socket: usize,
    pub keeper_process: i32,
    #[serde(default)]
    pub recording: Option<RecorderRecord>,
}

#[derive(Serialize, Deserialize)]
pub enum WorldRecord {
    /// It is in the directory's store, which is up to date.
    Stored { lock: usize },
    /// A file in memory with a text dump.
    Dumped { file: usize },
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct CheckpointsRecord {
    /// Carried over, or frequent restarts would put checkpoints off for ever.
    pub since_last: Duration,
    /// One has been asked for, or was under way.
    pub is_owed: bool,
    pub disk_size: Option<u64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It was written by a server with most kinds of state. Whatever of it is not read would be lost in an upgrade.
    #[test]
    fn a_hand_over_of_version_1_is_read_whole() {
        fn assert_within(recorded: &serde_json::Value, read: &serde_json::Value, path: &str) {
            use serde_json::Value::{Array, Object};
            match recorded {
                Object(fields) => {
                    fields.iter().for_each(|(name, field)| assert_within(field, &read[name], name))
                }
                Array(members) if path == "awaiting_login" => {
                    assert!(members.iter().all(|member| read.as_array().unwrap().contains(member)));
                }
                Array(items) => {
                    items.iter().enumerate().for_each(|(at, item)| assert_within(item, &read[at], path))
                }
                _ => assert_eq!(recorded, read, "{path}"),
            }
        }
        let recorded = include_str!("handover-1.json");
        let read = serde_json::to_value(serde_json::from_str::<Handover>(recorded).unwrap()).unwrap();
        assert_within(&serde_json::from_str(recorded).unwrap(), &read, "");
    }
}
