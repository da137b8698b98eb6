//! Profiles of the VM thread, held from the admin thread.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use stampede_profile::{Recording, Settings, Tally};
use stampede_vm::Vm;
use tokio::sync::oneshot::Receiver;

use super::errands::Errands;

/// The VM thread's side.
#[derive(Default)]
struct Recordings(HashMap<u64, Recording>);

/// It stops when dropped, so a client that goes away leaves no profiler running.
pub struct RemoteRecording {
    errands: Arc<Errands>,
    id: u64,
}

impl RemoteRecording {
    /// Also gives word of whether it started, once the VM has got to it.
    pub fn start(errands: &Arc<Errands>, settings: Settings) -> (RemoteRecording, Receiver<io::Result<()>>) {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Relaxed);
        let started = errands.give(move |vm| {
            let recording = Recording::start(vm, settings)?;
            vm.extension::<Recordings>().0.insert(id, recording);
            Ok(())
        });
        (RemoteRecording { errands: errands.clone(), id }, started)
    }

    /// What it has gathered since the last call.
    pub fn take(&self) -> Receiver<Tally> {
        self.with_recording(|vm, id, recording| {
            let tally = recording.take(vm);
            vm.extension::<Recordings>().0.insert(id, recording);
            tally
        })
    }

    pub fn stop(&self) -> Receiver<Tally> {
        self.with_recording(|vm, _, recording| recording.stop(vm))
    }

    fn with_recording(&self, work: fn(&mut Vm, u64, Recording) -> Tally) -> Receiver<Tally> {
        let id = self.id;
        self.errands.give(move |vm| {
            let recording = vm.extension::<Recordings>().0.remove(&id);
            recording.map(|recording| work(vm, id, recording)).unwrap_or_default()
        })
    }
}

impl Drop for RemoteRecording {
    fn drop(&mut self) {
        self.stop();
    }
}
