//! A restart as the running server carries it out: it starts the new binary, pauses, and offers it everything.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use rustix::fs::{MemfdFlags, memfd_create};
use stampede_builtins::handover::{HandlesRecord, busy_database};
use stampede_engine::handover::{EngineRecord, wait_for_jobs};
use stampede_profile::Cause;

use super::checkpoints::Checkpoints;
use super::command_line;
use super::handover::{Handover, WorldRecord};
use super::state::Server;
use crate::control::{Answer, Listener};
use crate::net::descriptors::Outgoing;
use crate::net::handover::{Offer, Remnant};
use crate::restart::candidate::{Candidate, Successor};
use crate::restart::keeper::{Keeper, KeeperLink};

const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// How long play goes on in the hope of a moment with no job, transaction or checkpoint under way.
const WAIT_FOR_QUIET: Duration = Duration::from_secs(3);
/// How much of the pause the jobs get to end in, if there was no such moment.
const WAIT_FOR_JOBS: Duration = Duration::from_millis(100);

pub struct Restarts {
    /// Where the binary is installed.
    program: std::io::Result<PathBuf>,
    /// None in the first process, which becomes the keeper.
    keeper: Option<KeeperLink>,
    attempt: Option<Attempt>,
}

struct Attempt {
    candidate: Candidate,
    client: Sender<Answer>,
    prepared_at: Option<Instant>,
}

/// What a server is left with when another has the world.
pub struct Replaced {
    pub successor: Successor,
    pub remnant: Remnant,
    pub duty: Duty,
}

pub enum Duty {
    Keep(Keeper),
    Report(KeeperLink),
}

impl Restarts {
    pub fn new(program: std::io::Result<PathBuf>, keeper: Option<KeeperLink>) -> Self {
        Self { program, keeper, attempt: None }
    }

    pub fn time_until_needed(&self) -> Duration {
        if self.attempt.is_some() { POLL_INTERVAL } else { Duration::MAX }
    }

    pub fn begin(&mut self, options: &[OsString], client: Sender<Answer>) {
        match self.start_candidate(options) {
            Ok(candidate) => self.attempt = Some(Attempt { candidate, client, prepared_at: None }),
            Err(reason) => refuse(&client, reason),
        }
    }

    fn start_candidate(&self, options: &[OsString]) -> Result<Candidate, String> {
        let program =
            self.program.as_ref().map_err(|error| format!("the binary cannot be found: {error}"))?;
        let arguments =
            command_line::for_successor(&std::env::args_os().skip(1).collect::<Vec<_>>(), options)?;
        tracing::warn!("RESTART: Starting {} {}", program.display(), arguments.join(" ".as_ref()).display());
        Candidate::start(program, &arguments, stampede_vm::resident_bytes())
            .map_err(|error| format!("cannot run {}: {error}", program.display()))
    }

    /// Hands the world over if the time has come.
    pub fn go_on(
        &mut self,
        server: &mut Server,
        checkpoints: &mut Checkpoints,
        control: &Listener,
    ) -> Option<Replaced> {
        let is_due = self.attempt.as_mut()?.is_due(server, checkpoints).transpose()?;
        let Attempt { candidate, client, .. } = self.attempt.take()?;
        let paused_at = Instant::now();
        server.engine.host.profiler.enter(Cause::Restart);
        // A signal would cut short the waits for the new process.
        server.engine.host.profiler.pause();
        match is_due.and_then(|()| self.hand_over(candidate, server, checkpoints, control.descriptor())) {
            Ok(replaced) => {
                let Successor { process, release, is_playing, .. } = &replaced.successor;
                let pause = paused_at.elapsed().as_millis();
                let answer = match is_playing {
                    true => Ok(format!(
                        "Version {release} has the world, in process {process}. Play paused for {pause} ms."
                    )),
                    false => Err(format!(
                        "process {process} took the world, and then did not say that it was playing"
                    )),
                };
                let (Ok(news) | Err(news)) = &answer;
                tracing::warn!("RESTART: {news}");
                control.stop_after_this_request();
                let _ = client.send(answer);
                Some(replaced)
            }
            Err(reason) => {
                server.engine.host.offloads.is_forbidden = false;
                if let Some(persistence) = checkpoints.persistence() {
                    persistence.store().release(&server.engine);
                }
                refuse(&client, reason);
                None
            }
        }
    }

    fn hand_over(
        &mut self,
        mut candidate: Candidate,
        server: &mut Server,
        checkpoints: &mut Checkpoints,
        control: RawFd,
    ) -> Result<Replaced, String> {
        let failed = |error: std::io::Error| format!("cannot hand over: {error}");
        let (new_keeper, new_link) =
            self.keeper.is_none().then(Keeper::new).transpose().map_err(failed)?.unzip();
        let keeper = self.keeper.as_ref().or(new_link.as_ref()).expect("one or the other");
        wait_for_jobs(&mut server.engine, WAIT_FOR_JOBS);
        server.frontend().network.flush();

        let mut descriptors = Outgoing::default();
        let handles = HandlesRecord::of(&mut server.engine.host, |file| descriptors.add(file))?;
        let (world, _dump) = save_world(server, checkpoints, &mut descriptors)?;
        let (offer, network) =
            Offer::make(&mut server.frontend().network, &mut descriptors).map_err(failed)?;
        let ports = server.frontend().port_records(&mut descriptors);
        let recording =
            server.frontend().recorder.as_ref().and_then(|recorder| recorder.hand_over(&mut descriptors));
        let state = Handover {
            world,
            engine: EngineRecord::of(&server.engine),
            handles,
            network,
            ports,
            checkpoints: checkpoints.record(server),
            control_socket: descriptors.add(control),
            admin_socket: server.admin.as_ref().map(|admin| descriptors.add(admin.descriptor())),
            keeper_socket: descriptors.add(keeper.descriptor()),
            keeper_process: keeper.process.as_raw_pid(),
            recording,
        };
        // Where it fails, the candidate is killed before the network thaws.
        let successor =
            candidate.offer(&state, &descriptors).and_then(move |()| candidate.promote(keeper))?;
        let remnant = offer.complete(&mut server.frontend().network);
        server.frontend().recorder = None;
        let duty = new_keeper
            .map(Keeper::adopt_orphans)
            .map(Duty::Keep)
            .or(self.keeper.take().map(Duty::Report))
            .expect("one or the other");
        Ok(Replaced { successor, remnant, duty })
    }
}

impl Attempt {
    /// None while there is still something to wait for.
    fn is_due(&mut self, server: &mut Server, checkpoints: &Checkpoints) -> Result<Option<()>, String> {
        if !self.candidate.is_prepared()? {
            return Ok(None);
        }
        let host = &mut server.engine.host;
        // Their results cannot be saved, so no more are begun.
        host.offloads.is_forbidden = true;
        let is_quiet = host.jobs.is_empty()
            && host.offloads.is_empty()
            && busy_database(host).is_none()
            && !checkpoints.is_running();
        let has_waited = self.prepared_at.get_or_insert_with(Instant::now).elapsed() >= WAIT_FOR_QUIET;
        Ok((is_quiet || has_waited).then_some(()))
    }
}

/// With the file that the record refers to, if that is a dump.
fn save_world(
    server: &mut Server,
    checkpoints: &mut Checkpoints,
    descriptors: &mut Outgoing,
) -> Result<(WorldRecord, Option<File>), String> {
    // Nothing leads to a dead cycle, so it would not be saved, and its `recycle` verbs would never run.
    server.engine.vm.world.collect_garbage();
    if let Some(store) = checkpoints.persistence().map(|persistence| persistence.store()) {
        store.hold(&mut server.engine).map_err(|error| format!("the server cannot save: {error}"))?;
        return Ok((WorldRecord::Stored { lock: descriptors.add(store.lock().as_raw_fd()) }, None));
    }
    let dump = || {
        let mut file = File::from(memfd_create("world", MemfdFlags::CLOEXEC)?);
        stampede_store::dump_for_handover(&server.engine, &mut file).map(|()| file)
    };
    let file = dump().map_err(|error| format!("cannot copy the world: {error}"))?;
    Ok((WorldRecord::Dumped { file: descriptors.add(file.as_raw_fd()) }, Some(file)))
}

fn refuse(client: &Sender<Answer>, reason: String) {
    tracing::error!("RESTART failed, and play goes on: {reason}");
    // A client that has gone needs no answer.
    let _ = client.send(Err(format!("not restarted, and play goes on: {reason}")));
}
