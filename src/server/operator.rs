//! The operator's requests to a running server.

use std::path::Path;
use std::time::Duration;

use stampede_profile::Cause;

use super::checkpoints::Checkpoints;
use super::handing_over::{Replaced, Restarts};
use super::state::Server;
use crate::control::{Listener, Request};

pub struct Operator {
    control: Option<Listener>,
    restarts: Restarts,
}

impl Operator {
    pub fn new(control: std::io::Result<Listener>, home: &Path, restarts: Restarts) -> Self {
        let control = control.inspect_err(|error| {
            tracing::error!(
                "STARTING: Commands such as `stampede restart` cannot reach this server, which has no socket for {}: \
                 {error}",
                home.display()
            );
        });
        Self { control: control.ok(), restarts }
    }

    /// How long the server may sleep before it calls [`tend`](Self::tend).
    pub fn time_until_needed(&self) -> Duration {
        self.restarts.time_until_needed()
    }

    /// Takes the next request, of which the listener sends one at a time, and goes on with a restart.
    pub fn tend(&mut self, server: &mut Server, checkpoints: &mut Checkpoints) -> Option<Replaced> {
        let control = self.control.as_ref()?;
        match (control.next_request(), checkpoints.persistence()) {
            (None, _) => {}
            (Some((Request::Restart(options), client)), _) => self.restarts.begin(&options, client),
            (Some((Request::Save, client)), Some(store)) => store.answer(&mut server.engine, None, client),
            (Some((Request::Restore(parcel), client)), Some(store)) => {
                server.engine.host.profiler.enter(Cause::Saving);
                store.answer(&mut server.engine, Some(parcel), client);
            }
            (Some((Request::FlushRecorder, _)), _) => unreachable!("the listener answers it"),
            (Some((_, client)), None) => drop(client.send(Err("this server has no store".into()))),
        }
        let replaced = self.restarts.go_on(server, checkpoints, control)?;
        self.control.take()?.let_go();
        Some(replaced)
    }
}
