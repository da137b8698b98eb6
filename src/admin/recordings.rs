//! Profiles of the VM thread, held from the admin thread.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use stampede_profile::{Settings, Tally};
use tokio::sync::oneshot::Receiver;

use super::channel::{VmChannel, VmSide};

/// It stops when dropped, so a client that goes away leaves no profiler running.
pub struct RemoteRecording {
    channel: Arc<VmChannel>,
    id: u64,
}

impl RemoteRecording {
    /// Also gives word of whether it started, once the VM has got to it.
    pub fn start(
        channel: &Arc<VmChannel>,
        settings: Settings,
    ) -> (RemoteRecording, Receiver<io::Result<()>>) {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Relaxed);
        let started = channel.post(move |VmSide { vm, host, recordings }| {
            recordings.insert(id, host.profiler.start(vm, settings)?);
            Ok(())
        });
        (RemoteRecording { channel: channel.clone(), id }, started)
    }

    /// What it has gathered since the last call.
    pub fn take(&self) -> Receiver<Tally> {
        let id = self.id;
        self.channel.post(move |VmSide { vm, host, recordings }| {
            recordings.get(&id).map(|recording| host.profiler.take(vm, recording)).unwrap_or_default()
        })
    }

    pub fn stop(&self) -> Receiver<Tally> {
        let id = self.id;
        self.channel.post(move |VmSide { vm, host, recordings }| {
            recordings.remove(&id).map(|recording| host.profiler.stop(vm, recording)).unwrap_or_default()
        })
    }
}

impl Drop for RemoteRecording {
    fn drop(&mut self) {
        self.stop();
    }
}
